"""Mehrotra's interior-point method for max Σ F(x) + Σ G(u) with u = start + Aᵀx.

Each F and G is concave and piecewise linear, and comes as segments. A segment has a variable
`filled` from 0 to its length, which earns its slope; an entry of x or u is the sum of its
segments' variables. As the slopes fall, the segments fill up in turn.

With y the price of a segment's owner, and z₀ and z₁ the duals of its two ends, the central path is

    slope − y + z₀ − z₁ = 0,    filled·z₀ = (length − filled)·z₁ = target.

A Newton step eliminates the segments, and solves one system in x, however many there are.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.linalg.low_rank import (
    Factors,
    NormalSystem,
    normal_system,
    solve_normal,
    times,
    transposed_times,
)
from swipt_gym.oracle.tolerances import RESIDUAL_LEFT
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, kernel, reordered, routine
from swipt_gym.support.numerics import add_scaled, assign, clip, dot, total
from swipt_gym.support.stopping import Control, keep_going

_MOST_STEPS = 80  # several times what the method usually needs
_TO_BOUNDARY = 0.995  # of the longest step that keeps every variable positive

# Why `maximise_separable` stopped.
CONVERGED, STEP_LIMIT, BREAKDOWN, CUT_SHORT = range(4)


class Segments(NamedTuple):
    """Owners below N are entries of x, and N + r is the entry r of u."""

    owner: Ints
    length: Floats
    slope: Floats


class _Iterate(NamedTuple):
    """A point, or a step from one."""

    filled: Floats  # of each segment
    at_empty: Floats  # z₀
    at_full: Floats  # z₁
    prices: Floats  # y, of each owner; for x they are −A times those of u


class _System(NamedTuple):
    """The Newton equations at a point."""

    matrix: Factors  # A, (N, rows)
    segments: Segments
    barrier_scale: Floats  # of each segment: −d filled / dy = 1/(z₀/filled + z₁/(length − filled))
    owner_scale: Floats  # the sum of that over each owner's segments
    residual: Floats  # start + Aᵀx − u
    normal: NormalSystem


@allocating
def _by_owner(segments: Segments, values: Floats, count: int) -> Floats:
    sums = np.zeros(count)
    for v in range(len(values)):
        sums[segments.owner[v]] += values[v]
    return sums


@allocating
def _linearise(matrix: Factors, segments: Segments, start: Floats, point: _Iterate) -> _System:
    n_owners, size = len(point.prices), len(point.prices) - len(start)
    barrier_scale = np.empty(len(point.filled))
    for v in range(len(barrier_scale)):
        room = segments.length[v] - point.filled[v]
        barrier_scale[v] = 1.0 / (point.at_empty[v] / point.filled[v] + point.at_full[v] / room)
    owner_scale = _by_owner(segments, barrier_scale, n_owners)
    levels = _by_owner(segments, point.filled, n_owners)
    residual, weights = transposed_times(matrix, levels[:size]), np.empty(len(start))
    for r in range(len(start)):
        residual[r] += start[r] - levels[size + r]
        weights[r] = 1.0 / owner_scale[size + r]
    for n in range(size):  # a range of no width has no segment
        owner_scale[n] = max(owner_scale[n], 1e-100)
    normal = normal_system(matrix, owner_scale[:size], weights)
    return _System(matrix, segments, barrier_scale, owner_scale, residual, normal)


@allocating
def _price_changes(system: _System, moves: Floats) -> Floats:
    """The changes in y that restore u = start + Aᵀx, if the owners would else move by `moves`."""
    changes, size = np.empty(len(moves)), len(moves) - len(system.residual)
    of_rows, row_scale = changes[size:], system.owner_scale[size:]
    for r in range(len(of_rows)):
        of_rows[r] = (moves[size + r] - system.residual[r]) / row_scale[r]
    assign(of_rows, solve_normal(system.matrix, system.normal, moves[:size], of_rows))
    for n, change in enumerate(times(system.matrix, of_rows)):
        changes[n] = -change
    return changes


@allocating
def _direction(system: _System, point: _Iterate, target: float, guess: _Iterate) -> _Iterate:
    """Towards complementarity `target`, with the second-order terms of the step `guess`."""
    segments, count = system.segments, len(point.filled)
    filled, at_empty, at_full = np.empty(count), np.empty(count), np.empty(count)
    for v in range(count):
        room = segments.length[v] - point.filled[v]
        at_empty[v] = (target - guess.filled[v] * guess.at_empty[v]) / point.filled[v]
        at_full[v] = (target + guess.filled[v] * guess.at_full[v]) / room
        pull = segments.slope[v] - point.prices[segments.owner[v]] + at_empty[v] - at_full[v]
        filled[v] = system.barrier_scale[v] * pull
    prices = _price_changes(system, _by_owner(segments, filled, len(point.prices)))
    for v in range(count):
        room = segments.length[v] - point.filled[v]
        filled[v] -= system.barrier_scale[v] * prices[segments.owner[v]]
        at_empty[v] -= point.at_empty[v] * (1.0 + filled[v] / point.filled[v])
        at_full[v] -= point.at_full[v] * (1.0 - filled[v] / room)
    return _Iterate(filled, at_empty, at_full, prices)


@routine
def _longest_steps(segments: Segments, point: _Iterate, step: _Iterate) -> tuple[float, float]:
    """The fractions of a step to take in the primal variables, and in the dual ones."""
    primal = dual = 1.0
    for v in range(len(point.filled)):
        room = segments.length[v] - point.filled[v]
        primal = max(primal, -step.filled[v] / point.filled[v], step.filled[v] / room)
        dual = max(dual, -step.at_empty[v] / point.at_empty[v], -step.at_full[v] / point.at_full[v])
    return _TO_BOUNDARY / primal, _TO_BOUNDARY / dual


@reordered
def _complementarity(
    segments: Segments, point: _Iterate, step: _Iterate, primal: float, dual: float
) -> float:
    """The duality gap, Σ filled·z₀ + (length − filled)·z₁, after these fractions of a step."""
    gap = 0.0
    for v in range(len(point.filled)):
        filled = point.filled[v] + primal * step.filled[v]
        gap += filled * (point.at_empty[v] + dual * step.at_empty[v])
        gap += (segments.length[v] - filled) * (point.at_full[v] + dual * step.at_full[v])
    return gap


@allocating
def _first_iterate(
    matrix: Factors, segments: Segments, start: Floats, spare: float, size: int
) -> _Iterate:
    """A point well inside all limits, whose x spends at most half of `spare`.

    The segments of u are filled to match, but none is nearly empty or nearly full.
    """
    count, spans = len(segments.owner), _by_owner(segments, segments.length, size + len(start))
    part, wanted = min(0.5, 0.5 * spare / total(spans[:size])), start.copy()
    add_scaled(wanted, part, transposed_times(matrix, spans[:size]))
    point = _Iterate(np.empty(count), np.empty(count), np.empty(count), np.zeros(len(spans)))
    target = 1e-9  # the first complementarity: what a segment earns on average
    for v in range(count):
        owner, length = segments.owner[v], segments.length[v]
        point.filled[v] = part * length
        if owner >= size:
            point.filled[v] = clip(wanted[owner - size], 0.1 * min(length, 1.0), 0.9 * length)
            wanted[owner - size] -= point.filled[v]
        target += abs(segments.slope[v]) * point.filled[v] / count
    for v in range(count):
        room = segments.length[v] - point.filled[v]
        point.at_empty[v] = max(-segments.slope[v], 0.0) + target / point.filled[v]
        point.at_full[v] = max(segments.slope[v], 0.0) + target / room
    return point


@routine
def _is_finite(step: _Iterate) -> bool:
    duals = total(step.at_empty) + total(step.at_full)
    return math.isfinite(total(step.filled) + total(step.prices) + duals)


@kernel
def maximise_separable(
    matrix: Factors,
    segments: Segments,
    start: Floats,
    spare: float,
    tolerance: float,
    control: Control,
) -> tuple[int, Floats, Floats, float]:
    """Returns why it stopped, x, the prices of u, and the objective.

    `spare` is about the most that x can sum to. `tolerance` is the duality gap at which to stop.
    """
    size = matrix.left.shape[1] if len(matrix.left) else len(matrix.right)
    count, stop, rank = len(segments.owner), STEP_LIMIT, len(matrix.right) or len(matrix.left)
    point = _first_iterate(matrix, segments, start, spare, size)
    no_step = _Iterate(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(0))
    residual_left = 1.0
    for _ in range(_MOST_STEPS):
        gap = _complementarity(segments, point, no_step, 0.0, 0.0)
        if gap <= tolerance and residual_left <= RESIDUAL_LEFT:
            stop = CONVERGED
            break
        if not keep_going(control, rank**2 * (size + len(start)) // 2000 + count):
            stop = CUT_SHORT
            break
        system = _linearise(matrix, segments, start, point)
        # Mehrotra's rule: the more a pure Newton step would gain, the less the real one is centred.
        predictor = _direction(system, point, 0.0, no_step)
        primal, dual = _longest_steps(segments, point, predictor)
        centring = (_complementarity(segments, point, predictor, primal, dual) / gap) ** 3
        step = _direction(system, point, min(centring, 1.0) * gap / (2 * count), predictor)
        if not _is_finite(step):
            stop = BREAKDOWN
            break
        primal, dual = _longest_steps(segments, point, step)
        add_scaled(point.filled, primal, step.filled)
        add_scaled(point.at_empty, dual, step.at_empty)
        add_scaled(point.at_full, dual, step.at_full)
        add_scaled(point.prices, dual, step.prices)
        residual_left *= 1.0 - min(primal, dual)
    x = _by_owner(segments, point.filled, len(point.prices))[:size]
    return stop, x, point.prices[size:], dot(segments.slope, point.filled)
