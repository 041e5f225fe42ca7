"""Finds the numbering of a matrix's rows or columns, where no name gives it away."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import rises_evenly

_DOUBTS = {
    "row": 'a header or data. If it is a header, pass columns="*". If it is data, put a line '
    "such as h0,h1,h2 above it",
    "column": "row numbers, times or data. Name the columns in a header, such as index,h0,h1, and "
    "pick the channel's with columns=",
}


def _is_whole(values: NDArray[Any]) -> bool:
    return bool(np.all(values == np.round(values)))


def _is_straight(values: NDArray[Any]) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(np.all(abs(np.diff(values, 2)) <= 1e-6 * abs(values).max()))


def starts_with_numbering(
    matrix: NDArray[Any], what: str, is_written_whole: bool, is_named_apart: bool = False
) -> bool:
    """Whether the first row of `matrix` only numbers the others. In doubt, the file is refused.

    Args:
        matrix: the table, or its transpose.
        what: "row" or "column", whichever that first row is in the file.
        is_written_whole: whether its first number is written as 1 is, and not as 1.0.
        is_named_apart: whether its name is unlike the others', as No is unlike sc0 and sc1.
    """
    first, rest = matrix[0].real, matrix[1:]
    rises = len(first) >= 2 and np.isfinite(first).all() and np.all(np.diff(first) > 0)
    if not (len(rest) and rises) or np.iscomplex(matrix[0]).any():
        return False
    counts_up = first[0] in (0, 1) and np.all(np.diff(first) == 1)
    if what == "column" and first.tolist() == [1, 2]:
        counts_up = False  # Two rows are too few to tell.
    is_unlike_data = not (_is_whole(rest) and np.all(matrix.real > 0))
    if (counts_up and is_unlike_data) or (is_named_apart and _is_whole(first)):
        role = "a header" if what == "row" else "row numbers"
        warnings.warn(f"The first {what} counts up, so it is taken as {role}.", stacklevel=1)
        return True
    is_alone_whole = len(first) >= 3 and _is_whole(first) and not _is_whole(rest)
    is_alone_even = len(first) >= 4 and rises_evenly(first.tolist()) and not _is_straight(rest[0])
    if is_alone_whole or is_alone_even or (counts_up and is_written_whole):
        raise InputError(
            f"its first {what} rises steadily from {first[0]:g} to {first[-1]:g}, so it may be "
            f"{_DOUBTS[what]}."
        )
    return False
