"""The moves of a relaxation: along a Newton step, to a lower τ, and afresh from the best prices."""

import math

from swipt_gym.oracle.linalg.newton import plan_step, take_step
from swipt_gym.oracle.relaxation.dual import Dual, evaluate_dual
from swipt_gym.oracle.relaxation.feasibility import is_feasible
from swipt_gym.oracle.relaxation.instance import Instance, cutoff
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import add_scaled, assign, clip, dot

_MOST_TRIALS = 30  # of a line search
# A trial is taken once the slope has risen from its start to between these multiples of it.
_STEEPEST_DESCENT, _STEEPEST_ASCENT = 0.7, -0.5
_BRACKET_MARGIN = 0.01
_RADIUS_GROWTH = 4.0
_COOLING = 5.0
_RESTART_RADIUS = 1e3  # times what is at stake


@routine
def search_line(instance: Instance, dual: Dual, length: float) -> None:
    """Take as much of the planned step as pays, and adapt the trust radius."""
    newton, state = dual.newton, dual.state[0]
    start_value, start_slope = state.smooth, dot(newton.gradient, newton.step)
    near, near_value, near_slope = 0.0, start_value, start_slope
    far, far_value, far_slope = 1.0, math.inf, 0.0
    t = 1.0
    for _ in range(_MOST_TRIALS):
        take_step(newton, t)
        evaluate_dual(instance, dual)
        slope = dot(newton.gradient, newton.step)
        if state.bound <= cutoff(instance):
            return
        if slope <= 0.0 and (t == 1.0 or slope >= _STEEPEST_DESCENT * start_slope):
            break
        if slope > 0.0 and state.smooth < start_value and slope <= _STEEPEST_ASCENT * start_slope:
            break
        if slope <= 0.0:
            near, near_value, near_slope = t, state.smooth, slope
        else:
            far, far_value, far_slope = t, state.smooth, slope
        # The two tangents meet at the kink, if there is just one between them.
        width = far - near
        meeting = (near_value - far_value + far_slope * width) / (far_slope - near_slope)
        inside = clip(meeting, _BRACKET_MARGIN * width, (1.0 - _BRACKET_MARGIN) * width)
        t = near + (inside if meeting > 0.0 else width / 2)
    if t < 1.0:
        state.radius = max(2.0 * t * length, 0.1 * state.radius if length < state.radius else 0.0)
    elif length > 0.5 * state.radius:
        state.radius *= _RADIUS_GROWTH


@inlined
def cool(instance: Instance, dual: Dual) -> None:
    """Lower τ, and move the prices along the tangent of the path of minima."""
    newton, state, rows = dual.newton, dual.state[0], instance.constraints.rows
    change = state.temperature * (1.0 / _COOLING - 1.0)
    for row in range(len(rows)):
        newton.gradient[row] -= change * dot(rows[row], dual.responses.drift)
    add_scaled(newton.gradient, change, dual.drifts)
    plan_step(newton, state.radius)
    take_step(newton, 1.0)
    state.temperature += change
    evaluate_dual(instance, dual)


@inlined
def restart(instance: Instance, dual: Dual) -> None:
    """Go on from the best prices, hot and bold.

    Newton's method can freeze where the dual is nearly flat over a long way, as when the demands
    miss feasibility by 1e-9. The proof of infeasibility points along that way, so follow it.
    """
    newton, state, weights = dual.newton, dual.state[0], instance.feasibility.er_weights
    assign(newton.prices, dual.bound_prices)
    far = math.inf
    for j in range(0 if is_feasible(instance.feasibility) else len(weights)):
        if weights[j] > 0.0:
            far = min(far, (newton.upper[1 + j] - newton.prices[1 + j]) / weights[j])
    far = far if far < math.inf else 0.0
    for j in range(len(weights)):
        newton.prices[1 + j] = min(newton.prices[1 + j] + far * weights[j], newton.upper[1 + j])
    newton.prices[0] += far
    state.temperature = state.bound - instance.incumbent_value[0] + 0.01 * far
    state.radius = _RESTART_RADIUS * (state.temperature + newton.prices[0] + 1.0)
    evaluate_dual(instance, dual)
