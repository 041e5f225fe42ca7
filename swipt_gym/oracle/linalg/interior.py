"""Mehrotra's interior-point method for max Σ F(x) + Σ G(u) with u = Aᵀx.

Each F and G is concave and piecewise linear, and comes as segments that fill up in turn. However
many there are, a step solves one system in x.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.linalg.lu import factor, solve_factored
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, kernel, reordered, routine
from swipt_gym.support.numerics import add_scaled, clip, dot, total
from swipt_gym.support.stopping import Control, keep_going

_MOST_STEPS = 80
_TO_BOUNDARY = 0.995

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
    at_empty: Floats  # the duals of its two ends
    at_full: Floats
    prices: Floats  # of each owner; for x they are −A times those of u


class _System(NamedTuple):
    matrix: Floats  # A, (N, rows)
    segments: Segments
    leeway: Floats  # of each segment: how far it moves for a change in price
    total_leeway: Floats  # of each owner
    residual: Floats  # Aᵀx − u
    normal: Floats  # factored
    swaps: Ints


@reordered
def _weighted_gram(matrix: Floats, weights: Floats, scaled: Floats, gram: Floats) -> None:
    """A·diag(weights)·Aᵀ, four entries at a time so that each row is read less often."""
    last = len(matrix) - 1
    for i in range(len(matrix)):
        for r in range(len(weights)):
            scaled[r] = matrix[i, r] * weights[r]
        for j in range(0, i + 1, 4):
            j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
            s0 = s1 = s2 = s3 = 0.0
            for r in range(len(weights)):
                s0 += scaled[r] * matrix[j, r]
                s1 += scaled[r] * matrix[j1, r]
                s2 += scaled[r] * matrix[j2, r]
                s3 += scaled[r] * matrix[j3, r]
            gram[i, j], gram[i, j1], gram[i, j2], gram[i, j3] = s0, s1, s2, s3
        for j in range(i):
            gram[j, i] = gram[i, j]


@allocating
def _by_owner(segments: Segments, values: Floats, count: int) -> Floats:
    sums = np.zeros(count)
    for v in range(len(values)):
        sums[segments.owner[v]] += values[v]
    return sums


@allocating
def _linearise(matrix: Floats, segments: Segments, start: Floats, point: _Iterate) -> _System:
    size, n_rows = matrix.shape
    leeway, residual, weights = np.empty(len(point.filled)), np.empty(n_rows), np.empty(n_rows)
    for v in range(len(leeway)):
        room = segments.length[v] - point.filled[v]
        leeway[v] = 1.0 / (point.at_empty[v] / point.filled[v] + point.at_full[v] / room)
    total_leeway, levels = (
        _by_owner(segments, leeway, size + n_rows),
        _by_owner(segments, point.filled, size + n_rows),
    )
    for r in range(n_rows):
        residual[r], weights[r] = start[r] - levels[size + r], 1.0 / total_leeway[size + r]
    normal, swaps = np.empty((size, size)), np.empty(size, np.int64)
    _weighted_gram(matrix, weights, np.empty(n_rows), normal)
    for n in range(size):
        add_scaled(residual, levels[n], matrix[n])
        total_leeway[n] = max(total_leeway[n], 1e-100)
        normal[n, n] += 1.0 / total_leeway[n]
    factor(normal, swaps, size)
    return _System(
        matrix=matrix,
        segments=segments,
        leeway=leeway,
        total_leeway=total_leeway,
        residual=residual,
        normal=normal,
        swaps=swaps,
    )


@allocating
def _direction(system: _System, point: _Iterate, target: float, guess: _Iterate) -> _Iterate:
    """Towards complementarity `target`, with the second-order terms of the step `guess`."""
    matrix, segments, size, count = (
        system.matrix,
        system.segments,
        len(system.matrix),
        len(point.filled),
    )
    step = _Iterate(np.empty(count), np.empty(count), np.empty(count), np.empty(len(point.prices)))
    for v in range(count):
        step.at_empty[v] = (target - guess.filled[v] * guess.at_empty[v]) / point.filled[v]
        step.at_full[v] = (target + guess.filled[v] * guess.at_full[v]) / (
            segments.length[v] - point.filled[v]
        )
        pull = (
            segments.slope[v] - point.prices[segments.owner[v]] + step.at_empty[v] - step.at_full[v]
        )
        step.filled[v] = system.leeway[v] * pull
    moves, of_rows = _by_owner(segments, step.filled, len(point.prices)), step.prices[size:]
    for r in range(len(of_rows)):
        of_rows[r] = (moves[size + r] - system.residual[r]) / system.total_leeway[size + r]
    for n in range(size):
        moves[n] = moves[n] / system.total_leeway[n] + dot(matrix[n], of_rows)
    solve_factored(system.normal, system.swaps, moves, size)
    moved = np.zeros(len(of_rows))
    for n in range(size):
        add_scaled(moved, moves[n], matrix[n])
    for r in range(len(of_rows)):
        of_rows[r] -= moved[r] / system.total_leeway[size + r]
    for n in range(size):
        step.prices[n] = -dot(matrix[n], of_rows)
    for v in range(count):
        step.filled[v] -= system.leeway[v] * step.prices[segments.owner[v]]
        step.at_empty[v] -= point.at_empty[v] * (1.0 + step.filled[v] / point.filled[v])
        step.at_full[v] -= point.at_full[v] * (
            1.0 - step.filled[v] / (segments.length[v] - point.filled[v])
        )
    return step


@routine
def _longest_steps(segments: Segments, point: _Iterate, step: _Iterate) -> tuple[float, float]:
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
    gap = 0.0
    for v in range(len(point.filled)):
        filled = point.filled[v] + primal * step.filled[v]
        gap += filled * (point.at_empty[v] + dual * step.at_empty[v])
        gap += (segments.length[v] - filled) * (point.at_full[v] + dual * step.at_full[v])
    return gap


@allocating
def _first_iterate(matrix: Floats, segments: Segments, start: Floats, spare: float) -> _Iterate:
    """Spread x so that it spends half of `spare`, and fill the rows' segments to match."""
    size, count = len(matrix), len(segments.owner)
    spans = _by_owner(segments, segments.length, size + len(start))
    part, wanted = min(0.5, 0.5 * spare / total(spans[:size])), start.copy()
    for n in range(size):
        add_scaled(wanted, part * spans[n], matrix[n])
    point = _Iterate(np.empty(count), np.empty(count), np.empty(count), np.zeros(len(spans)))
    stake = 1e-9
    for v in range(count):
        owner, length = segments.owner[v], segments.length[v]
        point.filled[v] = part * length
        if owner >= size:
            point.filled[v] = clip(wanted[owner - size], 0.1 * min(length, 1.0), 0.9 * length)
            wanted[owner - size] -= point.filled[v]
        stake += abs(segments.slope[v]) * point.filled[v] / count
    for v in range(count):
        point.at_empty[v] = max(-segments.slope[v], 0.0) + stake / point.filled[v]
        point.at_full[v] = max(segments.slope[v], 0.0) + stake / (
            segments.length[v] - point.filled[v]
        )
    return point


@kernel
def maximise_separable(
    matrix: Floats,
    segments: Segments,
    start: Floats,
    spare: float,
    tolerance: float,
    control: Control,
) -> tuple[int, Floats, Floats, float]:
    """Returns why it stopped, x, the prices of u, and the objective.

    u is `start` + Aᵀx. `spare` is about the most that x can sum to.
    """
    size, count, stop = len(matrix), len(segments.owner), STEP_LIMIT
    point = _first_iterate(matrix, segments, start, spare)
    still = _Iterate(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(0))
    unmet = 1.0  # the fraction of the first residuals that is left
    for _ in range(_MOST_STEPS):
        gap = _complementarity(segments, point, still, 0.0, 0.0)
        if gap <= tolerance and unmet <= 1e-6:
            stop = CONVERGED
            break
        if not keep_going(control, size**2 * (size + len(start)) // 200 + count):
            stop = CUT_SHORT
            break
        system = _linearise(matrix, segments, start, point)
        guess = _direction(system, point, 0.0, still)
        primal, dual = _longest_steps(segments, point, guess)
        centring = (_complementarity(segments, point, guess, primal, dual) / gap) ** 3
        step = _direction(system, point, min(centring, 1.0) * gap / (2 * count), guess)
        primal, dual = _longest_steps(segments, point, step)
        if not math.isfinite(
            total(step.filled) + total(step.prices) + total(step.at_empty) + total(step.at_full)
        ):
            stop = BREAKDOWN
            break
        add_scaled(point.filled, primal, step.filled)
        add_scaled(point.at_empty, dual, step.at_empty)
        add_scaled(point.at_full, dual, step.at_full)
        add_scaled(point.prices, dual, step.prices)
        unmet *= 1.0 - min(primal, dual)
    x = _by_owner(segments, point.filled, len(point.prices))[:size]
    return stop, x, point.prices[size:], dot(segments.slope, point.filled)
