"""Minimises the dual of one node: Newton steps on the smooth copy, as τ falls."""

import math
from typing import NamedTuple

from swipt_gym.oracle.linalg.newton import plan_step, take_step
from swipt_gym.oracle.relaxation.constraints import power_prices
from swipt_gym.oracle.relaxation.dual import Dual, evaluate_dual
from swipt_gym.oracle.relaxation.feasibility import is_feasible
from swipt_gym.oracle.relaxation.instance import Model, allowance, cutoff, offer
from swipt_gym.oracle.relaxation.links import rate_at
from swipt_gym.oracle.relaxation.pieces import option_of
from swipt_gym.support.arrays import Flag
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import assign, dot

_MAX_EVALUATIONS = 300  # before each restart
_RESTARTS = 2
_COOLING = 5.0
_BRANCH_AT = 0.3  # branch once relaxing further could close at most this share of a node's gap


class Tear(NamedTuple):
    """Where a soft choice promises more rate than its mean power gets."""

    subcarrier: int  # the worst one, or −1
    sag: float  # its promise less its rate
    total_sag: float


@routine
def _find_tear(model: Model, dual: Dual) -> Tear:
    menus, links = dual.menus, model.links
    worst, most, total = -1, 0.0, 0.0
    for n in range(len(menus.low)):
        promised, heaviest = 0.0, 0.0
        for depth in range(menus.size[n]):
            option = option_of(menus, n, depth)
            promised, heaviest = promised + option.mix * option.rate, max(heaviest, option.mix)
        if heaviest < 1.0:
            sag = promised - rate_at(links, n, dual.responses.x[n])
            total += max(sag, 0.0)
            if sag > most:
                worst, most = n, sag
    return Tear(worst, most, total)


@routine
def _offer_responses(model: Model, dual: Dual) -> None:
    """Offer the powers that the planned step predicts: they meet the binding rows exactly."""
    responses, step = dual.responses, dual.newton.step
    x = responses.scratch
    power_prices(model.constraints, step, x)
    for n in range(len(x)):
        x[n] = responses.x[n] - responses.give[n] * x[n] - responses.count_give[n] * step[-1]
    offer(model, x)


@routine
def _search_line(model: Model, dual: Dual, length: float) -> None:
    """Take as much of the planned step as pays, and adapt the trust radius."""
    newton, state = dual.newton, dual.state[0]
    start_value, start_slope = state.smooth, dot(newton.gradient, newton.step)
    near, near_value, near_slope = 0.0, start_value, start_slope
    far, far_value, far_slope = 1.0, math.inf, 0.0
    t = 1.0
    for _ in range(30):
        take_step(newton, t)
        evaluate_dual(model, dual)
        slope = dot(newton.gradient, newton.step)
        if state.bound <= cutoff(model):
            return
        if slope <= 0.0 and (t == 1.0 or slope >= 0.7 * start_slope):
            break
        if slope > 0.0 and state.smooth < start_value and slope <= -0.5 * start_slope:
            break
        if slope <= 0.0:
            near, near_value, near_slope = t, state.smooth, slope
        else:
            far, far_value, far_slope = t, state.smooth, slope
        # The two tangents meet at the kink, if there is just one between them.
        width = far - near
        meeting = (near_value - far_value + far_slope * width) / (far_slope - near_slope)
        t = near + (min(max(meeting, 0.01 * width), 0.99 * width) if meeting > 0.0 else width / 2)
    if t < 1.0:
        state.radius = max(2.0 * t * length, 0.1 * state.radius if length < state.radius else 0.0)
    elif length > 0.5 * state.radius:
        state.radius *= 4.0


@inlined
def _cool(model: Model, dual: Dual) -> None:
    """Lower τ, and move the prices along the tangent of the path of minima."""
    newton, state, rows = dual.newton, dual.state[0], model.constraints.rows
    change = state.temperature * (1.0 / _COOLING - 1.0)
    for row in range(len(rows)):
        newton.gradient[row] -= change * dot(rows[row], dual.responses.drift)
    newton.gradient[-1] -= change * state.count_drift
    plan_step(newton, state.radius)
    take_step(newton, 1.0)
    state.temperature += change
    evaluate_dual(model, dual)


@inlined
def _settle(model: Model, dual: Dual) -> Tear:
    """Converge at this τ. The soft choices, which branching reads, settle later than the bound."""
    newton, state = dual.newton, dual.state[0]
    for _ in range(8):
        length = plan_step(newton, state.radius)
        if -dot(newton.gradient, newton.step) <= 1e-5 * state.temperature:
            break
        _search_line(model, dual, length)
    plan_step(newton, state.radius)
    _offer_responses(model, dual)
    return _find_tear(model, dual)


@inlined
def _is_centred(dual: Dual, decrement: float, length: float, leniency: float) -> bool:
    """Whether the smooth dual is near enough to its minimum for τ to fall."""
    state = dual.state[0]
    if length >= 0.99 * state.radius:  # the model would have gone further
        return bool(decrement <= leniency * 1e-3 * state.temperature)
    return bool(decrement <= leniency * max(0.3 * state.temperature, 0.1 * state.spread))


@inlined
def _would_branch(model: Model, dual: Dual, slack: float) -> bool:
    return bool(slack <= _BRANCH_AT * (dual.state[0].bound - cutoff(model)))


@inlined
def _restart(model: Model, dual: Dual) -> None:
    """Go on from the best prices, hot and bold.

    Newton's method can freeze where the dual is nearly flat over a long way, as when the demands
    miss feasibility by 1e-9. The proof of infeasibility points along that way, so follow it.
    """
    newton, state, weights = dual.newton, dual.state[0], model.anchor.er_weights
    assign(newton.prices, dual.bound_prices)
    far = math.inf
    for j in range(0 if is_feasible(model.anchor) else len(weights)):
        if weights[j] > 0.0:
            far = min(far, (newton.upper[1 + j] - newton.prices[1 + j]) / weights[j])
    far = far if far < math.inf else 0.0
    for j in range(len(weights)):
        newton.prices[1 + j] = min(newton.prices[1 + j] + far * weights[j], newton.upper[1 + j])
    newton.prices[0] += far
    state.temperature = state.bound - model.best_value[0] + 0.01 * far
    state.radius = 1e3 * (state.temperature + newton.prices[0] + 1.0)
    evaluate_dual(model, dual)


@routine
def relax(model: Model, dual: Dual, precisely: Flag) -> Tear:
    """Lower the bound until it proves nothing better is here, or until only branching can.

    `precisely` asks for the dual's minimum to within the tolerance even then, and for soft
    choices that are true to it.
    """
    newton, state = dual.newton, dual.state[0]
    last, restarts = state.evaluations + _MAX_EVALUATIONS, 0
    state.bound = math.inf
    evaluate_dual(model, dual)
    while state.bound > cutoff(model):
        length = plan_step(newton, state.radius)
        decrement = -dot(newton.gradient, newton.step)
        slack = state.spread + decrement  # about how far the bound is from the dual's minimum
        centred = _is_centred(dual, decrement, length, 1e-6 if restarts else 1.0)
        precise = slack <= 0.5 * allowance(model, state.bound)
        stuck = state.evaluations >= last or not slack > 1e-14 * abs(state.smooth)
        if stuck or (
            centred and (precise or (not precisely and _would_branch(model, dual, slack)))
        ):
            _offer_responses(model, dual)
            if state.bound <= cutoff(model):
                break
            tear = _find_tear(model, dual)
            least_sag = 0.1 * allowance(model, state.bound)
            is_torn = tear.total_sag > max(slack, least_sag)
            if is_torn and (stuck or precise or _would_branch(model, dual, slack)):
                if stuck or not precisely:
                    return tear
                tear = _settle(model, dual)
                if tear.total_sag > least_sag:
                    return tear
                continue  # settling moved the prices, and the tear was an artefact
            if stuck:
                if restarts == _RESTARTS:
                    return tear
                last, restarts = state.evaluations + _MAX_EVALUATIONS, restarts + 1
                _restart(model, dual)
                continue
        if centred and decrement < state.spread:
            _cool(model, dual)
        else:
            _search_line(model, dual, length)
    return Tear(-1, 0.0, 0.0)
