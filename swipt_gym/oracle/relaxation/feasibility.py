"""Whether the demands can be met: the linear programme max t with Σ a·x ≥ t for every ER."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import harvested_power, most_received
from swipt_gym.model.packed import Slot
from swipt_gym.oracle.linalg.simplex import Programme, Vertex, maximise
from swipt_gym.oracle.relaxation.constraints import (
    MET,
    Constraints,
    coverage,
    keep_within_limits,
    least_coverage,
    scale_constraints,
)
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, routine
from swipt_gym.support.numerics import add_scaled, fill, largest, scale, total
from swipt_gym.support.stopping import Control

_COMFORTABLE = 1.02  # equal power that covers this much makes the programme needless
_MOST_BISECTIONS, _SHARE_PRECISION = 200, 1e-7


class Feasibility(NamedTuple):
    """Powers that meet the demands if any do, and else come as near as any."""

    x: Floats
    coverage: float
    er_weights: Floats  # the programme's duals: the proof, where the demands cannot be met


@allocating
def _row_peaks(constraints: Constraints) -> tuple[Floats, int]:
    """Each ER's largest coefficient (inf with no demand), and the row where that is least."""
    peaks, weakest = np.zeros(len(constraints.rows)), 1
    for row in range(1, len(peaks)):
        for n in range(constraints.rows.shape[1]):
            peaks[row] = max(peaks[row], -constraints.rows[row, n])
        if constraints.limits[row] == 0.0:
            peaks[row] = math.inf
        if peaks[row] < peaks[weakest]:
            weakest = row
    return peaks, weakest


@allocating
def _max_min(constraints: Constraints, peaks: Floats, weakest: int, control: Control) -> Vertex:
    """Columns are x, a slack for each row, and t. Each row is scaled to a largest entry of 1."""
    n_rows, size = constraints.rows.shape
    t = size + n_rows
    matrix, target = np.zeros((n_rows, t + 1)), np.zeros(n_rows)
    cost, top = np.zeros(t + 1), np.empty(t + 1)
    vertex = Vertex(np.empty(n_rows, np.int64), np.zeros(t + 1), np.empty(n_rows))
    fill(top, 2.0)
    cost[t] = target[0] = 1.0
    for row in range(n_rows):
        vertex.basis[row] = t if row == weakest else size + row
        matrix[row, size + row] = 1.0
        add_scaled(matrix[row, :size], 1.0 / peaks[row] if row else 1.0, constraints.rows[row])
        matrix[row, t] = peaks[weakest] / peaks[row] if row else 0.0
    for n in range(size):
        top[n] = vertex.values[n] = constraints.cap
        cost[n] = 1e-15 * (1.0 + (n * 0.6180339887498949) % 1.0)  # unequal, against cycling
    # Whatever stops it, the powers and the weights are each checked before they are believed.
    maximise(Programme(matrix, target, cost, top), vertex, control)
    return vertex


@routine
def _top_up(constraints: Constraints, x: Floats, equal: Floats, level: float) -> None:
    """Mend rounding: an ER that needs 1e-12 of the budget gets a few digits from the simplex."""
    blend = 0.0
    for row in range(1, len(constraints.rows)):
        spread = coverage(constraints, row, equal)
        if spread > 1e3 * level:
            blend = max(blend, (level - coverage(constraints, row, x)) / spread)
    scale(x, 1.0 - 1.01 * blend)
    add_scaled(x, 1.01 * blend, equal)


@allocating
def check_feasibility(constraints: Constraints, control: Control) -> Feasibility:
    n_rows, size = constraints.rows.shape
    equal, er_weights = np.empty(size), np.zeros(n_rows - 1)
    fill(equal, min(constraints.cap, 1.0 / size))
    covered = least_coverage(constraints, equal)
    if covered >= _COMFORTABLE:
        return Feasibility(equal, covered, er_weights)
    peaks, weakest = _row_peaks(constraints)
    if peaks[weakest] < 1e-200 or constraints.cap * size <= 1.0:
        for row in range(1, n_rows):
            if coverage(constraints, row, equal) < coverage(constraints, weakest, equal):
                weakest = row
        er_weights[weakest - 1] = 1.0
        return Feasibility(equal, covered, er_weights)
    vertex = _max_min(constraints, peaks, weakest, control)
    x = vertex.values[:size]
    keep_within_limits(x, constraints.cap)
    _top_up(constraints, x, equal, vertex.values[-1] * peaks[weakest])
    for row in range(1, n_rows):
        er_weights[row - 1] = max(vertex.duals[row], 0.0) * (peaks[weakest] / peaks[row])
    scale(er_weights, 1.0 / total(er_weights))
    return Feasibility(x, least_coverage(constraints, x), er_weights)


@routine
def is_feasible(feasibility: Feasibility) -> bool:
    return feasibility.coverage >= MET


@allocating
def proves_infeasible(constraints: Constraints, er_weights: Floats, needed: float) -> bool:
    """Whether no powers deliver Σ y·coverage ≥ needed. For any level, that sum is at most the level
    plus cap·Σ max(0, gain − level), which is least at the gain of the last subcarrier to get
    power."""
    gains = np.zeros(constraints.rows.shape[1])
    for j in range(len(er_weights)):
        add_scaled(gains, -er_weights[j], constraints.rows[1 + j])
    low, high = 0.0, largest(gains)
    for _ in range(64):
        level, above = 0.5 * (low + high), 0
        for n in range(len(gains)):
            above += gains[n] > level
        low, high = (level, high) if above * constraints.cap > 1.0 else (low, level)
    most = high
    for n in range(len(gains)):
        most += constraints.cap * max(gains[n] - high, 0.0)
    return bool(most < total(er_weights) * needed * (1.0 - 1e-11))


@allocating
def most_of_demands(slot: Slot, control: Control) -> float:
    """The largest fraction of all demands that non-linear harvesters can meet at once, by
    bisection.

    Each programme narrows both ends. With equal harvesters and demands, the first one settles it.
    """
    low, high = 0.0, 1.0
    for j in range(len(slot.demand)):
        if slot.demand[j] > 0.0:
            high = min(high, harvested_power(slot, j, most_received(slot, j)) / slot.demand[j])
    for _ in range(_MOST_BISECTIONS):
        if high - low <= _SHARE_PRECISION * high:
            break
        constraints = scale_constraints(slot, 0.5 * (low + high))
        found, reached, most = check_feasibility(constraints, control), math.inf, 0.0
        for j in range(len(slot.demand)):
            if slot.demand[j] > 0.0:
                unit, own = constraints.units_w[1 + j], coverage(constraints, 1 + j, found.x)
                reached = min(reached, harvested_power(slot, j, own * unit) / slot.demand[j])
                most = max(most, harvested_power(slot, j, found.coverage * unit) / slot.demand[j])
        low, high = max(low, reached), min(high, most) if found.coverage < _COMFORTABLE else high
    return low
