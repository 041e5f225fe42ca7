"""The Lagrange dual g = Σ_n max(f(x) − μx) + prices·limits, and a smooth copy of it.

Any prices give a true bound g. The smooth copy replaces each subcarrier's max over its pieces
by τ·log Σ exp(surplus/τ), and serves only to find good prices.

The prices are the budget's, one per demand, and last η, the price of the branching
constraint on how many subcarriers lie above their thresholds.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import an_share_for, secrecy_rate, shortfall
from swipt_gym.oracle.linalg.newton import Newton, make_newton
from swipt_gym.oracle.relaxation import curves
from swipt_gym.oracle.relaxation.constraints import (
    coverage,
    open_prices,
    power_prices,
    set_derivatives,
)
from swipt_gym.oracle.relaxation.instance import Instance
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, lanes_of, make_pieces
from swipt_gym.oracle.relaxation.response import SOFT, respond, soften
from swipt_gym.support.arrays import Floats, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import LN2, assign, clip, dot, fill, total

_FIRST_TEMPERATURE = 0.25  # of what is at stake on one subcarrier

STATE = np.dtype(
    [
        ("temperature", "f8"),  # τ
        ("radius", "f8"),  # how far the price of power may move in one step
        ("count_limit", "f8"),
        ("smooth", "f8"),  # the smooth dual at the current prices
        ("spread", "f8"),  # the surplus that the soft choices give away
        ("count", "f8"),  # the mean number of subcarriers above their thresholds
        ("count_drift", "f8"),  # its derivative by τ
        ("bound", "f8"),  # the least g so far, found at `bound_prices`
        ("evaluations", "i8"),
    ],
    align=True,
)


class SoftResponses(NamedTuple):
    """Per subcarrier, at the current prices."""

    price: Floats  # μ
    x: Floats  # the mean power of the soft choice
    sensitivity: Floats  # −dx/dμ
    count_sensitivity: Floats  # −dx/dη
    drift: Floats  # dx/dτ
    scratch: Floats


class Dual(NamedTuple):
    pieces: Pieces
    soft: Records  # one SOFT, as working space
    responses: SoftResponses
    newton: Newton
    bound_prices: Floats
    state: Records  # one STATE


@inlined
def _respond_all(dual: Dual) -> tuple[float, float]:
    """Fill in the responses; return the summed best surplus, and the variance of the count."""
    pieces, soft, state, responses = dual.pieces, dual.soft[0], dual.state[0], dual.responses
    surplus = log_sum = spread = count = variance = count_drift = 0.0
    for block in range(len(pieces.layers)):
        first, lanes = LANES * block, lanes_of(pieces, block)
        respond(pieces, block, responses.price, dual.newton.prices[-1])
        soften(pieces, block, 1.0 / state.temperature, soft)
        assign(responses.x[first : first + lanes], soft.x)
        assign(responses.sensitivity[first : first + lanes], soft.sensitivity)
        assign(responses.count_sensitivity[first : first + lanes], soft.count_sensitivity)
        assign(responses.drift[first : first + lanes], soft.drift)
        surplus += total(pieces.best[block].surplus[:lanes])
        log_sum, spread = log_sum + total(soft.log_sum[:lanes]), spread + total(soft.loss[:lanes])
        if pieces.is_counting[0]:
            counted = soft.counted[:lanes]
            count, variance = (
                count + total(counted),
                variance + total(counted) - dot(counted, counted),
            )
            count_drift += total(soft.count_drift[:lanes])
    state.smooth, state.spread = state.temperature * log_sum, spread
    state.count, state.count_drift = count, count_drift
    return surplus, max(variance, 0.0)


@routine
def evaluate_dual(instance: Instance, dual: Dual) -> None:
    """Compute both duals at the current prices, and the smooth one's derivatives."""
    constraints, newton, state = instance.constraints, dual.newton, dual.state[0]
    power_prices(constraints, newton.prices, dual.responses.price)
    surplus, count_variance = _respond_all(dual)
    count_term = newton.prices[-1] * state.count_limit
    value = surplus + dot(constraints.limits, newton.prices) + count_term
    state.smooth += value
    state.evaluations += 1

    magnitude = abs(surplus) + abs(count_term)
    for row in range(len(constraints.rows)):
        magnitude += newton.prices[row]
    bound = value + 4e-15 * magnitude  # so that rounding cannot make it false
    if bound < state.bound:
        state.bound = bound
        assign(dual.bound_prices, newton.prices)

    set_derivatives(constraints, dual.responses.x, dual.responses.sensitivity, newton)
    newton.gradient[-1] = state.count_limit - state.count
    newton.hessian[-1, -1] = count_variance / state.temperature
    for row in range(len(constraints.rows)):
        coupling = dot(constraints.rows[row], dual.responses.count_sensitivity)
        newton.hessian[row, -1] = newton.hessian[-1, row] = coupling


@routine
def _first_budget_price(pieces: Pieces, cap: float, steepest: Floats) -> float:
    """The mean over subcarriers of the larger of the slope at equal power and f(cap)/cap."""
    size, result = len(pieces.low), 0.0
    if cap * size <= 1.0:
        return 0.0
    for block in range(len(pieces.layers)):
        lanes = lanes_of(pieces, block)
        fill(steepest, 0.0)
        for depth in range(pieces.depth[block]):
            layer = pieces.layers[block, depth]
            for i in range(0 if layer.is_idle else lanes):
                h, b, share, high = layer.h[i], layer.b[i], layer.share[i], layer.high[i]
                slope = curves.slope(h, b, clip(1.0 / size, layer.low[i], high), share) / LN2
                chord = secrecy_rate(h, b, high, an_share_for(h, b, high, share)) / cap
                steepest[i] = max(steepest[i], layer.weight[i] * max(slope, chord))
        result += total(steepest[:lanes])
    return result / size


@allocating
def make_dual(instance: Instance) -> Dual:
    """The dual of the whole problem, at first prices that ignore the demands."""
    constraints = instance.constraints
    n_rows, size = constraints.rows.shape
    pieces, newton = make_pieces(instance.links, constraints.cap), make_newton(n_rows + 1)
    open_prices(constraints, newton)
    newton.unit[-1] = 1.0 / size
    v, soft = np.zeros((6, size)), np.empty(1, SOFT)
    newton.prices[0] = at_stake = _first_budget_price(pieces, constraints.cap, soft[0].x)
    for row in range(1, n_rows):
        newton.upper[row] = min(newton.upper[row], instance.penalty[row - 1])
        if instance.penalty[row - 1] < math.inf:
            missing = shortfall(coverage(constraints, row, instance.feasibility.x), 1.0)
            at_stake += instance.penalty[row - 1] * missing
    at_stake = max(at_stake, 0.1 * abs(instance.incumbent_value[0]), 1e-9)
    state = np.zeros(1, STATE)
    state[0].temperature, state[0].radius = _FIRST_TEMPERATURE * at_stake / size, at_stake
    state[0].bound = math.inf
    responses = SoftResponses(v[0], v[1], v[2], v[3], v[4], v[5])
    return Dual(pieces, soft, responses, newton, np.zeros(n_rows + 1), state)
