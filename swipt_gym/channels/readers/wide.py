"""CSV with several of the channel's values in each row: a matrix, with or without names."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.arrange import Axes
from swipt_gym.channels.readers.grid import Index, grid_order
from swipt_gym.channels.readers.numbering import starts_with_numbering
from swipt_gym.channels.readers.picking import axis_columns, channel_columns, warn_of_mixed_kinds
from swipt_gym.support import checks
from swipt_gym.support.arrays import Ints
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.header import column_patterns
from swipt_gym.support.tables.numbers import is_list, list_items, parse
from swipt_gym.support.tables.rows import Row
from swipt_gym.support.tables.table import Table, cell_of, ends_in_summary


class Matrix(NamedTuple):
    """A table's values. The last axis runs across its columns, and the others down its rows."""

    array: NDArray[Any]
    row_axes: tuple[str, ...] = ()  # those that have a column of their own, such as `slot`

    def _with_row_axes(self, axes: Axes) -> Axes:
        """The header says what the rows are, so `axes` need only say what the columns are."""
        if len(self.row_axes) == 1 and (axes[0] in self.row_axes or isinstance(axes[0], int)):
            return axes
        if len(axes) == 2 and self.row_axes == (axes[1],):  # The corner cell may name the columns.
            warnings.warn(
                f"A column is named {axes[1]}, but each row is read as a {axes[0]}, as axes= says.",
                stacklevel=1,
            )
            return axes
        across = [axis for axis in axes if axis not in self.row_axes]
        if len(across) > 1 and across[0] == axes[0] == "slot":  # The file holds one slot.
            del across[0]
        if not across and self.array.shape[-1] == 1:
            across = [0]
        if len(across) != 1 and across[1:] != ["iq"]:
            raise InputError(
                f"its rows run along {' and '.join(self.row_axes)}, by its header. In axes=, name "
                "those and then the one axis that runs across its columns."
            )
        return [*self.row_axes, *across]

    def arranged(self, axes: Axes, values: str | None) -> tuple[NDArray[Any], Axes, str | None]:
        """The array, with the `axes` and `values` that describe it."""
        array, named = self.array, self._with_row_axes(axes) if self.row_axes else axes
        if "antenna" in self.row_axes and "antenna" not in axes:
            at = self.row_axes.index("antenna")
            if array.shape[at] == 1:  # One antenna has no beams, so its phases are not kept.
                named = [*named[:at], 0, *named[at + 1 :]]
        if named[-1] == "iq" and len(named) == array.ndim + 1:  # The two parts take turns.
            if array.shape[-1] % 2:
                raise InputError(f"iq needs pairs, but each row has {array.shape[-1]} values.")
            array = array.reshape(*array.shape[:-1], -1, 2)
        return array, named, values


def _ranked_index(axis: str, cells: list[str], lines: Ints) -> Index:
    """Numbers are put in rising order, and names such as IR1 in the order that they first come."""
    labels: list[Any] = cells
    is_numbered = parse(cells[0]) is not None
    if is_numbered:
        labels = [parse(cell) for cell in cells]
    for label, cell, line in zip(labels, cells, lines, strict=True):
        if not cell or (is_numbered and not (isinstance(label, float) and label.is_integer())):
            raise InputError(
                f"line {line} has {axis} {checks.shown(cell)}, but that column must hold whole "
                "numbers, or else names, in every row."
            )
    distinct = sorted(set(map(int, labels))) if is_numbered else list(dict.fromkeys(labels))
    position_of = {label: position for position, label in enumerate(distinct)}
    return Index(np.array([position_of[label] for label in labels]), distinct)


def _slots_in_turn(indices: Iterable[Index]) -> Index:
    """With no `slot` column, a receiver's first row is in slot 0, its next in slot 1, and so on."""
    seen, slots = Counter[tuple[int, ...]](), []
    for place in zip(*(index.positions.tolist() for index in indices), strict=True):
        slots.append(seen[place])
        seen[place] += 1
    return Index(np.array(slots), range(max(slots) + 1))


def _in_grid(values: NDArray[Any], labels: dict[str, list[str]], lines: Ints) -> Matrix:
    indices = {axis: _ranked_index(axis, cells, lines) for axis, cells in labels.items()}
    if len(lines) > 1 and all(len(index.labels) == 1 for index in indices.values()):
        return Matrix(values)  # The labels are those of the whole file, and not of its rows.
    if "slot" not in indices and len((slots := _slots_in_turn(indices.values())).labels) > 1:
        indices = {"slot": slots, **indices}
    order, shape = grid_order(indices, lines)
    return Matrix(values[order].reshape(*shape, -1), tuple(indices))


def _noting_labels(
    rows: Iterable[Row], columns: dict[str, int], labels: dict[str, list[str]]
) -> Iterator[Row]:
    for row in rows:
        for axis, column in columns.items():
            labels.setdefault(axis, []).append(cell_of(row, column))
        yield row


def _lists_as_rows(rows: Iterable[Row], column: int, length: int) -> Iterator[Row]:
    for row in rows:
        cell = cell_of(row, column)
        if not is_list(cell):
            raise InputError(f"line {row[0]} holds {checks.shown(cell)}, which is no whole list.")
        if len(items := list_items(cell)) != length:
            raise InputError(
                f"line {row[0]} has {len(items)} values, but the first has {length}. Keep the "
                "packets of one kind."
            )
        yield row[0], items


def _without_numbering(
    values: NDArray[Any], names: list[str], first_cell: str, patterns: list[str] | None
) -> NDArray[Any]:
    """pandas and spreadsheets number rows and columns unasked. `names` are the columns' own."""
    is_written_whole = first_cell.lstrip("+-").isdecimal()
    if not names and starts_with_numbering(values, "row", is_written_whole):
        values = values[1:]
    # How many names are like the first, and like each of the others.
    like_first, *like_others = [*column_patterns(names).values()] or [0]
    is_named_as_data = like_first > 1 or (bool(names) and names[0] in (patterns or ()))
    is_named_apart = max(like_others, default=0) > 1
    if not is_named_as_data and starts_with_numbering(
        values.T, "column", is_written_whole, is_named_apart
    ):
        values = values[:, 1:]
    if not names and ends_in_summary(values.T):
        raise InputError(
            "its last column is the sum or the mean of the others. Remove it, or if it is data, "
            "put a line such as h0,h1,h2 above the rows."
        )
    return values


def read_matrix(table: Table, patterns: list[str] | None, max_bytes: int) -> Matrix:
    names, first_row = table.header.names, table.first_row
    if first_row is None or not table.header.width:
        raise InputError("it holds no numbers.")
    columns = channel_columns(names, first_row, patterns) or list(range(table.header.width))
    labels: dict[str, list[str]] = {}
    rows = _noting_labels(table.rows(columns), axis_columns(names), labels)
    first_cell = cell_of(first_row, columns[0])
    if any(is_list(cell_of(first_row, column)) for column in columns):
        if len(columns) > 1:
            raise InputError("it holds lists, so pick the one column of the channel with columns=.")
        length = max(len(list_items(first_cell)), 1)
        with checks.prefixed(f"among the lists in column {columns[0] + 1}, "):
            lists = _lists_as_rows(rows, columns[0], length)
            values, lines = table.read(lists, range(length), max_bytes)
    else:
        values, lines = table.read(rows, columns, max_bytes)
        picked = [names[column] for column in columns if names]
        values = _without_numbering(values, picked, first_cell, patterns)
        if patterns is None:
            warn_of_mixed_kinds(picked[-values.shape[1] :])
    return _in_grid(values, labels, lines) if labels else Matrix(values)
