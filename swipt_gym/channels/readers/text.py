"""CSV: finds the first row of data, and reads a matrix."""

import itertools
import re
import warnings
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.readers.columns import is_header, read_columns
from swipt_gym.channels.readers.contents import Node
from swipt_gym.channels.readers.wide import column_patterns
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import NumberReader, parse
from swipt_gym.support.tables.rows import OPENING_LINES, Row, is_comment, reading_rows

_ROW_LABELS = ("", "slot", "receiver", "subcarrier", "index", "time", "timestamp", "id", "#")


def _counts_up(values: Any) -> bool:
    return len(values) >= 2 and any(
        np.array_equal(values, np.arange(len(values)) + start) for start in (0, 1)
    )


def _is_title(row: Row, width: int) -> bool:
    """A row of the data's width with any number in it is data, so that a typo in it is named."""
    cells = row[1]
    is_number = [parse(cell) is not None for cell in cells]
    if is_comment(row) or (
        cells[0].lower() in _ROW_LABELS and _counts_up([parse(c) for c in cells[1:]])
    ):
        return True
    text = "".join(cells)
    if re.search(r"\d", text) and not re.search(r"[^\W\d_eij]", text, re.IGNORECASE):
        return False  # digits and no words: damaged numbers
    if len(cells) == width:
        return not any(is_number) and (width > 1 or not re.match(r"[-+.]?\d", cells[0]))
    return not is_number[0] and 2 * sum(is_number) <= len(cells)


def _without_numbering(matrix: NDArray[Any], has_header: bool) -> NDArray[Any]:
    """pandas numbers the rows and columns unasked."""
    if not has_header and len(matrix) > 1 and _counts_up(matrix[0]) and np.any(matrix[1:].real % 1):
        warnings.warn("The first row counts up, so it is taken as a header.", stacklevel=1)
        matrix = matrix[1:]
    if len(matrix) > 2 and _counts_up(matrix[:, 0]) and np.any(matrix[:, 1:].real % 1):
        warnings.warn("The first column counts up, so it is taken as row numbers.", stacklevel=1)
        matrix = matrix[:, 1:]
    return matrix


def _check_one_kind(names: list[str], first_row: list[str]) -> None:
    patterns = column_patterns(names)
    cure = f"The columns are {', '.join(list(patterns)[:30])}. Pick the channel's with columns=."
    if len(patterns) == 1:
        return
    if texts := [name for name, cell in zip(names, first_row, strict=False) if parse(cell) is None]:
        raise InputError(f"its column {texts[0]} does not hold numbers. {cure}")
    if any(count > 1 for count in patterns.values()):
        warnings.warn(
            f"All columns are read as the channel, but they differ in kind. {cure}", stacklevel=1
        )


def _read_matrix(
    opening: list[Row], rest: Iterator[Row], numbers: NumberReader, max_bytes: int
) -> NDArray[Any]:
    widths = [len(cells) for _, cells in opening if any(parse(cell) is not None for cell in cells)]
    width = max(reversed(widths), key=widths.count, default=0)
    titles = list(itertools.takewhile(lambda row: _is_title(row, width), opening))
    if len(titles) == len(opening):
        raise InputError("it holds no numbers.")
    line, last_title = titles[-1] if titles else (0, [])
    is_sentence = any(" " in cell for cell in last_title) and len(
        column_patterns(last_title)
    ) == len(last_title)
    if len(last_title) > width > 1 and not is_sentence:
        raise InputError(
            f"line {line} names {len(last_title)} columns, but the rows fill {width}: the column "
            f"{last_title[width]} is empty. Fill it, or pick the others with columns=."
        )
    has_header = len(last_title) == width > 1
    labels = int(has_header and last_title[0].lower() in _ROW_LABELS)
    parts, is_complex = array("d"), False
    if has_header:
        _check_one_kind(last_title[labels:], opening[len(titles)][1][labels:])
    for line, cells in itertools.chain(opening[len(titles) :], rest):
        if is_comment((line, cells)):
            continue
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} cells, but most lines have {width}.")
        for column in range(labels, width):
            value = numbers.read(cells[column], line, column)
            is_complex |= isinstance(value, complex)
            parts.extend((value.real, value.imag))
        checks.channel_bytes("its rows", 4 * len(parts), max_bytes, "Raise max_bytes=.")
    matrix = np.frombuffer(parts, np.complex128).reshape(-1, width - labels)
    matrix = matrix if is_complex else matrix.real  # type: ignore[assignment]
    return matrix if labels else _without_numbering(matrix, has_header)


@contextmanager
def open_text(path: Path, max_bytes: int) -> Iterator[Node]:
    checks.channel_bytes("its text", path.stat().st_size, max_bytes, "Raise max_bytes=.")
    # Only titles can hold other characters than ASCII, so a lost one cannot change a number.
    with reading_rows(path, is_header) as (rows, numbers):
        opening = list(itertools.islice(rows, OPENING_LINES))
        header = next((index for index, row in enumerate(opening) if is_header(row[1])), None)
        content: Node
        if header is None:
            content = _read_matrix(opening, rows, numbers, max_bytes)
        else:
            data = itertools.filterfalse(is_comment, itertools.chain(opening[header + 1 :], rows))
            content = read_columns(opening[header], data, numbers, max_bytes)
    yield content
