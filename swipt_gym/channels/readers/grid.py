"""Puts rows in order by the columns that give their slot, receiver, antenna and subcarrier."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.support.arrays import Ints
from swipt_gym.support.checks import InputError


class Index(NamedTuple):
    """Where the rows lie along one axis."""

    positions: Ints  # each row's, from 0
    labels: Sequence[Any]  # each position's, as the file has it


def grid_order(indices: dict[str, Index], lines: Ints) -> tuple[Ints, tuple[int, ...]]:
    """The order of the rows that fills the grid, and its shape. Each place must have one row."""
    positions = np.array([index.positions for index in indices.values()])
    shape = tuple(len(index.labels) for index in indices.values())
    order = np.lexsort(positions[::-1])
    positions = positions[:, order]

    def place(position: Iterable[int]) -> str:
        along = zip(indices.items(), position, strict=True)
        return ", ".join(f"{axis} {index.labels[at]}" for (axis, index), at in along)

    for at in np.flatnonzero(~np.diff(positions).any(axis=0))[:1]:
        raise InputError(
            f"lines {lines[order[at]]} and {lines[order[at + 1]]} both give "
            f"{place(positions[:, at])}. The columns that tell rows apart must be named slot, "
            "receiver, antenna and subcarrier."
        )
    if math.prod(shape) != len(order):
        # The sorted rows follow the full grid up to the first gap.
        full, steps = np.empty((len(shape), len(order) + 1), np.int64), np.arange(len(order) + 1)
        for axis in reversed(range(len(shape))):
            steps, full[axis] = np.divmod(steps, shape[axis])
        gap = np.append((full[:, :-1] != positions).any(axis=0), True).argmax()
        raise InputError(f"the row for {place(full[:, gap])} is missing.")
    return order, shape
