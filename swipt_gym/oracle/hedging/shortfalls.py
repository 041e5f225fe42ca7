"""The penalties of all draws, as a function of the powers."""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import shortfall
from swipt_gym.model.harvesting.response_curve import output_at
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.model.scoring import linearised
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import kernel, reordered, routine
from swipt_gym.support.numerics import clip, dot, total

_SECANT = 0.02  # of a coverage


class Shortfalls(NamedTuple):
    """A column for each draw of each ER that has a demand and a penalty, and last the budget."""

    coverage: Floats  # (N, columns): the fraction of the demand that the whole budget would deliver
    stakes: Floats  # (columns,): the penalty over the number of draws; 0 for the budget
    curves: Floats  # (those ERs, ·): their packed harvesters; no rows if these are linear
    units_w: Floats  # (those ERs,): the power that arrives at a coverage of 1
    demands_w: Floats


def scale_shortfalls(slots: Slots) -> Shortfalls:
    """With non-linear harvesters, a coverage is a fraction of the power that meets the demand."""
    terms, (count, _, size) = named_terms(slots.terms[0]), slots.gains.shape
    ers = np.flatnonzero((terms.demand > 0) & (terms.penalty > 0))
    efficiency = named_terms(linearised(slots.rows(slice(1))).terms[0]).efficiency
    coverage = np.ones((size, len(ers) * count + 1))
    for column, j in enumerate(ers):
        per_gain = efficiency[j] * terms.budget / max(terms.demand[j], 1e-200)
        gains = slots.gains[:, len(terms.weights) + j].T
        np.multiply(gains, per_gain, out=coverage[:, column * count : (column + 1) * count])
    stakes, demands = (
        np.append(np.repeat(terms.penalty[ers] / count, count), 0.0),
        terms.demand[ers],
    )
    if not len(terms.curves):
        return Shortfalls(coverage, stakes, np.empty((0, 0)), demands, demands)
    curves = terms.curves.reshape(len(terms.demand), -1)[ers]
    return Shortfalls(coverage, stakes, curves, demands / efficiency[ers], demands)


@kernel
def dual_terms(coverage: Floats, stakes: Floats, row_prices: Floats) -> tuple[Floats, float]:
    """Each subcarrier's price of power, and what the demands and the budget add to the dual."""
    valid, prices = np.empty(len(stakes)), np.empty(len(coverage))
    for r in range(len(stakes) - 1):
        valid[r] = clip(row_prices[r], 0.0, stakes[r])
    valid[-1] = min(row_prices[-1], 0.0)
    for n in range(len(prices)):
        prices[n] = -dot(coverage[n], valid)
    return prices, 1e-12 * (total(valid) - 2.0 * valid[-1]) - total(valid)


@routine
def _curved_loss(shortfalls: Shortfalls, column: int, covered: float) -> float:
    if covered >= 1.0:
        return 0.0
    er = column * len(shortfalls.curves) // (len(shortfalls.stakes) - 1)
    harvested = output_at(shortfalls.curves[er], max(covered, 0.0) * shortfalls.units_w[er])
    return float(shortfalls.stakes[column] * shortfall(harvested, shortfalls.demands_w[er]))


@reordered
def penalty_after(
    shortfalls: Shortfalls, covered: Floats, source: int, target: int, moved: float
) -> float:
    """Once power has moved from one subcarrier to another."""
    coverage, lost = shortfalls.coverage, 0.0
    if len(shortfalls.curves):
        for r in range(len(covered) - 1):
            reached = covered[r] + moved * (coverage[target, r] - coverage[source, r])
            lost += _curved_loss(shortfalls, r, reached)
        return lost
    for r in range(len(covered)):
        reached = covered[r] + moved * (coverage[target, r] - coverage[source, r])
        lost += shortfalls.stakes[r] * max(1.0 - reached, 0.0)
    return lost


@routine
def marginal_savings(shortfalls: Shortfalls, covered: Floats, savings: Floats) -> None:
    """How fast the penalty falls as each column's coverage rises. Their dot product with a row of
    `coverage` is how fast power on that subcarrier lowers it."""
    for r in range(len(covered)):
        savings[r] = shortfalls.stakes[r] if covered[r] < 1.0 else 0.0
    for r in range(len(covered) - 1 if len(shortfalls.curves) else 0):
        before = _curved_loss(shortfalls, r, covered[r])
        savings[r] = (before - _curved_loss(shortfalls, r, covered[r] + _SECANT)) / _SECANT
