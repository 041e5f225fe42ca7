"""The Lagrange dual g of one node, and a smooth copy of it.

The prices are the budget's, one for each demand, and then η for each count that the node limits.
With s_i the surplus of a subcarrier's piece i at those prices, as in `response.py`,

    g = prices·limits + Σ_n max_i s_i,        smooth = prices·limits + Σ_n τ·ln Σ_i exp(s_i/τ).

Each harvest variable adds a term like a subcarrier's. Any prices give a true bound g. The smooth
copy tends to g as the temperature τ falls, and serves only to find good prices. Its gradient is
each row's limit less what the soft choices use of it.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import SLACK_MET, an_share_for, secrecy_rate, shortfall
from swipt_gym.oracle.linalg.newton import Newton, make_newton
from swipt_gym.oracle.relaxation import curves
from swipt_gym.oracle.relaxation.constraints import (
    add_derivatives,
    coverage,
    open_prices,
    power_prices,
    reset_derivatives,
)
from swipt_gym.oracle.relaxation.harvests import least_price, respond_harvest
from swipt_gym.oracle.relaxation.instance import Instance
from swipt_gym.oracle.relaxation.links import Links
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, empty_pieces, lanes_of, set_ranges
from swipt_gym.oracle.relaxation.response import SOFT, respond, soften, soften_count
from swipt_gym.oracle.relaxation.screening import costs_more, note_idle
from swipt_gym.oracle.tolerances import DUAL_ROUNDING, NEGLIGIBLE_EXPONENT
from swipt_gym.support.arrays import Floats, Record, Records, Size, record_type
from swipt_gym.support.compiled import allocating, inlined, reordered, routine
from swipt_gym.support.numerics import LN2, assign, clip, dot, fill, product, total

# Tuned. The first τ is this fraction of the objective's scale, per subcarrier that gets power.
_FIRST_TEMPERATURE = 0.12
# The objective's scale is at least this fraction of the first incumbent's value, and never 0.
_SCALE_OF_INCUMBENT, _LEAST_SCALE = 0.1, 1e-9
# Lower limits on the harvest variables' prices may add this fraction of the tolerance to the bound.
_PRICE_LIMIT_COST = 0.05

STATE = record_type(
    [
        ("temperature", "f8"),  # τ
        ("radius", "f8"),  # the trust radius: how far the price of power may move in one step
        ("smooth", "f8"),  # the smooth dual at the current prices
        ("smoothing_loss", "f8"),  # Σ E[reduced cost]: the surplus that soft choices give up
        ("n_counts", "i8"),  # how many counts have a price
        ("bound", "f8"),  # the least g so far, found at `bound_prices`
        ("evaluations", "i8"),
    ]
)


class SoftResponses(NamedTuple):
    """Each subcarrier's soft choice at the current prices."""

    price: Floats  # μ
    x: Floats  # its mean power
    sensitivity: Floats  # −dx/dμ
    dx_dtau: Floats
    scratch: Floats  # room for powers that are to be tried as an incumbent


class Dual(NamedTuple):
    pieces: Pieces
    soft: Records  # one SOFT, as working space
    responses: SoftResponses
    newton: Newton  # holds the current prices, and the smooth dual's derivatives there
    count_prices: Floats  # η: a view of the last of those prices
    limits: Floats  # the right-hand side of each priced row
    # The gradient's derivative by τ, from counts and harvest variables. The subcarriers' part in
    # the other rows is −rows·dx_dtau, which is computed only when τ changes.
    dgradient_dtau: Floats
    bound_prices: Floats
    state: Records  # one STATE


@reordered
def _covariance(one: Record, other: Record, lanes: int) -> float:
    """The covariance of two counts over one block, under the soft choices.

    A power is above both thresholds if it is above the higher, so the joint probability is the
    smaller one. Subcarriers choose independently.
    """
    result = 0.0
    for i in range(lanes):
        joint = min(one.above[i], other.above[i]) - one.above[i] * other.above[i]
        result += one.coefficient[i] * other.coefficient[i] * max(joint, 0.0)
    return result


@inlined
def _add_counts(dual: Dual, rows: Floats, block: int) -> None:
    """Add one block's part of the derivatives by the counts' prices.

    A count's gradient is its limit less its mean. Its Hessian with a row is that row times −dx/dη,
    and with another count it is their covariance over τ.
    """
    pieces, newton, inverse_temperature = dual.pieces, dual.newton, 1.0 / dual.state[0].temperature
    first, lanes = LANES * block, lanes_of(pieces, block)
    for row in range(dual.state[0].n_counts):
        count, r = pieces.counts[row, block], len(rows) + row
        if not count.is_used:
            continue
        dual.dgradient_dtau[r] -= soften_count(
            pieces, block, count, inverse_temperature, dual.soft[0]
        )
        newton.gradient[r] -= dot(count.above[:lanes], count.coefficient)
        for s in range(len(rows)):
            newton.hessian[r, s] += dot(count.sensitivity[:lanes], rows[s, first:])
            newton.hessian[s, r] = newton.hessian[r, s]
        for earlier in range(row + 1):
            if pieces.counts[earlier, block].is_used:
                s = len(rows) + earlier
                newton.hessian[r, s] += inverse_temperature * _covariance(
                    count, pieces.counts[earlier, block], lanes
                )
                newton.hessian[s, r] = newton.hessian[r, s]


@inlined
def _respond_all(dual: Dual, rows: Floats) -> float:
    """Fill in the soft responses and their part of the derivatives, and return Σ_n max_i s_i.

    It leaves in `state.smooth` what smoothing adds to that sum. A block that is still idle adds
    nothing, and its responses are still right.
    """
    pieces, soft, state, responses = dual.pieces, dual.soft[0], dual.state[0], dual.responses
    newton, surplus, log_sum, smoothing_loss = dual.newton, 0.0, 0.0, 0.0
    reset_derivatives(rows, dual.limits, newton)
    for r in range(len(rows), len(rows) + state.n_counts):
        newton.gradient[r], dual.dgradient_dtau[r] = dual.limits[r], 0.0
        fill(newton.hessian[r], 0.0)
    count_prices = dual.count_prices[: state.n_counts]
    negligible_cost = NEGLIGIBLE_EXPONENT * state.temperature
    for block in range(len(pieces.blocks)):
        first, lanes = LANES * block, lanes_of(pieces, block)
        if costs_more(pieces, block, responses.price, count_prices, negligible_cost):
            continue
        respond(pieces, block, responses.price, count_prices)
        soften(pieces, block, 1.0 / state.temperature, soft)
        assign(responses.x[first : first + lanes], soft.x)
        assign(responses.sensitivity[first : first + lanes], soft.sensitivity)
        assign(responses.dx_dtau[first : first + lanes], soft.dx_dtau)
        surplus += total(pieces.blocks[block].surplus[:lanes])
        log_sum += math.log(product(soft.weight_sum[:lanes]))
        smoothing_loss += total(soft.reduced_cost[:lanes])
        add_derivatives(rows, first, soft.x[:lanes], soft.sensitivity[:lanes], newton)
        _add_counts(dual, rows, block)
        is_idle = pieces.blocks[block].is_idle = total(soft.x[:lanes]) == 0.0
        if is_idle:
            note_idle(pieces, block, responses.price, count_prices)
    state.smooth, state.smoothing_loss = state.temperature * log_sum, smoothing_loss
    return surplus


@routine
def _add_harvest(instance: Instance, dual: Dual, harvest: Record) -> float:
    """Add a harvest variable's part of the smoothing and the derivatives; return its part of g."""
    newton, state, r = dual.newton, dual.state[0], 1 + harvest.er
    answer = respond_harvest(instance.slot, harvest, newton.prices[r], 1.0 / state.temperature)
    newton.gradient[r] -= harvest.c
    newton.hessian[r, r] += harvest.sensitivity
    dual.dgradient_dtau[r] = -harvest.dc_dtau
    state.smooth += state.temperature * answer.log_sum
    state.smoothing_loss += answer.reduced_cost
    return answer.surplus


@routine
def evaluate_dual(instance: Instance, dual: Dual) -> None:
    """Compute both duals at the current prices, and the smooth one's derivatives.

    If g, with a margin for rounding, is the least so far, it becomes `state.bound`.
    """
    constraints, newton = instance.constraints, dual.newton
    state, responses = dual.state[0], dual.responses
    power_prices(constraints, newton.prices, responses.price)
    for n in range(len(responses.price) if instance.power_cost else 0):
        responses.price[n] += instance.power_cost
    surplus = _respond_all(dual, constraints.rows)
    value, magnitude = surplus + instance.links.chord_error, abs(surplus) + instance.power_cost
    for harvest in instance.harvests:
        own_surplus = _add_harvest(instance, dual, harvest)
        value, magnitude = value + own_surplus, magnitude + abs(own_surplus)
    for r in range(len(newton.prices)):
        value += newton.prices[r] * dual.limits[r]
        magnitude += newton.prices[r] * max(abs(dual.limits[r]), 1.0)
    state.smooth += value
    state.evaluations += 1
    if value + DUAL_ROUNDING * magnitude < state.bound:
        state.bound = value + DUAL_ROUNDING * magnitude
        assign(dual.bound_prices, newton.prices)


@routine
def _first_budget_price(pieces: Pieces, cap: float, steepest: Floats) -> float:
    """A guess at the budget's price, which is 0 if the budget cannot be spent.

    It is the mean over subcarriers of the larger of the slope at equal power and f(cap)/cap.
    `steepest` is working space for one block.
    """
    size, result = len(pieces.size), 0.0
    if cap * size <= 1.0:
        return 0.0
    for block in range(len(pieces.layers)):
        lanes = lanes_of(pieces, block)
        fill(steepest, 0.0)
        for depth in range(pieces.blocks[block].depth):
            layer = pieces.layers[block, depth]
            for i in range(lanes):
                h, b, an_share, high = layer.h[i], layer.b[i], layer.an_share[i], layer.high[i]
                x = clip(1.0 / size, layer.low[i], high)
                slope = curves.slope(h, b, x, an_share) / LN2 * min(x * size, 1.0)
                chord = secrecy_rate(h, b, high, an_share_for(h, b, high, an_share)) / cap
                steepest[i] = max(steepest[i], layer.weight[i] * max(slope, chord))
        result += total(steepest[:lanes])
    return result / size


@inlined
def _open_demands(instance: Instance, newton: Newton, limits: Floats) -> None:
    """Write each demand's limit, and the range of its price.

    A hard demand asks for a coverage of SLACK_MET, at any price. A soft one is never worth more
    than its penalty. With a harvest variable c, the row is c − coverage ≤ 0.
    """
    for row in range(1, len(instance.constraints.rows)):
        penalty = instance.penalty[row - 1]
        limits[row] = instance.constraints.limits[row] * (1.0 if penalty < math.inf else SLACK_MET)
        newton.upper[row] = min(newton.upper[row], penalty)
    for harvest in instance.harvests:
        row = 1 + harvest.er
        allowed_rise = _PRICE_LIMIT_COST * instance.tolerance / len(instance.harvests)
        limits[row], newton.upper[row] = 0.0, math.inf
        newton.prices[row] = newton.lower[row] = least_price(instance.slot, harvest, allowed_rise)


@inlined
def _objective_scale(instance: Instance, budget_price: float) -> float:
    """About how large the objective's terms are: the rate, and the penalties that must be paid."""
    scale = budget_price
    for j, penalty in enumerate(instance.penalty):
        if penalty < math.inf:
            covered = coverage(instance.constraints, 1 + j, instance.feasibility.x)
            scale += penalty * shortfall(covered, 1.0)
    return float(max(scale, _SCALE_OF_INCUMBENT * abs(instance.incumbent_value[0]), _LEAST_SCALE))


@allocating
def empty_dual(links: Links, n_rows: int, n_counts: Size) -> Dual:
    """Room for a dual. It takes no `Instance`, as counting references to its arrays is slow."""
    pieces, size = empty_pieces(links, n_counts), len(links.start) - 1
    newton, arrays = make_newton(n_rows + len(pieces.counts)), np.zeros((5, size))
    limits = np.zeros(len(newton.prices))
    return Dual(
        pieces=pieces,
        soft=np.empty(1, SOFT),
        responses=SoftResponses(arrays[0], arrays[1], arrays[2], arrays[3], arrays[4]),
        newton=newton,
        count_prices=newton.prices[n_rows:],
        limits=limits,
        dgradient_dtau=np.zeros(len(limits)),
        bound_prices=np.zeros(len(limits)),
        state=np.zeros(1, STATE),
    )


@routine
def open_rows(instance: Instance, dual: Dual) -> None:
    """Give an empty dual the instance's rows. Its ranges, prices and τ are yet to be set."""
    open_prices(instance.constraints, dual.newton)
    fill(dual.newton.unit[len(instance.constraints.rows) :], 1.0)
    dual.limits[0] = 1.0
    _open_demands(instance, dual.newton, dual.limits)


@routine
def open_root(instance: Instance, dual: Dual) -> None:
    """Make an empty dual that of the whole problem, at first prices that ignore the demands."""
    cap, highs = instance.constraints.cap, dual.responses.scratch
    open_rows(instance, dual)
    fill(highs, cap)
    set_ranges(dual.pieces, instance.links, dual.responses.x, highs)  # x is still 0
    dual.newton.prices[0] = _first_budget_price(dual.pieces, cap, dual.soft[0].x)
    scale, state = _objective_scale(instance, dual.newton.prices[0]), dual.state[0]
    dual.newton.prices[0] = max(dual.newton.prices[0] - instance.power_cost, 0.0)
    in_use = min(len(dual.pieces.size), 2.0 / cap)  # a guess: those with power get half the peak
    state.temperature = _FIRST_TEMPERATURE * scale / in_use
    state.radius, state.bound = scale, math.inf
