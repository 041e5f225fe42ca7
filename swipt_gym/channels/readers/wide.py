"""CSV with several of the channel's values in each row: a matrix, with or without names."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.arrange import Axes, is_imaginary
from swipt_gym.channels.readers import grid
from swipt_gym.channels.readers.numbering import starts_with_numbering
from swipt_gym.channels.readers.picking import channel_columns, check_one_kind, parts_by_name
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.header import column_patterns
from swipt_gym.support.tables.numbers import is_list, list_items
from swipt_gym.support.tables.rows import Row
from swipt_gym.support.tables.table import Table, cell_of, ends_in_summary


class Matrix(NamedTuple):
    """A table's values. The last axis runs across its columns, and the others down its rows."""

    array: NDArray[Any]
    names: list[str]  # those of its columns, if they have any
    row_axes: tuple[str, ...] = ()  # those that have a column of their own, such as `slot`

    def _with_row_axes(self, axes: Axes) -> Axes:
        """The header says what the rows are, so `axes` need only say what the columns are."""
        if len(self.row_axes) == 1 and (axes[0] in self.row_axes or isinstance(axes[0], int)):
            return axes
        if len(axes) == 2 and self.row_axes == (axes[1],):  # The corner cell may name the columns.
            clash = f"A column is named {axes[1]}, but each row is read as a {axes[0]}"
            warnings.warn(f"{clash}, as axes= says.", stacklevel=1)
            return axes
        across = [axis for axis in axes if axis not in self.row_axes]
        if len(across) > 1 and across[0] == axes[0] == "slot":  # The file holds one slot.
            del across[0]
        if not across and self.array.shape[-1] == 1:
            across = [0]
        if len(across) != 1 and not (len(across) == 2 and "iq" in across):
            raise InputError(
                f"its rows run along {' and '.join(self.row_axes)}, by its header. In axes=, name "
                "those and then the one axis that runs across its columns."
            )
        return [*self.row_axes, *across]

    def arranged(self, axes: Axes, values: str | None) -> tuple[NDArray[Any], Axes, str | None]:
        """The array, with the `axes` and `values` that describe it."""
        array, named = self.array, self._with_row_axes(axes) if self.row_axes else axes
        if dict(zip(self.row_axes, array.shape, strict=False)).get("antenna") == 1:
            # One antenna has no beams, so its phases are kept only on request.
            named = [0 if axis == "antenna" and axis not in axes else axis for axis in named]
        if "iq" not in named[array.ndim - 1 :] or len(named) > array.ndim + 1:
            return array, named, values
        if array.shape[-1] % 2:
            raise InputError(f"iq needs pairs, but each row has {array.shape[-1]} values.")
        # Where the names do not say, the parts take turns if iq is last, and else fill two halves.
        order = np.arange(array.shape[-1]).reshape((-1, 2) if named[-1] == "iq" else (2, -1))
        if parts := parts_by_name(self.names):
            order = np.transpose(parts) if named[-1] == "iq" else np.array(parts)
        return array[..., order if len(named) > array.ndim else np.ravel(order)], named, values


def _lists_as_rows(rows: Iterable[Row], column: int, length: int) -> Iterator[Row]:
    for row in rows:
        cell = cell_of(row, column)
        if not is_list(cell):
            raise InputError(f"line {row[0]} holds {checks.shown(cell)}, which is no whole list.")
        if len(items := list_items(cell)) != length:
            counts = f"has {len(items)} values, but the first has {length}"
            raise InputError(f"line {row[0]} {counts}. Keep the packets of one kind.")
        yield row[0], items


def _without_numbering(
    values: NDArray[Any], names: list[str], first_cell: str, patterns: list[str] | None
) -> NDArray[Any]:
    """pandas and spreadsheets number rows and columns unasked. `names` are the columns' own."""
    is_whole = first_cell.lstrip("+-").isdecimal()
    if not names and starts_with_numbering(values, "row", is_whole):
        values = values[1:]
    # How many names are like the first, and like each of the others.
    like_first, *like_others = [*column_patterns(names).values()] or [0]
    is_named_as_data = like_first > 1 or (bool(names) and names[0] in (patterns or ()))
    is_apart = max(like_others, default=0) > 1
    if not is_named_as_data and starts_with_numbering(values.T, "column", is_whole, is_apart):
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
        raise InputError("it holds no numbers, written as -1.5 or 2e-3 are.")
    columns = channel_columns(names, first_row, patterns) or list(range(table.header.width))
    axes, picked = grid.axis_columns(names), [names[column] for column in columns if names]
    has_lists = any(is_list(cell_of(first_row, column)) for column in columns)
    is_one_value = not has_lists and len(columns) - any(map(is_imaginary, picked)) == 1
    may_hide_axis = "slot" not in axes and bool(axes or is_one_value)
    unread = sorted({*range(len(names))} - {*columns, *axes.values()}) if may_hide_axis else []
    cells: dict[int, list[str]] = {column: [] for column in (*axes.values(), *unread)}
    rows, first_cell = grid.noting_cells(table.rows(columns), cells), cell_of(first_row, columns[0])
    if has_lists:
        if len(columns) > 1:
            raise InputError("it holds lists, so pick the one column of the channel with columns=.")
        length = max(len(list_items(first_cell)), 1)
        with checks.prefixed(f"among the lists in column {columns[0] + 1}, "):
            lists = _lists_as_rows(rows, columns[0], length)
            values, lines = table.read(lists, range(length), max_bytes)
    else:
        values, lines = table.read(rows, columns, max_bytes)
        values = _without_numbering(values, picked, first_cell, patterns)
        picked = picked[-values.shape[1] :]
    if patterns is None:
        check_one_kind(names, picked)
    indices = {axis: grid.index_of(axis, cells[column], lines) for axis, column in axes.items()}
    slots = grid.slots_in_turn(indices, {names[i]: cells[i] for i in unread}, len(lines))
    if not axes or (len(lines) > 1 and all(len(index.labels) == 1 for index in indices.values())):
        return Matrix(values, picked)  # Any labels are those of the whole file, not of its rows.
    if "slot" not in axes and len(slots.labels) > 1:
        indices = {"slot": slots, **indices}
    return Matrix(grid.in_grid(values, indices, lines), picked, tuple(indices))
