"""A local search on the powers: it moves power from one subcarrier to another while that pays.

The master may split power between subcarriers that would earn more if one had it all. A move from
a *source* to a *target* is first estimated with the penalty taken as linear in the power, which is
quick. The moves with the best estimates are then scored on all the draws. All rates are read
from the tables.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.hedging.shortfalls import (
    Shortfalls,
    marginal_savings,
    penalty_after,
    penalty_at,
)
from swipt_gym.oracle.hedging.tables import Tables, interpolated
from swipt_gym.oracle.linalg.low_rank import Factors, times
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, inlined, kernel, routine
from swipt_gym.support.numerics import add_scaled

# These are tuned, and keep the time in proportion to the number of subcarriers.
_MOST_SWEEPS = 12  # over all sources
_MOST_TARGETS = 64  # that a source may give its power to
_MOST_SCORED = 48  # of a source's moves
_FRACTIONS = (1.0, 0.5, 0.2, 0.05)  # of the most power that can move, which are each estimated
_SHORTER = 0.3  # this fraction of a move is scored too, as the linear estimate tends to overshoot


class _Move(NamedTuple):
    gain: float  # in the mean reward
    target: int
    power: float


class _Point(NamedTuple):
    """The current powers, and what follows from them."""

    x: Floats
    covered: Floats  # the u of each column of `shortfalls.py`, where the last is the budget's
    savings: Floats  # (N,): how fast more power on each subcarrier lowers the penalty


@inlined
def _rate_change(tables: Tables, x: Floats, n: int, change: float) -> float:
    return interpolated(tables, n, x[n] + change) - interpolated(tables, n, x[n])


@routine
def _estimated_move(tables: Tables, x: Floats, source: int, target: int, slope: float) -> _Move:
    """The best move to one target, if the penalty fell by `slope` for each unit of power moved."""
    most = min(x[source], tables.x[target, tables.size[target] - 1] - x[target])
    now = interpolated(tables, source, x[source]) + interpolated(tables, target, x[target])
    best = _Move(0.0, target, 0.0)
    for fraction in _FRACTIONS:
        power = fraction * most
        gain = interpolated(tables, source, x[source] - power) - now + slope * power
        gain += interpolated(tables, target, x[target] + power)
        if gain > best.gain:
            best = _Move(gain, target, power)
    return best


@allocating
def _targets_for(x: Floats, source: int) -> Ints:
    """The subcarriers that a source may give power to, which are all of them if they are few.

    Otherwise up to half are its two neighbours and the nearest that have power, which are most like
    it. The rest are spaced evenly across the band.
    """
    size = len(x)
    if size <= _MOST_TARGETS:
        return np.arange(size)
    targets, count = np.empty(_MOST_TARGETS, np.int64), 0
    for distance in range(1, size):
        for n in (source - distance, source + distance):
            if 0 <= n < size and count < _MOST_TARGETS // 2 and (x[n] > 0.0 or distance == 1):
                targets[count], count = n, count + 1
        if count == _MOST_TARGETS // 2:
            break
    n_spaced = _MOST_TARGETS - count
    for i in range(n_spaced):
        targets[count + i] = (source + (2 * i + 1) * size // (2 * n_spaced)) % size
    return targets


@allocating
def _best_move(
    tables: Tables, shortfalls: Shortfalls, point: _Point, source: int, least_gain: float
) -> _Move:
    """A source's best move. Its target is −1 if none gains more than `least_gain`."""
    x, covered, savings = point
    targets, penalty = _targets_for(x, source), penalty_at(shortfalls, covered)
    estimates, powers = np.zeros(len(targets)), np.zeros(len(targets))
    for i, target in enumerate(targets):
        if target != source:
            slope = savings[target] - savings[source]
            estimates[i], _, powers[i] = _estimated_move(tables, x, source, target, slope)
    best = _Move(least_gain, -1, 0.0)
    for _ in range(_MOST_SCORED):
        i = int(estimates.argmax())
        # With linear harvesters the penalty is convex, so no move gains more than its estimate.
        # With curves this stop is a heuristic, which can only cost reward and never the bound.
        if estimates[i] <= best.gain:
            break
        for power in (powers[i], _SHORTER * powers[i]):
            gain = penalty - penalty_after(shortfalls, covered, source, targets[i], power)
            gain += _rate_change(tables, x, source, -power)
            gain += _rate_change(tables, x, targets[i], power)
            if gain > best.gain:
                best = _Move(gain, targets[i], power)
        estimates[i] = 0.0
    return best


@kernel
def exchange_power(
    tables: Tables, shortfalls: Shortfalls, factors: Factors, x: Floats, least_gain: float
) -> float:
    """Improve x in place, and return its mean reward.

    It stops when no move gains `least_gain`, or after `_MOST_SWEEPS` sweeps.
    `factors` are those of `shortfalls.coverage`.
    """
    coverage, size = shortfalls.coverage, len(x)
    covered, by_column = np.zeros(coverage.shape[1]), np.empty(coverage.shape[1])
    for n in range(size):
        add_scaled(covered, x[n], coverage[n])
    marginal_savings(shortfalls, covered, by_column)
    point = _Point(x, covered, times(factors, by_column))
    for _ in range(_MOST_SWEEPS):
        has_moved = False
        for source in range(size):
            if x[source] <= 0.0:
                continue
            move = _best_move(tables, shortfalls, point, source, least_gain)
            if move.target >= 0:
                x[source], x[move.target] = x[source] - move.power, x[move.target] + move.power
                add_scaled(covered, -move.power, coverage[source])
                add_scaled(covered, move.power, coverage[move.target])
                marginal_savings(shortfalls, covered, by_column)
                point, has_moved = _Point(x, covered, times(factors, by_column)), True
        if not has_moved:
            break
    reward = -penalty_at(shortfalls, covered)
    for n in range(size):
        reward += interpolated(tables, n, x[n])
    return reward
