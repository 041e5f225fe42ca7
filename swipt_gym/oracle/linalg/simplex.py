"""A dual simplex for a few rows and many columns: max c·z with A·z = b and 0 ≤ z ≤ top.

Every column is boxed, so any basis is dual feasible. One pivot may flip many columns between
their ends, which keeps the number of pivots nearly independent of the number of columns.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.linalg.lu import factor, solve_factored
from swipt_gym.oracle.tolerances import LEAST_PIVOT, SIMPLEX_FEASIBILITY
from swipt_gym.support.arrays import Flag, Floats, Ints
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import add_scaled, assign, dot, fill
from swipt_gym.support.stopping import Control, keep_going

# The limit on pivots is the first, and the second more for each row. It only ends a cycle.
_BASE_PIVOTS, _PIVOTS_PER_ROW = 100, 30

# Why `maximise` stopped. Only the first promises that the vertex is feasible and optimal.
OPTIMAL, NO_PIVOT, PIVOT_LIMIT, INTERRUPTED = range(4)


class Programme(NamedTuple):
    matrix: Floats  # (rows, columns)
    target: Floats
    cost: Floats
    top: Floats


class Vertex(NamedTuple):
    """A basic solution: `basis` names one column per row; the others sit at an end."""

    basis: Ints
    values: Floats
    duals: Floats


class _Breakpoints(NamedTuple):
    """The columns that the bound-flipping ratio test may pass."""

    columns: Ints
    ratio: Floats  # the dual step at which a column's reduced cost changes sign
    relief: Floats  # how much of the leaving variable's violation flipping that column removes


@routine
def _solve_basis(
    programme: Programme, basis: Ints, transposed: Flag, vector: Floats, lu: Floats, swaps: Ints
) -> None:
    for i in range(len(basis)):
        for j in range(len(basis)):
            row, column = (j, i) if transposed else (i, j)
            lu[i, j] = programme.matrix[row, basis[column]]
    factor(lu, swaps, len(basis))
    solve_factored(lu, swaps, vector, len(basis))


@inlined
def _first_to_suffice(points: _Breakpoints, count: int, needed: float) -> int:
    """Reorder `columns` around the first, by ratio, at which the relief adds up; a quickselect."""
    columns, low, high = points.columns, 0, count - 1
    while low < high:
        middle = (low + high) // 2
        columns[middle], columns[high] = columns[high], columns[middle]
        split, passed = low, 0.0
        for i in range(low, high):
            difference = points.ratio[columns[i]] - points.ratio[columns[high]]
            # Ties alternate sides, or flat fading would take quadratic time.
            if difference < 0.0 or (difference == 0.0 and i % 2 == 0):
                passed += points.relief[columns[i]]
                columns[i], columns[split] = columns[split], columns[i]
                split += 1
        columns[split], columns[high] = columns[high], columns[split]
        if passed >= needed:
            high = max(split - 1, low)
        elif passed + points.relief[columns[split]] >= needed or split == high:
            return split
        else:
            needed -= passed + points.relief[columns[split]]
            low = split + 1
    return low


@inlined
def _worst_violation(programme: Programme, basis: Ints, basic: Floats) -> tuple[int, float]:
    """The basic column farthest outside its box, and how far above (+) or below (−) it is."""
    worst, excess = -1, 0.0
    for i in range(len(basis)):
        outside = basic[i] - min(max(basic[i], 0.0), programme.top[basis[i]])
        if abs(outside) > max(abs(excess), SIMPLEX_FEASIBILITY):
            worst, excess = i, outside
    return worst, excess


@inlined
def _entering_column(
    programme: Programme,
    values: Floats,
    reduced: Floats,
    pivot_row: Floats,
    needed: float,
    points: _Breakpoints,
) -> int:
    """Flip columns in order of ratio until one makes up what is needed. That one enters."""
    count = 0
    for column in range(len(values)):
        useful = pivot_row[column] if values[column] == 0.0 else -pivot_row[column]
        if useful > LEAST_PIVOT:
            points.columns[count] = column
            points.ratio[column] = -reduced[column] / pivot_row[column]
            points.relief[column] = useful * programme.top[column]
            count += 1
    if count == 0:
        return -1
    position = _first_to_suffice(points, count, needed)
    for i in range(position):
        column = points.columns[i]
        values[column] = programme.top[column] - values[column]
    return int(points.columns[position])


@allocating
def maximise(programme: Programme, vertex: Vertex, control: Control) -> int:
    """Pivot from a dual feasible vertex towards an optimal one, and say why that stopped."""
    matrix, basis, values, duals = programme.matrix, vertex.basis, vertex.values, vertex.duals
    n_rows, n_columns = matrix.shape
    lu, swaps = np.empty((n_rows, n_rows)), np.empty(n_rows, np.int64)
    basic, inverse_row = np.empty(n_rows), np.empty(n_rows)
    reduced, pivot_row = np.empty(n_columns), np.empty(n_columns)
    points = _Breakpoints(np.empty(n_columns, np.int64), np.empty(n_columns), np.empty(n_columns))
    stop = PIVOT_LIMIT
    for pivots_left in range(_BASE_PIVOTS + _PIVOTS_PER_ROW * n_rows, -1, -1):
        for i in range(n_rows):
            values[basis[i]] = 0.0
            duals[i] = programme.cost[basis[i]]
        for i in range(n_rows):
            basic[i] = programme.target[i] - dot(matrix[i], values)
        _solve_basis(programme, basis, np.bool_(False), basic, lu, swaps)
        _solve_basis(programme, basis, np.bool_(True), duals, lu, swaps)
        leaving, excess = _worst_violation(programme, basis, basic)
        if leaving < 0 or pivots_left == 0:
            stop = OPTIMAL if leaving < 0 else PIVOT_LIMIT
            break
        if not keep_going(control, n_rows * (n_columns + n_rows**2) // 16):
            stop = INTERRUPTED
            break
        fill(inverse_row, 0.0)
        inverse_row[leaving] = 1.0 if excess > 0.0 else -1.0
        solve_factored(lu, swaps, inverse_row, n_rows)
        assign(reduced, programme.cost)
        fill(pivot_row, 0.0)
        for i in range(n_rows):
            add_scaled(reduced, -duals[i], matrix[i])
            add_scaled(pivot_row, inverse_row[i], matrix[i])
        for i in range(n_rows):
            pivot_row[basis[i]] = 0.0
        entering = _entering_column(programme, values, reduced, pivot_row, abs(excess), points)
        if entering < 0:
            stop = NO_PIVOT
            break
        values[basis[leaving]] = programme.top[basis[leaving]] if excess > 0.0 else 0.0
        basis[leaving] = entering
    for i in range(n_rows):
        values[basis[i]] = basic[i]
    return stop
