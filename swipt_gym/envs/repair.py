"""Repair: moves powers q to the nearest x that meet the demands.

Nearness is the Kullback–Leibler divergence, KL(x, q) = Σ x·ln(x/q) − x + q. In the dual, a
subcarrier answers the price μ with x = min(cap, q·exp(−μ)), and Newton's method finds the prices.

Where no powers meet the demands, `repair="closest"` minimises instead

    Σ (penalty / typical penalty)·shortfall + _KL_WEIGHT·KL(x, q).

That is the same dual, with a ceiling on each ER's price. The typical penalty is the mean over the
shortfalls that are left, so the second term costs the same fraction whatever the penalties are.
"""

import math

import numpy as np

from swipt_gym.model.formulas import harvested_power, most_received, shortfall
from swipt_gym.model.packed import Slot, Terms, unpack
from swipt_gym.model.scoring import harvest_at
from swipt_gym.oracle.linalg.newton import Newton, make_newton, plan_step, take_step
from swipt_gym.oracle.relaxation.constraints import (
    Constraints,
    blend_until_met,
    coverage,
    keep_within_limits,
    least_coverage,
    open_prices,
    power_prices,
    scale_constraints,
    set_derivatives,
)
from swipt_gym.oracle.relaxation.feasibility import check_feasibility, is_feasible
from swipt_gym.oracle.tolerances import FEASIBLE_COVERAGE
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, kernel, routine
from swipt_gym.support.numerics import assign, dot, fill, largest, scale
from swipt_gym.support.stopping import endless_control

# Of equal power. No price could wake a subcarrier at exactly zero, and a demand may need it.
FLOOR = 1e-6
# Tuned. It leaves the penalty about 2% above its least. A smaller weight takes many more steps,
# and gives up more rate than it saves in penalty.
_KL_WEIGHT = 0.01
# The typical penalty starts as the largest, and is lowered while it falls below this fraction.
_NEAR_TYPICAL, _MOST_RESCALINGS = 0.8, 6
# The last few percent of a saturating harvester's output cost more power than all the rest.
_WORTHWHILE_OUTPUT = 0.95
# The largest miss of the budget or of a demand, as a fraction, at which Newton's method stops.
_EXACT, _NEAR = 1e-11, 1e-8
_MOST_STEPS = 200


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
    """How far x is from keeping each row, and from exactly meeting those with a price.

    A row whose price is at its ceiling need not be kept.
    """
    worst = 0.0
    for row in range(len(newton.prices)):
        slack, price = newton.gradient[row], newton.prices[row]
        worst = max(worst, slack if price > 0.0 else 0.0)
        worst = max(worst, -slack if price < newton.upper[row] else 0.0)
    return worst


@allocating
def _project(
    constraints: Constraints, ceilings: Floats, tolerance: float, x: Floats, er_prices: Floats
) -> None:
    """Turn q into x in place, by Newton's method on the dual with a backtracking line search."""
    log_q, sensitivity = np.empty(len(x)), np.empty(len(x))
    floor = FLOOR * min(constraints.cap, 1.0 / len(x))
    for n in range(len(x)):
        log_q[n] = math.log(max(x[n], floor))
    newton = make_newton(len(constraints.rows))
    open_prices(constraints, newton)
    for j in range(len(ceilings)):
        newton.upper[1 + j] = min(newton.upper[1 + j], ceilings[j])
    radius = 4.0
    value = _dual(constraints, newton, log_q, x, sensitivity)
    for _ in range(_MOST_STEPS):
        if _residual(newton) <= tolerance:
            break
        length = plan_step(newton, radius)
        start, slope, t = value, dot(newton.gradient, newton.step), 2.0
        while t == 2.0 or (value > start + 0.1 * t * slope + 1e-13 * length + 1e-14 and t > 1e-9):
            t *= 0.5
            take_step(newton, t)
            value = _dual(constraints, newton, log_q, x, sensitivity)
        radius = max(2.0 * t * length, 1e-3) if t < 1.0 else max(radius, 3.0 * length)
    keep_within_limits(x, constraints.cap)
    for j in range(len(er_prices)):
        er_prices[j] = newton.prices[1 + j] / newton.unit[1 + j]


@routine
def _write_watts(slot: Slot, x: Floats, power: Floats) -> None:
    for n in range(len(x)):
        power[n] = min(x[n] * slot.budget, slot.peak)


@routine
def _weighted_shortfall(slot: Slot, weights: Floats, power: Floats) -> float:
    result = 0.0
    for j in range(len(weights)):
        result += weights[j] * shortfall(harvest_at(slot, j, power), slot.demand[j])
    return result


@allocating
def _come_close(gains: Floats, terms: Floats, x: Floats, power: Floats, er_prices: Floats) -> None:
    """Move the powers towards the least penalty. With no penalties, the ERs count alike.

    The rows take each harvester for linear up to its demand. A saturating one cannot follow that
    far, so it is asked for less; and the move is kept only if it lowers the true penalty.
    """
    slot, aim = unpack(gains, terms), unpack(gains, terms.copy())
    weights, ceilings = np.ones(len(er_prices)), np.zeros(len(er_prices))
    for j in range(len(weights)):
        if largest(slot.penalty) > 0.0:
            weights[j] = slot.penalty[j] / largest(slot.penalty)
        most = harvested_power(slot, j, most_received(slot, j))
        if len(slot.curves) and most < slot.demand[j]:
            aim.demand[j] = _WORTHWHILE_OUTPUT * most
        if aim.demand[j] > 0.0:
            ceilings[j] = weights[j] * aim.demand[j] / slot.demand[j] / _KL_WEIGHT
    constraints, asked, typical = scale_constraints(aim, 1.0), x.copy(), 1.0
    are_charged = np.sign(weights)
    for _ in range(_MOST_RESCALINGS):
        assign(x, asked)
        _project(constraints, ceilings, _NEAR, x, er_prices)
        _write_watts(slot, x, x)
        missing = _weighted_shortfall(slot, are_charged, x)
        mean = _weighted_shortfall(slot, weights, x) / missing
        if not 0.0 < mean < _NEAR_TYPICAL * typical:
            break
        # In steps, so that it does not follow small changes in q, as repair's gradient assumes.
        mean = _NEAR_TYPICAL ** round(math.log(mean) / math.log(_NEAR_TYPICAL))
        scale(ceilings, typical / mean)
        typical = mean
    if _weighted_shortfall(slot, weights, x) < _weighted_shortfall(slot, weights, power):
        assign(power, x)


@kernel
def repair_batch(
    gains: Floats, terms: Floats, power: Floats, comes_close: bool, er_prices: Floats
) -> None:
    """Repair `power` in place. Where no powers meet the demands, it stays unless `comes_close`.

    `er_prices` gets how hard each ER pulled: repair multiplied the power of a subcarrier with that
    ER's mean gain by exp(price), before the budget and the peak held it back.
    """
    x, control = np.empty(power.shape[1]), endless_control()
    no_ceilings = np.empty(0)
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        constraints = scale_constraints(slot, 1.0)
        fill(er_prices[row], 0.0)
        for n in range(len(x)):
            x[n] = power[row, n] / slot.budget
        if least_coverage(constraints, x) >= FEASIBLE_COVERAGE:
            continue
        feasibility = check_feasibility(constraints, control)
        if is_feasible(feasibility):
            _project(constraints, no_ceilings, _EXACT, x, er_prices[row])
            blend_until_met(
                constraints, x, feasibility.x, FEASIBLE_COVERAGE, 0.5 + 0.5 * FEASIBLE_COVERAGE
            )
            _write_watts(slot, x, power[row])
        elif comes_close:
            _come_close(gains[row], terms[row], x, power[row], er_prices[row])


@kernel
def write_coverages(gains: Floats, terms: Floats, power: Floats, coverages: Floats) -> None:
    """What these powers deliver to each ER, over what would meet its demand."""
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        constraints = scale_constraints(slot, 1.0)
        for j in range(len(slot.demand)):
            coverages[row, j] = coverage(constraints, 1 + j, power[row]) / slot.budget


def repair_rows(
    rows: Floats, needed: Floats, penalty: Floats, cap: Floats, asked: Floats, comes_close: bool
) -> Floats:
    """Repair for a budget of 1 and linear demands, rows·x ≥ needed. Returns the powers x, (B, N).

    `rows` is (B, K2, N), `needed` and `penalty` are (B, K2), and the peak `cap` is (B,).
    """
    terms = Terms(
        noise=1.0,
        budget=1.0,
        peak=cap,
        eavesdroppers=0,
        weights=np.empty(0),  # repair does not look at the IRs
        demand=needed,
        efficiency=np.ones(1),
        penalty=penalty,
    )
    power = np.ascontiguousarray(asked / np.maximum(asked.sum(axis=1, keepdims=True), 1.0))
    unused_prices = np.empty(needed.shape)
    repair_batch(np.ascontiguousarray(rows), terms.packed(), power, comes_close, unused_prices)
    return power
