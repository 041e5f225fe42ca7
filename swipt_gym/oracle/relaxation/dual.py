"""The Lagrange dual g = Σ_n max(f(x) − μx) + prices·limits, and a smooth copy of it.

Any prices give a true bound g. The smooth copy replaces each subcarrier's max over its pieces by
τ·log Σ exp(surplus/τ), and serves only to find good prices.

The prices are the budget's, one per demand, and then η for each count that the search has limited.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import SLACK_MET, an_share_for, secrecy_rate, shortfall
from swipt_gym.oracle.linalg.newton import Newton, make_newton
from swipt_gym.oracle.relaxation import curves
from swipt_gym.oracle.relaxation.constraints import (
    coverage,
    open_prices,
    power_prices,
    set_derivatives,
)
from swipt_gym.oracle.relaxation.credits import least_price, respond_credit
from swipt_gym.oracle.relaxation.instance import Instance
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, lanes_of, make_pieces
from swipt_gym.oracle.relaxation.response import SOFT, respond, soften, soften_count
from swipt_gym.support.arrays import Floats, Record, Records, Size, record_type
from swipt_gym.support.compiled import allocating, inlined, reordered, routine
from swipt_gym.support.numerics import LN2, assign, clip, dot, fill, total

_FIRST_TEMPERATURE = 0.25  # of what is at stake on one subcarrier
_FLOOR_LOSS = 0.05  # of the tolerance, which floors on the harvesters' prices may add to the bound
_ROUNDING = 4e-15  # of the terms of g, which is added so that rounding cannot make a bound false

STATE = record_type(
    [
        ("temperature", "f8"),  # τ
        ("radius", "f8"),  # how far the price of power may move in one step
        ("smooth", "f8"),  # the smooth dual at the current prices
        ("spread", "f8"),  # the surplus that the soft choices give away
        ("n_counts", "i8"),
        ("bound", "f8"),  # the least g so far, found at `bound_prices`
        ("evaluations", "i8"),
    ]
)


class SoftResponses(NamedTuple):
    """Per subcarrier, at the current prices."""

    price: Floats  # μ
    x: Floats  # the mean power of the soft choice
    sensitivity: Floats  # −dx/dμ
    drift: Floats  # dx/dτ
    scratch: Floats


class Dual(NamedTuple):
    pieces: Pieces
    soft: Records  # one SOFT, as working space
    responses: SoftResponses
    newton: Newton
    limits: Floats  # of each priced row
    drifts: Floats  # of the gradient, by τ; for a demand, without the subcarriers' part
    bound_prices: Floats
    state: Records  # one STATE


@reordered
def _covariance(one: Record, other: Record, lanes: int) -> float:
    """Of two counts. On one subcarrier, to be above the higher threshold is to be above both."""
    result = 0.0
    for i in range(lanes):
        joint = min(one.above[i], other.above[i]) - one.above[i] * other.above[i]
        result += one.coefficient[i] * other.coefficient[i] * max(joint, 0.0)
    return result


@inlined
def _add_counts(dual: Dual, rows: Floats, block: int) -> None:
    """Add a block's part of the derivatives by the counts' prices."""
    pieces, newton, coldness = dual.pieces, dual.newton, 1.0 / dual.state[0].temperature
    first, lanes = LANES * block, lanes_of(pieces, block)
    for row in range(dual.state[0].n_counts):
        count, r = pieces.counts[row, block], len(rows) + row
        if not count.is_used:
            continue
        dual.drifts[r] -= soften_count(pieces, block, count, coldness, dual.soft[0])
        newton.gradient[r] -= dot(count.above[:lanes], count.coefficient)
        for s in range(len(rows)):
            newton.hessian[r, s] += dot(count.sensitivity[:lanes], rows[s, first:])
            newton.hessian[s, r] = newton.hessian[r, s]
        for earlier in range(row + 1):
            if pieces.counts[earlier, block].is_used:
                s = len(rows) + earlier
                newton.hessian[r, s] += coldness * _covariance(
                    count, pieces.counts[earlier, block], lanes
                )
                newton.hessian[s, r] = newton.hessian[r, s]


@inlined
def _respond_all(dual: Dual, rows: Floats) -> float:
    """Fill in the responses and the counts' derivatives, and return the summed best surplus."""
    pieces, soft, state, responses = dual.pieces, dual.soft[0], dual.state[0], dual.responses
    newton, surplus, log_sum, spread = dual.newton, 0.0, 0.0, 0.0
    for r in range(len(rows), len(rows) + state.n_counts):
        newton.gradient[r], dual.drifts[r] = dual.limits[r], 0.0
        fill(newton.hessian[r], 0.0)
    for block in range(len(pieces.blocks)):
        first, lanes = LANES * block, lanes_of(pieces, block)
        respond(
            pieces, block, responses.price, newton.prices[len(rows) : len(rows) + state.n_counts]
        )
        soften(pieces, block, 1.0 / state.temperature, soft)
        assign(responses.x[first : first + lanes], soft.x)
        assign(responses.sensitivity[first : first + lanes], soft.sensitivity)
        assign(responses.drift[first : first + lanes], soft.drift)
        surplus += total(pieces.blocks[block].surplus[:lanes])
        log_sum, spread = log_sum + total(soft.log_sum[:lanes]), spread + total(soft.loss[:lanes])
        _add_counts(dual, rows, block)
    state.smooth, state.spread = state.temperature * log_sum, spread
    return surplus


@routine
def _add_credit(instance: Instance, dual: Dual, credit: Record) -> float:
    """Add a non-linear harvester's part of the smooth dual, and return its part of the dual."""
    newton, state, r = dual.newton, dual.state[0], 1 + credit.er
    answer = respond_credit(instance.slot, credit, newton.prices[r], 1.0 / state.temperature)
    newton.gradient[r] -= credit.c
    newton.hessian[r, r] += credit.sensitivity
    dual.drifts[r] = -credit.drift
    state.smooth += state.temperature * answer.log_sum
    state.spread += answer.loss
    return answer.surplus


@routine
def evaluate_dual(instance: Instance, dual: Dual) -> None:
    """Compute both duals at the current prices, and the smooth one's derivatives."""
    constraints, newton, state, responses = (
        instance.constraints,
        dual.newton,
        dual.state[0],
        dual.responses,
    )
    power_prices(constraints, newton.prices, responses.price)
    surplus = _respond_all(dual, constraints.rows)
    set_derivatives(constraints.rows, dual.limits, responses.x, responses.sensitivity, newton)
    value, magnitude = surplus + instance.links.sag, abs(surplus)
    for credit in instance.credits:
        credited = _add_credit(instance, dual, credit)
        value, magnitude = value + credited, magnitude + abs(credited)
    for r in range(len(newton.prices)):
        value += newton.prices[r] * dual.limits[r]
        magnitude += newton.prices[r] * max(abs(dual.limits[r]), 1.0)
    state.smooth += value
    state.evaluations += 1
    if value + _ROUNDING * magnitude < state.bound:
        state.bound = value + _ROUNDING * magnitude
        assign(dual.bound_prices, newton.prices)


@routine
def _first_budget_price(pieces: Pieces, cap: float, steepest: Floats) -> float:
    """The mean over subcarriers of the larger of the slope at equal power and f(cap)/cap."""
    size, result = len(pieces.size), 0.0
    if cap * size <= 1.0:
        return 0.0
    for block in range(len(pieces.layers)):
        lanes = lanes_of(pieces, block)
        fill(steepest, 0.0)
        for depth in range(pieces.blocks[block].depth):
            layer = pieces.layers[block, depth]
            for i in range(lanes):
                h, b, share, high = layer.h[i], layer.b[i], layer.share[i], layer.high[i]
                x = clip(1.0 / size, layer.low[i], high)
                slope = curves.slope(h, b, x, share) / LN2 * min(x * size, 1.0)
                chord = secrecy_rate(h, b, high, an_share_for(h, b, high, share)) / cap
                steepest[i] = max(steepest[i], layer.weight[i] * max(slope, chord))
        result += total(steepest[:lanes])
    return result / size


@allocating
def make_dual(instance: Instance, n_counts: Size) -> Dual:
    """The dual of the whole problem, at first prices that ignore the demands."""
    constraints = instance.constraints
    n_rows, size = constraints.rows.shape
    pieces, newton = (
        make_pieces(instance.links, constraints.cap, n_counts),
        make_newton(n_rows + n_counts),
    )
    open_prices(constraints, newton)
    fill(newton.unit[n_rows:], 1.0)
    v, by_row, soft = np.zeros((5, size)), np.zeros((3, n_rows + n_counts)), np.empty(1, SOFT)
    limits = by_row[0]
    limits[0] = 1.0
    newton.prices[0] = at_stake = _first_budget_price(pieces, constraints.cap, soft[0].x)
    for row in range(1, n_rows):
        penalty = instance.penalty[row - 1]
        limits[row] = constraints.limits[row] * (1.0 if penalty < math.inf else SLACK_MET)
        newton.upper[row] = min(newton.upper[row], penalty)
        if penalty < math.inf:
            at_stake += penalty * shortfall(coverage(constraints, row, instance.feasibility.x), 1.0)
    for credit in instance.credits:
        row, loss = 1 + credit.er, _FLOOR_LOSS * instance.tolerance / len(instance.credits)
        limits[row], newton.upper[row] = 0.0, math.inf
        newton.prices[row] = newton.lower[row] = least_price(instance.slot, credit, loss)
    at_stake = max(at_stake, 0.1 * abs(instance.incumbent_value[0]), 1e-9)
    state = np.zeros(1, STATE)
    in_use = min(size, 2.0 / constraints.cap)  # a guess at how many subcarriers get power
    state[0].temperature, state[0].radius = _FIRST_TEMPERATURE * at_stake / in_use, at_stake
    state[0].bound = math.inf
    responses = SoftResponses(v[0], v[1], v[2], v[3], v[4])
    return Dual(
        pieces=pieces,
        soft=soft,
        responses=responses,
        newton=newton,
        limits=limits,
        drifts=by_row[1],
        bound_prices=by_row[2],
        state=state,
    )
