"""The penalties of all draws, as a function of the powers."""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.oracle.linalg.interior import Segments
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import kernel, reordered, routine
from swipt_gym.support.numerics import clip, dot, total


class Shortfalls(NamedTuple):
    """A column for each draw of each ER that has a demand and a penalty, and last the budget."""

    coverage: Floats  # (N, columns): the share of the demand that the whole budget would deliver
    stakes: Floats  # (columns,): the penalty over the number of draws; 0 for the budget


def scale_shortfalls(slots: Slots) -> Shortfalls:
    terms, (count, _, size) = named_terms(slots.terms[0]), slots.gains.shape
    ers = np.flatnonzero((terms.demand > 0) & (terms.penalty > 0))
    coverage = np.ones((size, len(ers) * count + 1))
    for column, j in enumerate(ers):
        per_gain = terms.efficiency[j] * terms.budget / max(terms.demand[j], 1e-200)
        gains = slots.gains[:, len(terms.weights) + j].T
        np.multiply(gains, per_gain, out=coverage[:, column * count : (column + 1) * count])
    return Shortfalls(coverage, np.append(np.repeat(terms.penalty[ers] / count, count), 0.0))


def shortfall_segments(shortfalls: Shortfalls) -> Segments:
    """Each coverage earns its stake up to 1, and nothing beyond. The budget ends at 1."""
    size, columns = shortfalls.coverage.shape
    owner = size + np.append(np.arange(columns), np.arange(columns - 1))
    length = np.append(np.ones(columns), shortfalls.coverage.max(axis=0)[:-1] + 1e-3)
    return Segments(owner, length, np.append(shortfalls.stakes, np.zeros(columns - 1)))


@kernel
def dual_terms(shortfalls: Shortfalls, row_prices: Floats) -> tuple[Floats, float]:
    """Each subcarrier's price of power, and what the demands and the budget add to the dual."""
    coverage, stakes = shortfalls
    valid, prices = np.empty(len(stakes)), np.empty(len(coverage))
    for r in range(len(stakes) - 1):
        valid[r] = clip(row_prices[r], 0.0, stakes[r])
    valid[-1] = min(row_prices[-1], 0.0)
    for n in range(len(prices)):
        prices[n] = -dot(coverage[n], valid)
    return prices, 1e-12 * (total(valid) - 2.0 * valid[-1]) - total(valid)


@reordered
def penalty_after(
    shortfalls: Shortfalls, covered: Floats, source: int, target: int, moved: float
) -> float:
    """Once power has moved from one subcarrier to another."""
    coverage, lost = shortfalls.coverage, 0.0
    for r in range(len(covered)):
        reached = covered[r] + moved * (coverage[target, r] - coverage[source, r])
        lost += shortfalls.stakes[r] * max(1.0 - reached, 0.0)
    return lost


@routine
def penalty_slopes(
    shortfalls: Shortfalls, covered: Floats, scratch: Floats, slopes: Floats
) -> None:
    """How fast power on each subcarrier lowers the penalty."""
    for r in range(len(covered)):
        scratch[r] = shortfalls.stakes[r] if covered[r] < 1.0 else 0.0
    for n in range(len(slopes)):
        slopes[n] = dot(shortfalls.coverage[n], scratch)
