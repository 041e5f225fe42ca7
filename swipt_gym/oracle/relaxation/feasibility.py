"""Whether the demands can be met. That is a linear programme in the powers x:

    max t    with    coverage_j(x) ≥ t for every ER j,    Σ x ≤ 1,    0 ≤ x ≤ cap.

They can be met if t reaches 1. If not, the programme's duals y prove it: no powers reach
Σ y_j·coverage_j(x) ≥ Σ y_j.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import harvested_power, most_received
from swipt_gym.model.packed import Slot
from swipt_gym.oracle.linalg.simplex import Programme, Vertex, maximise
from swipt_gym.oracle.relaxation.constraints import (
    Constraints,
    coverage,
    keep_within_limits,
    least_coverage,
    scale_constraints,
)
from swipt_gym.oracle.tolerances import (
    DEMAND_FRACTION_PRECISION,
    FEASIBLE_COVERAGE,
    INFEASIBILITY_MARGIN,
)
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, routine
from swipt_gym.support.numerics import add_scaled, fill, largest, scale, total
from swipt_gym.support.stopping import Control

# If equal powers give every ER this coverage, the programme is skipped. The search needs powers
# with a little to spare, as it blends towards them.
_AMPLE_COVERAGE = 1.02
_MOST_BISECTIONS = 200  # far more than the precision needs, unless the fraction is 0
_NO_GAIN = 1e-200  # an ER whose coefficients are all below this receives nothing
# Each power gets a tiny reward of its own, so that no two vertices tie and the simplex cannot
# cycle. Multiples of the golden ratio, modulo 1, keep those rewards far apart.
_TIE_BREAK, _GOLDEN_RATIO = 1e-15, 0.6180339887498949
# `_top_up` helps an ER to which equal powers give this many times t. It blends in a little more
# than it computes, as the blend also dilutes what the ER had.
_EASILY_COVERED, _TOP_UP_FACTOR = 1e3, 1.01


class Feasibility(NamedTuple):
    x: Floats  # powers that meet the demands if any do, and else come as near as any
    coverage: float  # the least that x gives an ER
    er_weights: Floats  # the duals y, which sum to 1; all 0 if the programme was skipped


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
    """Solve the programme. Its columns are x, a slack for each row, and t/peaks[weakest].

    Each row is divided by its peak. Then no slack and no t can pass 1, so a top of 2 never binds.
    """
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
        cost[n] = _TIE_BREAK * (1.0 + (n * _GOLDEN_RATIO) % 1.0)
    # Why it stops does not matter, as the powers and the weights are each checked before use.
    maximise(Programme(matrix, target, cost, top), vertex, control)
    return vertex


@routine
def _top_up(constraints: Constraints, x: Floats, equal: Floats, level: float) -> None:
    """Blend in a trace of equal powers, where rounding has left an ER's coverage below `level`.

    If an ER needs only 1e-12 of the budget, the simplex gets just a few digits of that power right.
    """
    blend = 0.0
    for row in range(1, len(constraints.rows)):
        at_equal = coverage(constraints, row, equal)
        if at_equal > _EASILY_COVERED * level:
            blend = max(blend, (level - coverage(constraints, row, x)) / at_equal)
    scale(x, 1.0 - _TOP_UP_FACTOR * blend)
    add_scaled(x, _TOP_UP_FACTOR * blend, equal)


@allocating
def check_feasibility(constraints: Constraints, control: Control) -> Feasibility:
    n_rows, size = constraints.rows.shape
    equal, er_weights = np.empty(size), np.zeros(n_rows - 1)
    fill(equal, min(constraints.cap, 1.0 / size))
    covered = least_coverage(constraints, equal)
    if covered >= _AMPLE_COVERAGE:
        return Feasibility(equal, covered, er_weights)
    peaks, weakest = _row_peaks(constraints)
    if peaks[weakest] < _NO_GAIN or constraints.cap * size <= 1.0:
        # An ER receives nothing, or all subcarriers are at their peak. No powers do better.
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
    return feasibility.coverage >= FEASIBLE_COVERAGE


@allocating
def proves_infeasible(constraints: Constraints, er_weights: Floats, needed: float) -> bool:
    """Whether no powers within the limits reach Σ y·coverage ≥ needed·Σ y.

    That sum is Σ_n gain[n]·x[n]. For any level ≥ 0, it is at most

        level + cap·Σ max(0, gain − level).

    The best level is the gain of the last subcarrier that the budget can fill, and is bisected for.
    """
    gains = np.zeros(constraints.rows.shape[1])
    for j in range(len(er_weights)):
        add_scaled(gains, -er_weights[j], constraints.rows[1 + j])
    low, high = 0.0, largest(gains)
    for _ in range(64):  # more than a float has bits of precision
        level, above = 0.5 * (low + high), 0
        for n in range(len(gains)):
            above += gains[n] > level
        low, high = (level, high) if above * constraints.cap > 1.0 else (low, level)
    most = high
    for n in range(len(gains)):
        most += constraints.cap * max(gains[n] - high, 0.0)
    return bool(most < total(er_weights) * needed * (1.0 - INFEASIBILITY_MARGIN))


@allocating
def max_demand_fraction(slot: Slot, control: Control) -> float:
    """The largest fraction of all demands that non-linear harvesters can meet at once.

    It is bisected for, and each programme narrows both ends. Its powers reach some fraction, which
    is a lower limit. No powers give all ERs more than its coverage, which gives an upper limit.
    With equal harvesters and demands, the first programme makes the two meet.
    """
    low, high = 0.0, 1.0
    for j in range(len(slot.demand)):
        if slot.demand[j] > 0.0:
            high = min(high, harvested_power(slot, j, most_received(slot, j)) / slot.demand[j])
    for _ in range(_MOST_BISECTIONS):
        if high - low <= DEMAND_FRACTION_PRECISION * high:
            break
        constraints = scale_constraints(slot, 0.5 * (low + high))
        found, reached, most = check_feasibility(constraints, control), math.inf, 0.0
        for j in range(len(slot.demand)):
            if slot.demand[j] > 0.0:
                unit, own = constraints.units_w[1 + j], coverage(constraints, 1 + j, found.x)
                reached = min(reached, harvested_power(slot, j, own * unit) / slot.demand[j])
                most = max(most, harvested_power(slot, j, found.coverage * unit) / slot.demand[j])
        low = max(low, reached)
        if found.coverage < _AMPLE_COVERAGE:  # or else the programme may have been skipped
            high = min(high, most)
    return low
