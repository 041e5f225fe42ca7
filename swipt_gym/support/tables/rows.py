"""Finds a text table's delimiter, and splits it into rows of cells."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import is_numeric

Row = tuple[int, list[str]]  # a line's number, and its cells
# Given a row's cells, how many are names that a reader looks for; 0 if it is not its header.
NameCounter = Callable[[list[str]], int]

_DELIMITERS = ";\t|,"  # Commas may be decimal marks, so they come last.
_COMMENT = re.compile(r"!|#(?![A-Z/0]+[!?]?$)")  # A spreadsheet's #N/A or #DIV/0! is no comment.
_BLOCK_MARK = re.compile(r"(BEGIN|END)( |$)")  # Network analysers put these around their data.


def is_comment(row: Row) -> bool:
    return _COMMENT.match(row[1][0]) is not None


def block_mark(row: Row) -> str | None:
    """The word BEGIN or END, if the row is such a line."""
    match = _BLOCK_MARK.match(row[1][0])
    return match[1] if match and not any(map(is_numeric, row[1])) else None


def as_names(cells: list[str]) -> list[str]:
    """A header may be written as a comment."""
    return [cell.lstrip("#! ") for cell in cells]


def find_delimiter(opening: list[str], count_names: NameCounter) -> str | None:
    """The one that splits a line into the most wanted names, or else that of most lines.

    None stands for spaces.
    """
    unquoted = re.sub(r'"\[[^"]*"?|"[^"\n]*"', "0", "".join(opening)).split(
        "\n"
    )  # A list may wrap.
    numeric = [line for line in unquoted if re.match(r"(?![#!]|BEGIN).*\d", line)][-20:]
    in_data = [mark for mark in _DELIMITERS if any(mark in line for line in numeric[-3:])]
    best, most = None, 1
    for line, mark in itertools.product(reversed(opening), in_data or _DELIMITERS):
        cells = [cell.strip(' "\n') for cell in line.split(mark, 50)]
        if not any(map(is_numeric, cells)) and (count := count_names(as_names(cells))) > most:
            best, most = mark, count
    in_most = (m for m in _DELIMITERS if 2 * sum(m in line for line in numeric) > len(numeric))
    return best or next(in_most, None)


def _single_spaced(line: str) -> str:
    """A comment's mark is joined to the next word, so that it does not count as a cell."""
    return re.sub(r"^([#!]) ", r"\1", re.sub(r"[ \t]+", " ", line.strip()))


def split_rows(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    """The rows that are not blank, without the empty cells that end them."""
    lines = lines if delimiter else map(_single_spaced, lines)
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
