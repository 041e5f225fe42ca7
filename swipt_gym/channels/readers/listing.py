"""Lists the arrays in a channel file, for those who do not yet know which options it needs."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from swipt_gym.channels.readers import explaining, open_file, reader_for
from swipt_gym.channels.readers.columns import Columns, has_row_per_value
from swipt_gym.channels.readers.contents import Selection, select, variables
from swipt_gym.channels.readers.text import named_columns, open_text
from swipt_gym.channels.readers.wide import Matrix

_MOST_LISTED = 40


class StoredArray(NamedTuple):
    """One array of a file, or the reason why it cannot be read."""

    option: str  # the argument of `load_channels` that picks it: "variable" or "columns"
    name: str  # that argument's value; empty if the file holds just this array
    siblings: list[str]  # the names of all that are listed
    array: NDArray[Any] | None = None
    error: str = ""
    value_kinds: tuple[str, ...] = ()  # what a header with one row per value offers for `values`
    table: Matrix | None = None  # whose header may name the axes


def _each(option: str, names: list[str], read: Callable[[str], Any]) -> Iterator[StoredArray]:
    for name in names[:_MOST_LISTED]:
        entry = StoredArray(option, name, names)
        try:
            stored = read(name)
        except ValueError as error:
            yield entry._replace(error=str(error))
            continue
        if isinstance(stored, Columns):
            entry = entry._replace(value_kinds=(*stored.kinds,))
            stored = stored.kinds[entry.value_kinds[0]]
        elif isinstance(stored, Matrix):
            entry, stored = entry._replace(table=stored), stored.array
        yield entry._replace(array=stored)


def _variables(path: Path, max_bytes: int) -> Iterator[StoredArray]:
    with open_file(path, max_bytes) as content:
        names, how = list(itertools.islice(variables(content), _MOST_LISTED)), Selection(max_bytes)
        yield from _each("variable", names, lambda name: select(content, name, how))


def stored_arrays(path: Path, max_bytes: int) -> Iterator[StoredArray]:
    """A table's groups of numbered columns, or else the file's variables; one at a time."""

    def read_columns(pattern: str) -> Any:
        with open_file(path, max_bytes, [pattern]) as stored:
            return stored

    with explaining(f"the channel file {path}"), warnings.catch_warnings(action="ignore"):
        names, groups = named_columns(path) if reader_for(path) is open_text else ([], [])
        try:
            whole = _variables(path, max_bytes)
            yield from _each("columns", groups, read_columns) if groups else whole
        except ValueError:
            if len(names) < 2 or has_row_per_value(names):
                raise
            # The table is no matrix as a whole, but one of its columns may be the channel.
            yield from _each("columns", names, read_columns)
