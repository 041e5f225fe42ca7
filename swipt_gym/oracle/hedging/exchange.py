"""Improves powers by moving power from one subcarrier to another."""

import numpy as np

from swipt_gym.oracle.hedging.shortfalls import Shortfalls, penalty_after, penalty_slopes
from swipt_gym.oracle.hedging.tables import Tables, interpolated
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import kernel, routine
from swipt_gym.support.numerics import add_scaled

_MOST_SWEEPS = 12
_TRIALS = 6  # of each source's most promising moves are scored on the draws


@routine
def _promising_move(
    tables: Tables, x: Floats, source: int, target: int, slope: float
) -> tuple[float, float]:
    """The best gain if the penalty were linear, and the power to move for it."""
    most = min(x[source], tables.x[target, tables.size[target] - 1] - x[target])
    now = interpolated(tables, source, x[source]) + interpolated(tables, target, x[target])
    best, best_move = 0.0, 0.0
    for move in (most, 0.5 * most, 0.2 * most, 0.05 * most):
        rate = interpolated(tables, source, x[source] - move) + interpolated(
            tables, target, x[target] + move
        )
        if rate - now + slope * move > best:
            best, best_move = rate - now + slope * move, move
    return best, best_move


@kernel
def exchange_power(tables: Tables, shortfalls: Shortfalls, x: Floats, least_gain: float) -> float:
    """In place, until no move gains `least_gain`. Returns the mean reward, by the tables."""
    coverage, size = shortfalls.coverage, len(x)
    covered, scratch = np.zeros(coverage.shape[1]), np.empty(coverage.shape[1])
    slopes, promises, moves = np.empty(size), np.empty(size), np.empty(size)
    for n in range(size):
        add_scaled(covered, x[n], coverage[n])
    lost = penalty_after(shortfalls, covered, size - 1, size - 1, 0.0)
    penalty_slopes(shortfalls, covered, scratch, slopes)
    for _ in range(_MOST_SWEEPS):
        has_moved = False
        for source in range(size):
            if x[source] <= 0.0:
                continue
            for n in range(size):
                promises[n], moves[n] = _promising_move(
                    tables, x, source, n, slopes[n] - slopes[source]
                )
            promises[source], best_gain, best_target, best_move = 0.0, least_gain, -1, 0.0
            for _ in range(_TRIALS * 8):
                target = int(np.argmax(promises))
                if promises[target] <= best_gain:
                    break
                for move in (moves[target], 0.3 * moves[target]):
                    gain = lost - penalty_after(shortfalls, covered, source, target, move)
                    gain += interpolated(tables, source, x[source] - move) - interpolated(
                        tables, source, x[source]
                    )
                    gain += interpolated(tables, target, x[target] + move) - interpolated(
                        tables, target, x[target]
                    )
                    if gain > best_gain:
                        best_gain, best_target, best_move = gain, target, move
                promises[target] = 0.0
            if best_target >= 0:
                x[source], x[best_target] = x[source] - best_move, x[best_target] + best_move
                add_scaled(covered, -best_move, coverage[source])
                add_scaled(covered, best_move, coverage[best_target])
                lost, has_moved = penalty_after(shortfalls, covered, source, source, 0.0), True
                penalty_slopes(shortfalls, covered, scratch, slopes)
        if not has_moved:
            break
    for n in range(size):
        lost -= interpolated(tables, n, x[n])
    return -lost
