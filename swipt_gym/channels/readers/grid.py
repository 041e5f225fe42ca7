"""Puts rows in order by the columns that give their slot, receiver, antenna and subcarrier."""

import itertools
import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.arrange import NAMED_AXES
from swipt_gym.support import checks
from swipt_gym.support.arrays import Ints
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import parse
from swipt_gym.support.tables.rows import Row
from swipt_gym.support.tables.table import cell_of

_SPELLINGS = {"receiver": "|rx|user", "antenna": "|tx|(tx[ _]?)?ant(enna)?"}
_TIME = re.compile(r"time|date|^(t|packet|frame|snapshot)(\b|_)", re.IGNORECASE)
_CURE = "The columns that tell rows apart must be named slot, receiver, antenna and subcarrier."


class Index(NamedTuple):
    """Where the rows lie along one axis."""

    positions: list[int]  # each row's, from 0
    labels: Sequence[Any]  # each position's, as the file has it


def axis_columns(names: list[str]) -> dict[str, int]:
    """The columns that say where a row belongs. An axis's own name goes before other spellings."""
    found, words = {}, [name.lower() for name in names]
    for axis in NAMED_AXES:
        spelling = rf"({axis}{_SPELLINGS.get(axis, '')})[ _]?(index|idx|id|number|no\.?|#)?"
        if columns := [i for i, word in enumerate(words) if re.fullmatch(spelling, word)]:
            found[axis] = words.index(axis) if axis in words else columns[0]
    return found


def noting_cells(rows: Iterable[Row], cells: dict[int, list[str]]) -> Iterator[Row]:
    """Adds each row's cells to the lists of their columns, as the rows go by."""
    for row in rows:
        for column, noted in cells.items():
            noted.append(sys.intern(cell_of(row, column)))
        yield row


def index_of(axis: str, cells: list[str], lines: Ints, is_counted: bool = False) -> Index:
    """Numbers are put in rising order, and names such as IR1 in the order that they first come.

    Numbers that are counted run from 0 or 1, so a gap is a missing row. Signed subcarriers are
    not: they lie around DC, and a radio reports only some.
    """
    label_of: dict[str, Any] = {cell: parse(cell) for cell in dict.fromkeys(cells)}
    is_numbered = any(number is not None for number in label_of.values())
    for cell, number in label_of.items():
        is_whole = isinstance(number, float) and number.is_integer() and abs(number) < 2**62
        if not cell or cell.startswith("#") or is_numbered != is_whole:
            raise InputError(
                f"line {lines[cells.index(cell)]} has {axis} {checks.shown(cell)}, but that column "
                "must hold whole numbers, or else names, in every row."
            )
        label_of[cell] = int(number) if is_numbered else cell
    labels: list[Any] = sorted(set(label_of.values())) if is_numbered else list(label_of)
    if is_counted and is_numbered and (axis != "subcarrier" or labels[0] >= 0):
        counted = range(min(labels[0], 1), labels[-1] + 1)
        return Index([label_of[cell] - counted.start for cell in cells], counted)
    position_of = {label: position for position, label in enumerate(labels)}
    return Index([position_of[label_of[cell]] for cell in cells], labels)


def slots_in_turn(indices: dict[str, Index], unread: dict[str, list[str]], n_rows: int) -> Index:
    """With no `slot` column, a receiver's first row is in slot 0, its next in slot 1, and so on.

    That would hide an axis under a name that we lack. Its column is told by having each of its
    values equally often at each place, which a measurement does not.
    """
    places = list(zip([0] * n_rows, *(index.positions for index in indices.values()), strict=True))
    for name, cells in unread.items():
        counts, n_values = Counter(zip(places, cells, strict=True)), len(set(cells))
        is_even = len(counts) == n_values * len(set(places)) and len(set(counts.values())) == 1
        if is_even and 1 < n_values < n_rows and not _TIME.search(name):
            raise InputError(
                f"its column {name} repeats {n_values} values, as an axis does. {_CURE}"
            )
    turns: dict[Any, Iterator[int]] = defaultdict(itertools.count)
    slots = [next(turns[place]) for place in places]
    return Index(slots, range(max(slots) + 1))


def in_grid(values: NDArray[Any], indices: dict[str, Index], lines: Ints) -> NDArray[Any]:
    """The rows of `values`, along one axis for each index. Each place must have one row."""
    positions = np.array([index.positions for index in indices.values()])
    shape = tuple(len(index.labels) for index in indices.values())
    order = np.lexsort(positions[::-1])
    positions = positions[:, order]

    def place(position: Iterable[int]) -> str:
        along = zip(indices.items(), position, strict=True)
        return ", ".join(f"{axis} {index.labels[at]}" for (axis, index), at in along)

    for at in np.flatnonzero(~np.diff(positions).any(axis=0))[:1]:
        first, second = lines[order[at : at + 2]]
        raise InputError(f"lines {first} and {second} both give {place(positions[:, at])}. {_CURE}")
    if math.prod(shape) != len(order):
        # The sorted rows follow the full grid up to the first gap.
        full, steps = np.empty((len(shape), len(order) + 1), np.int64), np.arange(len(order) + 1)
        for axis in reversed(range(len(shape))):
            steps, full[axis] = np.divmod(steps, shape[axis])
        gap = np.append((full[:, :-1] != positions).any(axis=0), True).argmax()
        raise InputError(f"the row for {place(full[:, gap])} is missing.")
    return values[order].reshape(*shape, -1)
