"""Moves powers q to the nearest x that meet the demands: min Σ x·ln(x/q) − x + q.

In the dual, a subcarrier answers the price μ with x = min(cap, q·exp(−μ)), and Newton's method
finds the prices.
"""

import math

import numpy as np

from swipt_gym.model.packed import unpack
from swipt_gym.oracle.linalg.newton import Newton, make_newton, plan_step, take_step
from swipt_gym.oracle.relaxation.constraints import (
    MET,
    Constraints,
    blend_until_met,
    keep_within_limits,
    least_coverage,
    open_prices,
    power_prices,
    scale_constraints,
    set_derivatives,
)
from swipt_gym.oracle.relaxation.feasibility import check_feasibility, is_feasible
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, kernel, routine
from swipt_gym.support.numerics import dot, scale
from swipt_gym.support.stopping import endless_control

# Of equal power. No price could wake a subcarrier at exactly zero, and a demand may need it.
FLOOR = 1e-6


@routine
def _dual(
    constraints: Constraints, newton: Newton, log_q: Floats, x: Floats, sensitivity: Floats
) -> float:
    power_prices(constraints, newton.prices, x)
    cap, log_cap = constraints.cap, math.log(constraints.cap)
    value = dot(constraints.limits, newton.prices)
    for n in range(len(x)):
        exponent = log_q[n] - x[n]
        x[n] = cap if exponent >= log_cap else math.exp(exponent)
        sensitivity[n] = 0.0 if exponent >= log_cap else x[n]
        value += x[n] + cap * max(exponent - log_cap, 0.0)
    set_derivatives(constraints.rows, constraints.limits, x, sensitivity, newton)
    return value


@routine
def _residual(newton: Newton) -> float:
    """How far x is from keeping each row, and from exactly meeting those with a price."""
    worst = 0.0
    for row in range(len(newton.prices)):
        slack = newton.gradient[row]
        worst = max(worst, abs(slack) if newton.prices[row] > 0.0 else -slack)
    return worst


@allocating
def _project(constraints: Constraints, x: Floats) -> None:
    log_q, sensitivity = np.empty(len(x)), np.empty(len(x))
    floor = FLOOR * min(constraints.cap, 1.0 / len(x))
    for n in range(len(x)):
        log_q[n] = math.log(max(x[n], floor))
    newton = make_newton(len(constraints.rows))
    open_prices(constraints, newton)
    radius = 4.0
    value = _dual(constraints, newton, log_q, x, sensitivity)
    for _ in range(200):
        if _residual(newton) <= 1e-11:
            return
        length = plan_step(newton, radius)
        start, slope, t = value, dot(newton.gradient, newton.step), 2.0
        while t == 2.0 or (value > start + 0.1 * t * slope + 1e-13 * length + 1e-14 and t > 1e-9):
            t *= 0.5
            take_step(newton, t)
            value = _dual(constraints, newton, log_q, x, sensitivity)
        radius = max(2.0 * t * length, 1e-3) if t < 1.0 else max(radius, 3.0 * length)


@kernel
def repair_batch(gains: Floats, terms: Floats, power: Floats) -> None:
    """Repair in place. Powers stay as they are if they meet the demands, or if none do."""
    x, control = np.empty(power.shape[1]), endless_control()
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        constraints = scale_constraints(slot, 1.0)
        for n in range(len(x)):
            x[n] = power[row, n] / slot.budget
        if least_coverage(constraints, x) >= MET:
            continue
        feasibility = check_feasibility(constraints, control)
        if is_feasible(feasibility):
            _project(constraints, x)
            keep_within_limits(x, constraints.cap)
            blend_until_met(constraints, x, feasibility.x, MET, 0.5 + 0.5 * MET)
            scale(x, slot.budget)
            for n in range(len(x)):
                power[row, n] = min(x[n], slot.peak)
