"""Lists the arrays in a channel file, for those who do not yet know which options it needs."""

import itertools
import warnings
from collections.abc import Iterator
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
    array: NDArray[Any] | None = None
    error: str = ""
    value_kinds: tuple[str, ...] = ()  # what a header with one row per value offers for `values`
    row_axes: tuple[str, ...] = ()  # the first axes, where a table's header names them


def _described(option: str, name: str, stored: Any) -> StoredArray:
    if isinstance(stored, Columns):
        return StoredArray(option, name, next(iter(stored.kinds.values())), "", (*stored.kinds,))
    if isinstance(stored, Matrix):
        return StoredArray(option, name, stored.array, row_axes=stored.row_axes)
    return StoredArray(option, name, stored)


def _column_groups(path: Path, patterns: list[str], max_bytes: int) -> Iterator[StoredArray]:
    for pattern in patterns[:_MOST_LISTED]:
        try:
            with open_file(path, max_bytes, [pattern]) as stored:
                yield _described("columns", pattern, stored)
        except ValueError as error:
            yield StoredArray("columns", pattern, error=str(error))


def _variables(path: Path, max_bytes: int) -> Iterator[StoredArray]:
    with open_file(path, max_bytes) as content:
        for name in itertools.islice(variables(content), _MOST_LISTED):
            try:
                yield _described("variable", name, select(content, name, Selection(max_bytes)))
            except ValueError as error:
                yield StoredArray("variable", name, error=str(error))


def stored_arrays(path: Path, max_bytes: int) -> Iterator[StoredArray]:
    """A table's groups of numbered columns, or else the file's variables; one at a time."""
    with explaining(f"the channel file {path}"), warnings.catch_warnings(action="ignore"):
        names, groups = named_columns(path) if reader_for(path) is open_text else ([], [])
        if groups:
            yield from _column_groups(path, groups, max_bytes)
            return
        try:
            yield from _variables(path, max_bytes)
        except ValueError:
            if len(names) < 2 or has_row_per_value(names):
                raise
            # The table is no matrix as a whole, but one of its columns may be the channel.
            yield from _column_groups(path, names, max_bytes)
