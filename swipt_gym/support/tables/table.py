"""The one loop over a table's rows: it leaves out those that are no data, and reads the rest."""

import itertools
import re
import warnings
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.support import checks, files
from swipt_gym.support.arrays import Ints
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.header import ROW_LABELS, Header, find_header, is_words
from swipt_gym.support.tables.numbers import NumberReader
from swipt_gym.support.tables.rows import (
    NameCounter,
    Row,
    block_mark,
    find_delimiter,
    is_comment,
    split_rows,
)

_OPENING_LINES = 200  # within which the titles end and the data begins
SUMMARY = re.compile(
    r"(\w+[ _])?((sub)?totals?|sum|mean|average|avg|median|std|stdev)( of .*| ?\(.*\))?[.:]?",
    re.IGNORECASE,
)


def cell_of(row: Row, column: int) -> str:
    return row[1][column] if column < len(row[1]) else ""


def _is_summary(row: Row) -> bool:
    return any(map(SUMMARY.fullmatch, row[1]))


def _warn_left_out(rows: list[Row]) -> None:
    if rows:
        line, cells = rows[0]
        others = f", like {len(rows) - 1} more" if len(rows) > 1 else ""
        row = f"Line {line}, {checks.shown(cells[:3])},"
        warnings.warn(f"{row} is a summary or a note, and is left out{others}.", stacklevel=1)


def ends_in_summary(values: NDArray[Any]) -> bool:
    """Whether the last row is the sum or the mean of three or more above it, in every column."""
    above, last = values[:-1], values[-1]
    if len(above) < 3 or len(last) < 2:
        return False
    with np.errstate(all="ignore"):
        # This allows for the digits that a spreadsheet drops, but seldom for a real row.
        tolerance = 2e-3 * above.std(axis=0)
        return any(np.all(abs(last - s) < tolerance) for s in (above.sum(0), above.mean(0)))


class Table:
    """A table that is open for reading. Its rows can be gone through once."""

    def __init__(
        self, header: Header, opening: list[Row], rest: Iterator[Row], numbers: NumberReader
    ) -> None:
        self.header, self.numbers = header, numbers
        data = [row for row in opening[header.first_data :] if not is_comment(row)]
        # Where every row is labelled "mean", that is what was measured.
        self._has_summaries = not all(map(_is_summary, data))
        data = list(itertools.dropwhile(self._is_labelled_summary, data))
        self.first_row: Row | None = data[0] if data else None
        self._rows = itertools.chain(opening[header.first_data :], rest)

    def _is_labelled_summary(self, row: Row) -> bool:
        return self._has_summaries and _is_summary(row)

    def _may_be_footer(self, cells: list[str], has_labels: bool) -> bool:
        """A short row of words, or one with a word in any language for its row number or time."""
        if has_labels and cells[0] and not re.search(r"\d", cells[0]):
            return True
        return len(cells) < max(self.header.width, 2) and is_words(cells)

    def rows(self, value_columns: Sequence[int]) -> Iterator[Row]:
        """The rows of data, without comments, repeated headers, summaries and closing notes."""
        first_cell = self.first_row[1][0] if self.first_row else ""
        has_labels = 0 not in value_columns and re.match(r"[-+]?\d", first_cell) is not None
        summaries, footer = list[Row](), list[Row]()
        for row in itertools.filterfalse(is_comment, self._rows):
            if block_mark(row) == "END":
                self._refuse_second_block()
            elif self._is_labelled_summary(row):
                summaries.append(row)
            elif row[1] == self.header.names and is_words(row[1]):
                continue
            elif self._may_be_footer(row[1], has_labels):
                footer.append(row)
            else:
                # Data follows, so what looked like a footer is data too.
                yield from map(self._no_wider_than_header, [*footer, row])
                footer.clear()
        _warn_left_out(sorted(summaries + footer))

    def _refuse_second_block(self) -> None:
        for row in itertools.filterfalse(is_comment, self._rows):
            if not is_words(row[1]):
                raise InputError(f"line {row[0]} has more data after the END. Keep one block.")

    def _no_wider_than_header(self, row: Row) -> Row:
        if len(row[1]) > self.header.width:
            cure = "With decimal commas, put semicolons between the cells."
            raise InputError(f"{self._width_of(row)} {cure}")
        return row

    def _width_of(self, row: Row) -> str:
        others = "the header has" if self.header.names else "most lines have"
        return f"line {row[0]} has {len(row[1])} cells, but {others} {self.header.width}."

    def _refuse_short(self, row: Row, columns: Sequence[int]) -> None:
        if not self.header.names:
            raise InputError(self._width_of(row))
        column = next(column for column in columns if column >= len(row[1]))
        name = self.header.names[column]
        raise InputError(f"line {row[0]}, column {column + 1} is empty, in the column {name}.")

    def _is_numbered(self, cells: list[str]) -> bool:
        named = zip(self.header.names, cells, strict=False)
        return any(name.lower() in ROW_LABELS and re.search(r"\d", cell) for name, cell in named)

    def read(
        self, rows: Iterable[Row], columns: Sequence[int], max_bytes: int
    ) -> tuple[NDArray[Any], Ints]:
        """The numbers, (rows, columns), which are complex if any cell is; and each row's line."""
        parts, lines, is_complex, last_column = array("d"), array("q"), False, max(columns)
        cells: list[str] = []
        for line, cells in rows:
            if len(cells) <= last_column:
                self._refuse_short((line, cells), columns)
            for column in columns:
                value = self.numbers.read(cells[column], line, column)
                is_complex |= isinstance(value, complex)
                parts.extend((value.real, value.imag))
            lines.append(line)
            checks.channel_bytes("its rows", 4 * len(parts), max_bytes, "Raise max_bytes=.")
        if not lines:
            raise InputError(f"it has no rows under the header on line {self.header.line}.")
        values: NDArray[Any] = np.frombuffer(parts, np.complex128).reshape(-1, len(columns))
        values = values if is_complex else values.real
        if not self._is_numbered(cells) and ends_in_summary(values):
            raise InputError(
                f"line {lines[-1]} is the sum or the mean of the rows above it. Remove it, or if "
                "it is data, add a column named index that numbers the rows."
            )
        return values, np.frombuffer(lines, np.int64)


@contextmanager
def reading_table(path: Path, count_names: NameCounter) -> Iterator[Table]:
    """Only titles can hold other characters than ASCII, so a lost one cannot change a number."""
    with files.reading_text(path) as file:
        first_lines = list(itertools.islice(file, _OPENING_LINES))
        delimiter = find_delimiter(first_lines, count_names)
        rows = split_rows(itertools.chain(first_lines, file), delimiter)
        opening = list(itertools.islice(rows, _OPENING_LINES))
        header = find_header(opening, count_names, is_spaced=delimiter is None)
        numbers = NumberReader(delimiter)
        yield Table(header, opening, rows, numbers)
        numbers.finish()
