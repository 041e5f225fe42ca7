"""The mean penalty over the draws, as a function of the powers x.

Each draw of each ER is a *column* r, whose coverage is u_r = Σ_n coverage[n, r]·x[n]. The mean
penalty is Σ_r w_r·shortfall(u_r), where the *penalty weight* w_r is that ER's penalty over the
number of draws. With a linear harvester the shortfall is max(0, 1 − u). With a curve ψ it is
max(0, 1 − ψ(u·unit_w)/demand).

The columns run ER by ER, and leave out ERs that have no demand or no penalty. One more column, the
last, is all ones. Its u is Σ x, which lets the budget be handled like a coverage.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import shortfall
from swipt_gym.model.harvesting.response_curve import output_at
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.model.scoring import linearised
from swipt_gym.oracle.tolerances import LEAST_DEMAND_W, PENALTY_ROUNDING
from swipt_gym.support.arrays import Floats, Size
from swipt_gym.support.compiled import kernel, reordered, routine
from swipt_gym.support.numerics import clip, dot, total

# A curve's slope is taken over this much coverage, so that a step just ahead is seen. It is tuned.
_SECANT_WIDTH = 0.02


class Shortfalls(NamedTuple):
    coverage: Floats  # (N, columns): the coverage if subcarrier n had the whole budget
    penalty_weights: Floats  # (columns,); 0 for the budget
    # The rest have a row for each ER that has columns.
    curves: Floats  # their packed harvesters; no rows if these are linear
    units_w: Floats  # with curves, the received power that meets the demand
    demands_w: Floats


def scale_shortfalls(slots: Slots) -> Shortfalls:
    terms, (n_draws, _, size) = named_terms(slots.terms[0]), slots.gains.shape
    ers = np.flatnonzero((terms.demand > 0) & (terms.penalty > 0))
    efficiency = named_terms(linearised(slots.rows(slice(1))).terms[0]).efficiency
    coverage = np.ones((size, len(ers) * n_draws + 1))
    for i, j in enumerate(ers):
        per_gain = efficiency[j] * terms.budget / max(terms.demand[j], LEAST_DEMAND_W)
        gains = slots.gains[:, len(terms.weights) + j].T
        np.multiply(gains, per_gain, out=coverage[:, i * n_draws : (i + 1) * n_draws])
    weights = np.append(np.repeat(terms.penalty[ers] / n_draws, n_draws), 0.0)
    demands = terms.demand[ers]
    if not len(terms.curves):
        return Shortfalls(coverage, weights, np.empty((0, 0)), demands, demands)
    curves = terms.curves.reshape(len(terms.demand), -1)[ers]
    return Shortfalls(coverage, weights, curves, demands / efficiency[ers], demands)


@kernel
def dual_terms(coverage: Floats, ceilings: Floats, column_prices: Floats) -> tuple[Floats, float]:
    """Each subcarrier's price of power μ, and the dual's constant, for linear harvesters.

    For any λ_r in [0, w_r], a column's penalty is at least λ_r·(1 − u_r). For any γ ≥ 0, the budget
    makes γ·(1 − Σ x) ≥ 0. So the mean reward is at most

        Σ_n (rate_n − μ_n·x_n) + γ − Σ λ,    with    μ = γ − coverage·λ.

    `column_prices` holds λ and then −γ. The master gets them only roughly right, so each λ is first
    clipped to [0, its ceiling], and γ to [0, ∞).
    """
    valid, prices = np.empty(len(ceilings)), np.empty(len(coverage))
    for r in range(len(ceilings) - 1):
        valid[r] = clip(column_prices[r], 0.0, ceilings[r])
    valid[-1] = min(column_prices[-1], 0.0)
    for n in range(len(prices)):
        prices[n] = -dot(coverage[n], valid)
    magnitude = total(valid) - 2.0 * valid[-1]  # γ + Σ λ
    return prices, PENALTY_ROUNDING * magnitude - total(valid)


@routine
def _curved_penalty(shortfalls: Shortfalls, column: int, covered: float) -> float:
    if covered >= 1.0:
        return 0.0
    er = column * len(shortfalls.curves) // (len(shortfalls.penalty_weights) - 1)
    harvested = output_at(shortfalls.curves[er], max(covered, 0.0) * shortfalls.units_w[er])
    return float(
        shortfalls.penalty_weights[column] * shortfall(harvested, shortfalls.demands_w[er])
    )


@reordered
def penalty_after(
    shortfalls: Shortfalls, covered: Floats, source: Size, target: Size, moved: float
) -> float:
    """The mean penalty if the coverages are `covered`, and then power moves between subcarriers."""
    coverage, penalty = shortfalls.coverage, 0.0
    if len(shortfalls.curves):
        for r in range(len(covered) - 1):
            reached = covered[r] + moved * (coverage[target, r] - coverage[source, r])
            penalty += _curved_penalty(shortfalls, r, reached)
        return penalty
    for r in range(len(covered)):
        reached = covered[r] + moved * (coverage[target, r] - coverage[source, r])
        penalty += shortfalls.penalty_weights[r] * max(1.0 - reached, 0.0)
    return penalty


@routine
def penalty_at(shortfalls: Shortfalls, covered: Floats) -> float:
    return penalty_after(shortfalls, covered, np.int64(0), np.int64(0), 0.0)


@routine
def marginal_savings(shortfalls: Shortfalls, covered: Floats, savings: Floats) -> None:
    """Write to `savings` how fast the penalty falls as each column's coverage rises."""
    for r in range(len(covered)):
        savings[r] = shortfalls.penalty_weights[r] if covered[r] < 1.0 else 0.0
    for r in range(len(covered) - 1 if len(shortfalls.curves) else 0):
        before = _curved_penalty(shortfalls, r, covered[r])
        savings[r] = (
            before - _curved_penalty(shortfalls, r, covered[r] + _SECANT_WIDTH)
        ) / _SECANT_WIDTH
