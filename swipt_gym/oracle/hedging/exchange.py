"""A local search on the powers: it moves power from one subcarrier to another while that pays.

The relaxation may split power between subcarriers that would earn more if one had it all. Each
move is first judged with the penalty taken as linear, which is quick and too hopeful. The most
promising moves are then scored on all the draws.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.hedging.shortfalls import Shortfalls, marginal_savings, penalty_after
from swipt_gym.oracle.hedging.tables import Tables, interpolated
from swipt_gym.oracle.linalg.low_rank import Factors, times
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, inlined, kernel, routine
from swipt_gym.support.numerics import add_scaled

# These are tuned, and keep the time in proportion to the number of subcarriers.
_MOST_SWEEPS = 12
_MOST_TARGETS = 64  # that a source may give its power to
_MOST_SCORED = 48  # of a source's moves
_FRACTIONS = (1.0, 0.5, 0.2, 0.05)  # of the most power that can move
_SHORTER = 0.3  # of a promising move, which is scored too, as the penalty bends


class _Move(NamedTuple):
    gain: float
    target: int
    power: float


@inlined
def _rate_change(tables: Tables, x: Floats, n: int, change: float) -> float:
    return interpolated(tables, n, x[n] + change) - interpolated(tables, n, x[n])


@routine
def _promising_move(tables: Tables, x: Floats, source: int, target: int, slope: float) -> _Move:
    """The best one if the penalty fell by `slope` for each unit of power that moves."""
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
    """All subcarriers if they are few. Else the nearest that have power, which are most alike,
    and some idle ones from across the band."""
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
    spread = _MOST_TARGETS - count
    for i in range(spread):
        targets[count + i] = (source + (2 * i + 1) * size // (2 * spread)) % size
    return targets


@allocating
def _best_move(
    tables: Tables,
    shortfalls: Shortfalls,
    state: tuple[Floats, Floats, Floats],
    source: int,
    least: float,
) -> _Move:
    """The best that gains more than `least`; or else one with the target −1.

    `state` has the powers, the columns' coverages, and how fast each power lowers the penalty.
    """
    x, covered, slopes = state
    targets, lost = _targets_for(x, source), penalty_after(shortfalls, covered, source, source, 0.0)
    promises, powers = np.zeros(len(targets)), np.zeros(len(targets))
    for i, target in enumerate(targets):
        if target != source:
            slope = slopes[target] - slopes[source]
            promises[i], _, powers[i] = _promising_move(tables, x, source, target, slope)
    best = _Move(least, -1, 0.0)
    for _ in range(_MOST_SCORED):
        i = int(promises.argmax())
        if promises[i] <= best.gain:
            break
        for power in (powers[i], _SHORTER * powers[i]):
            gain = lost - penalty_after(shortfalls, covered, source, targets[i], power)
            gain += _rate_change(tables, x, source, -power)
            gain += _rate_change(tables, x, targets[i], power)
            if gain > best.gain:
                best = _Move(gain, targets[i], power)
        promises[i] = 0.0
    return best


@kernel
def exchange_power(
    tables: Tables, shortfalls: Shortfalls, factors: Factors, x: Floats, least_gain: float
) -> float:
    """In place, until no move gains `least_gain`. Returns the mean reward, by the tables.

    `factors` are those of `shortfalls.coverage`.
    """
    coverage, size = shortfalls.coverage, len(x)
    covered, savings = np.zeros(coverage.shape[1]), np.empty(coverage.shape[1])
    for n in range(size):
        add_scaled(covered, x[n], coverage[n])
    marginal_savings(shortfalls, covered, savings)
    slopes = times(factors, savings)
    for _ in range(_MOST_SWEEPS):
        has_moved = False
        for source in range(size):
            if x[source] <= 0.0:
                continue
            move = _best_move(tables, shortfalls, (x, covered, slopes), source, least_gain)
            if move.target >= 0:
                x[source], x[move.target] = x[source] - move.power, x[move.target] + move.power
                add_scaled(covered, -move.power, coverage[source])
                add_scaled(covered, move.power, coverage[move.target])
                marginal_savings(shortfalls, covered, savings)
                slopes, has_moved = times(factors, savings), True
        if not has_moved:
            break
    reward = -penalty_after(shortfalls, covered, size - 1, size - 1, 0.0)
    for n in range(size):
        reward += interpolated(tables, n, x[n])
    return reward
