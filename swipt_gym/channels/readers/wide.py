"""CSV with a row per slot, in which some named columns hold the channel."""

import fnmatch
import glob
import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from swipt_gym.channels.readers.contents import Node
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import parse
from swipt_gym.support.tables.rows import OPENING_LINES, Row, is_comment, reading_rows

_SUMMARY = re.compile(r"(?i)((grand |sub)?total|sum|mean|average|avg|median|std|stdev):?")


def _split_at_data(opening: list[Row]) -> tuple[list[str], list[Row]]:
    """The header is the widest row above the first that is mostly numbers."""

    def is_data(row: Row) -> bool:
        is_number = [parse(cell) is not None for cell in row[1]]
        return not is_comment(row) and 2 * sum(is_number) >= len(is_number)

    first = next((i for i, row in enumerate(opening) if is_data(row)), len(opening))
    header = max((cells for _, cells in reversed(opening[:first])), key=len, default=[])
    return [cell.lstrip("# ") for cell in header], opening[first:]


def header_of(path: Path) -> list[str]:
    with reading_rows(path, lambda _: False) as (rows, _):
        return _split_at_data(list(itertools.islice(rows, OPENING_LINES)))[0]


def column_patterns(header: list[str]) -> dict[str, int]:
    """How many columns share each name but for its number: amplitude_* for amplitude_0 and so
    on."""
    counts: dict[str, int] = defaultdict(int)
    for name in filter(None, header):
        counts[re.sub(r"-?\d+", "*", glob.escape(name))] += 1
    return dict(counts)


def _matching(header: list[str], pattern: str) -> list[int]:
    exact = [i for i, name in enumerate(header) if name == pattern]
    return exact or [i for i, name in enumerate(header) if fnmatch.fnmatchcase(name, pattern)]


def _find_header(opening: list[Row], patterns: list[str]) -> tuple[int, list[int]]:
    """Its position, and the columns in the order of the patterns, each in the file's own order."""
    best: tuple[int, list[int]] = 0, []
    for position, (_, cells) in enumerate(opening):  # a title may match a pattern too, but less
        found = [_matching([cell.lstrip("# ") for cell in cells], pattern) for pattern in patterns]
        columns = list(dict.fromkeys(itertools.chain(*found)))
        if all(found) and len(columns) > len(best[1]):
            best = position, columns
    if best[1]:
        return best
    listed = ", ".join(itertools.islice(column_patterns(_split_at_data(opening)[0]), 30))
    raise InputError(
        f"no header has the columns {checks.shown(patterns)}. It has {listed or 'no names'}."
    )


@contextmanager
def open_columns(path: Path, max_bytes: int, patterns: list[str]) -> Iterator[Node]:
    checks.channel_bytes("its text", path.stat().st_size, max_bytes, "Raise max_bytes=.")
    with reading_rows(path, lambda _: False) as (rows, numbers):
        opening = list(itertools.islice(rows, OPENING_LINES))
        position, columns = _find_header(opening, patterns)
        header, parts, is_complex = opening[position][1], array("d"), False
        for line, cells in itertools.filterfalse(
            is_comment, itertools.chain(opening[position + 1 :], rows)
        ):
            if len(cells) > len(header):
                raise InputError(
                    f"line {line} has {len(cells)} cells, but the header has {len(header)}."
                )
            if _SUMMARY.fullmatch(cells[0]):
                raise InputError(f"line {line} is a summary, {cells[0]!r}, and no slot. Remove it.")
            for column in columns:
                if column >= len(cells):
                    raise InputError(f"line {line} is empty in the column {header[column]}.")
                value = numbers.read(cells[column], line, column)
                is_complex |= isinstance(value, complex)
                parts.extend((value.real, value.imag))
            checks.channel_bytes("its rows", 4 * len(parts), max_bytes, "Raise max_bytes=.")
    matrix = np.frombuffer(parts, np.complex128).reshape(-1, len(columns))
    yield matrix if is_complex else matrix.real
