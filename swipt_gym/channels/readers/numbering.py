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


def starts_with_numbering(matrix: NDArray[Any], what: str, is_written_whole: bool) -> bool:
    """Whether the first row of `matrix` only numbers the others. In doubt, the file is refused.

    Args:
        matrix: the table, or its transpose.
        what: "row" or "column", whichever that first row is in the file.
        is_written_whole: whether its first number is written as 1 is, and not as 1.0.
    """
    first, rest = matrix[0].real, matrix[1:]
    if not len(rest) or np.iscomplex(matrix[0]).any() or not rises_evenly(first.tolist()):
        return False
    counts_up = first[0] in (0, 1) and first[-1] == first[0] + len(first) - 1
    if counts_up and what == "column" and first.tolist() == [1, 2]:
        return False  # Two rows are too few to tell.
    if counts_up and not (_is_whole(rest) and np.all(matrix.real > 0)):
        role = "a header" if what == "row" else "row numbers"
        warnings.warn(f"The first {what} counts up, so it is taken as {role}.", stacklevel=1)
        return True
    stands_out = (len(first) >= 3 and _is_whole(first) and not _is_whole(rest)) or (
        len(first) >= 4 and not np.allclose(np.diff(rest[0], 2), 0, atol=1e-6 * abs(rest[0]).max())
    )
    if stands_out or (counts_up and is_written_whole):
        raise InputError(
            f"its first {what} rises in equal steps from {first[0]:g} to {first[-1]:g}, so it may "
            f"be {_DOUBTS[what]}."
        )
    return False
