"""Finds a text table's delimiter, and splits it into rows of cells."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from swipt_gym.support import files
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import NumberReader

Row = tuple[int, list[str]]  # a line's number, and its cells
OPENING_LINES = 200  # within which titles end and the data begins
_DELIMITERS = ";\t|,"


def _delimiter(opening: list[str], is_header: Callable[[list[str]], bool]) -> str | None:
    """The header's, or that of most lines; None for spaces. Commas may be decimal, so are last."""
    for line, mark in itertools.product(opening, _DELIMITERS):
        if is_header([cell.strip(' "\n') for cell in line.split(mark, 50)]):
            return mark
    unquoted = (re.sub(r'"[^"]*"', "0", line) for line in opening)
    lines = [line for line in unquoted if re.search(r"\d", line) and not line.startswith("#")][-20:]
    for mark in _DELIMITERS:
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    return None


def _rows(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    """The rows that are not blank, without the empty cells that end them."""
    lines = lines if delimiter else (re.sub(r"[ \t]+", " ", line.strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter or " ", skipinitialspace=True, strict=False)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV: {error}.") from None


def is_comment(row: Row) -> bool:
    return re.match(r"#(?![A-Z/0]+[!?]?$)", row[1][0]) is not None  # but not a spreadsheet's #N/A


@contextmanager
def reading_rows(
    path: Path, is_header: Callable[[list[str]], bool]
) -> Iterator[tuple[Iterator[Row], NumberReader]]:
    """The rows, and what to read their numbers with."""
    with files.reading_text(path) as file:
        first_lines = list(itertools.islice(file, OPENING_LINES))
        delimiter = _delimiter(first_lines, is_header)
        numbers = NumberReader(delimiter)
        yield _rows(itertools.chain(first_lines, file), delimiter), numbers
        numbers.finish()
