"""The three moves of `relax`: along a Newton step, to a lower temperature, and to a fresh start.

Each move ends with the dual evaluated at its new prices.
"""

import math

from swipt_gym.oracle.linalg.newton import plan_step, take_step
from swipt_gym.oracle.relaxation.dual import Dual, evaluate_dual
from swipt_gym.oracle.relaxation.feasibility import is_feasible
from swipt_gym.oracle.relaxation.instance import Instance, cutoff
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import add_scaled, assign, clip, dot

# All of these are tuned.
_MOST_TRIALS = 30  # in one line search
# Wolfe's curvature condition: a trial is taken if its slope lies between these multiples of the
# slope at the start, which is negative.
_STEEPEST_DESCENT, _STEEPEST_ASCENT = 0.7, -0.5
_BRACKET_MARGIN = 0.01  # a trial keeps this fraction of the bracket clear of either end
# The trust radius grows by the first factor after a full step of at least half its size. After a
# shortened step it becomes twice the distance moved, but shrinks by at most the second factor if it
# had not limited that step.
_RADIUS_GROWTH, _MOST_RADIUS_SHRINKAGE = 4.0, 0.1
_COOLING = 5.0  # each fall divides τ by this
_RESTART_RADIUS = 1e3  # times the scale of the prices, so that it does not hold the first step back
_RESTART_HEAT = 0.01  # a restart adds this fraction of its jump in the prices to τ


@routine
def search_line(instance: Instance, dual: Dual, length: float) -> None:
    """Go a fraction t of the planned step, whose size is `length`, and adapt the trust radius.

    It tries t = 1 first. If that passes the minimum, it narrows a bracket from `near`, where the
    smooth dual still falls, to `far`, where it rises. The length and the radius are about the most
    that the step in any one price moves a subcarrier's price of power.
    """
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
        # At a low τ the dual is nearly piecewise linear. So try where the tangents at the two ends
        # meet, which is the minimum if there is just one kink between them.
        width = far - near
        meeting = (near_value - far_value + far_slope * width) / (far_slope - near_slope)
        inside = clip(meeting, _BRACKET_MARGIN * width, (1.0 - _BRACKET_MARGIN) * width)
        t = near + (inside if meeting > 0.0 else width / 2)
    if t < 1.0:
        least = _MOST_RADIUS_SHRINKAGE * state.radius if length < state.radius else 0.0
        state.radius = max(2.0 * t * length, least)
    elif length > 0.5 * state.radius:
        state.radius *= _RADIUS_GROWTH


@inlined
def cool(instance: Instance, dual: Dual) -> None:
    """Lower τ, and move the prices to where the new minimum is predicted to be.

    The prediction is a Newton step for the gradient at the new τ, taken to first order:
    gradient + Δτ·d gradient/dτ. So the prices follow the tangent of the path of minima.
    """
    newton, state, rows = dual.newton, dual.state[0], instance.constraints.rows
    change = state.temperature * (1.0 / _COOLING - 1.0)
    # The subcarriers' part of d gradient/dτ comes first, and then that of the counts and harvests.
    for row in range(len(rows)):
        newton.gradient[row] -= change * dot(rows[row], dual.responses.dx_dtau)
    add_scaled(newton.gradient, change, dual.dgradient_dtau)
    plan_step(newton, state.radius)
    take_step(newton, 1.0)
    state.temperature += change
    evaluate_dual(instance, dual)


@inlined
def restart(instance: Instance, dual: Dual) -> None:
    """Restart from the best prices so far, at a high temperature and with a wide trust radius.

    Newton's method can stall where the dual is nearly flat over a long way, as when the demands
    miss feasibility by 1e-9. The proof of infeasibility, y, points along that way. So in an
    infeasible slot the demands' prices first jump by a multiple of y, until one reaches its
    penalty. As y (`er_weights`) sums to 1, the budget's price offsets them by rising by that same
    multiple.
    """
    newton, state, weights = dual.newton, dual.state[0], instance.feasibility.er_weights
    assign(newton.prices, dual.bound_prices)
    jump = math.inf
    for j in range(0 if is_feasible(instance.feasibility) else len(weights)):
        if weights[j] > 0.0:
            jump = min(jump, (newton.upper[1 + j] - newton.prices[1 + j]) / weights[j])
    jump = jump if jump < math.inf else 0.0
    for j in range(len(weights)):
        newton.prices[1 + j] = min(newton.prices[1 + j] + jump * weights[j], newton.upper[1 + j])
    newton.prices[0] += jump
    state.temperature = state.bound - instance.incumbent_value[0] + _RESTART_HEAT * jump
    state.radius = _RESTART_RADIUS * (state.temperature + newton.prices[0] + 1.0)
    evaluate_dual(instance, dual)
