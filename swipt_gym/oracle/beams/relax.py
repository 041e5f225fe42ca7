"""Minimises the dual of one branch: Newton's method on the smooth copy, while τ falls."""

import math
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.oracle.beams.dual import Dual, Values, evaluate, make_dual
from swipt_gym.oracle.beams.scaling import Branch, mean_coverages
from swipt_gym.oracle.linalg.newton import plan_step, take_step
from swipt_gym.support.arrays import Floats, Record, Records, record_type
from swipt_gym.support.compiled import allocating, inlined, kernel, routine
from swipt_gym.support.numerics import assign, clip, dot
from swipt_gym.support.stopping import Control, keep_going

# All of these are tuned.
_MOST_STEPS = 300
_MOST_TRIALS = 20  # of a line search
_COOLING = 6.0  # the factor by which τ falls
_FIRST_TEMPERATURE = 0.1  # of the reward that one subcarrier in use may earn
_FIRST_DEMAND_PRICE = 0.3  # of the budget's price, for a beam that is matched to the ER
_REHEATING = 0.1  # of an envelope gap that has been removed
# The Newton decrements, in units of τ, at which τ may fall, and at which the responses are final.
_CENTRED, _CONVERGED = 1.0, 0.003
_BALANCED, _MOST_BALANCING_STEPS = 0.1, 6  # the first in units of τ, for price × gradient
_LEAST_PRICE_STEP = 0.05  # no λ falls to less than this fraction of itself in one step
_WORK_PER_SUBCARRIER = 40  # in the units of `keep_going`

STATE = record_type(
    [
        ("temperature", "f8"),  # τ
        ("radius", "f8"),  # of the trust region, as a change in the price of power
        ("bound", "f8"),  # the least g that was met
        ("uncertainty", "f8"),  # about how far that lies above the dual's minimum
        ("evaluations", "i8"),
    ]
)


class Prices(NamedTuple):
    """Where a relaxation starts, and then where it ended."""

    current: Floats  # (γ, λ, η)
    upper: Floats
    units: Floats  # a change in each that moves the price of power by about 1
    proving: Floats  # those prices, and then each case's ν, at which the bound holds
    state: Records  # one STATE

    @property
    def temperature(self) -> float:
        return float(self.state["temperature"][0])

    def reheated(self, envelope_gap: float) -> "Prices":
        """For a branch that has lost a mix with this gap, so that the prices must move."""
        state = self.state.copy()
        state["temperature"] = max(self.temperature, _REHEATING * envelope_gap)
        state["radius"] = max(state["radius"][0], 0.1 * (self.current / self.units).sum())
        return self._replace(state=state)

    def with_count(self, power: float) -> "Prices":
        """A count's price η on a case of this power is like paying η/power more for power."""
        current, upper, units = map(np.append, self[:3], (0.0, math.inf, power))
        return self._replace(current=current, upper=upper, units=units)

    def without_counts(self, n_ers: int) -> "Prices":
        current, upper, units = (field[: 1 + n_ers] for field in self[:3])
        return self._replace(current=current, upper=upper, units=units)


class Goal(NamedTuple):
    """When to stop."""

    cutoff: float  # at a bound this low, as the branch then holds nothing better than is known
    precision: float  # at an uncertainty of this fraction of the bound, or of 1 if that is more
    gap_fraction: float  # or of this fraction of the bound's excess over the cutoff
    seeks_coverage: bool = False  # whether the objective is the least coverage, and not the reward


def first_prices(branch: Branch, reward_scale: float, highest_prices: Floats) -> Prices:
    """`reward_scale` is roughly the size of the reward, and so of the budget's price."""
    size, n_ers = len(branch.vectors), len(highest_prices)
    units = np.append(1.0, 1.0 / np.maximum(mean_coverages(branch), 1e-100))
    upper = np.append(math.inf if size * branch.cap > 1.0 else 0.0, highest_prices)
    current = (
        reward_scale * units * np.append(1.0, np.full(n_ers, _FIRST_DEMAND_PRICE / (n_ers or 1)))
    )
    temperature = _FIRST_TEMPERATURE * reward_scale / min(size, 2.0 / branch.cap)
    state = np.array([(temperature, reward_scale, math.inf, math.inf, 0)], STATE)
    return Prices(np.minimum(current, 0.5 * upper), upper, units, np.empty(0), state)


@routine
def _evaluate(branch: Branch, prices: Prices, goal: Goal, dual: Dual) -> Values:
    """Evaluate the duals, and keep the prices of the lowest bound."""
    state = prices.state[0]
    values = evaluate(branch, state.temperature, goal.seeks_coverage, dual)
    state.evaluations += 1
    if values.bound < state.bound:
        state.bound = values.bound
        assign(prices.proving[: len(prices.current)], dual.newton.prices)
        for case, own in enumerate(dual.cases):
            prices.proving[len(prices.current) + case] = own.peak_price
    return values


@inlined
def _plan_step(dual: Dual, state: Record) -> float:
    """Returns the step's length. λ must stay above 0, for its barrier."""
    for m in range(1, len(dual.gradient)):
        dual.newton.lower[m] = _LEAST_PRICE_STEP * dual.newton.prices[m]
    return plan_step(dual.newton, state.radius)


@routine
def _search_line(
    branch: Branch, prices: Prices, goal: Goal, dual: Dual, start: Values, length: float
) -> Values:
    """Shorten the planned step until the smooth dual falls, and adapt the trust region."""
    newton, state = dual.newton, prices.state[0]
    first_slope, fraction = dot(newton.gradient, newton.step), 1.0
    for _ in range(_MOST_TRIALS):
        take_step(newton, fraction)
        values = _evaluate(branch, prices, goal, dual)
        slope, rise = dot(newton.gradient, newton.step), values.smooth - start.smooth
        if slope <= 0.0 or rise <= 0.1 * fraction * first_slope or state.bound <= goal.cutoff:
            break
        # The dual is nearly piecewise linear, so go to where the two tangents meet.
        meeting = (fraction * slope - rise) / (slope - first_slope)
        fraction = clip(meeting, 0.02 * fraction, 0.8 * fraction) if meeting > 0.0 else fraction / 4
    if fraction < 1.0:
        state.radius = max(2.0 * fraction * length, 0.1 * state.radius * (length < state.radius))
    elif length > 0.5 * state.radius:
        state.radius *= 4.0
    return values


@allocating
def _cool(branch: Branch, prices: Prices, goal: Goal, dual: Dual) -> Values:
    """Lower τ. The warmer Hessian is kept for one step, as it points along the path of minima."""
    warmer = dual.newton.hessian.copy()
    prices.state[0].temperature /= _COOLING
    values = _evaluate(branch, prices, goal, dual)
    for m in range(len(warmer)):
        assign(dual.newton.hessian[m], warmer[m])
    return values


@routine
def _balance_responses(branch: Branch, prices: Prices, goal: Goal, dual: Dual) -> None:
    """Take whole Newton steps until the responses meet the demands, and not just nearly.

    Where A is nearly singular, they settle much later than the dual's value does.
    """
    newton, state = dual.newton, prices.state[0]
    for _ in range(_MOST_BALANCING_STEPS):
        imbalance = 0.0
        for m in range(len(newton.prices)):
            if newton.prices[m] < newton.upper[m]:
                imbalance = max(imbalance, newton.prices[m] * abs(newton.gradient[m]))
        if imbalance <= _BALANCED * state.temperature:
            return
        take_step(newton, 1.0)
        _evaluate(branch, prices, goal, dual)
        _plan_step(dual, state)


@kernel
def _relax(arrays: Any, price_arrays: Any, numbers: Any, control: Control) -> None:
    branch, prices, goal = Branch(*arrays), Prices(*price_arrays), Goal(*numbers)
    dual, state = make_dual(branch), prices.state[0]
    newton = dual.newton
    assign(newton.prices, prices.current)
    assign(newton.upper, prices.upper)
    assign(newton.unit, prices.units)
    values = _evaluate(branch, prices, goal, dual)
    for _ in range(_MOST_STEPS):
        work = _WORK_PER_SUBCARRIER * len(branch.margins) * len(newton.prices)
        if state.bound <= goal.cutoff or not keep_going(control, work):
            break
        length = _plan_step(dual, state)
        decrement = -dot(newton.gradient, newton.step)
        state.uncertainty = values.smoothing_gap + decrement
        wanted = goal.precision * max(abs(state.bound), 1.0)
        if goal.gap_fraction:
            wanted = max(wanted, goal.gap_fraction * (state.bound - goal.cutoff))
        is_cold = values.smoothing_gap <= wanted
        # At the trust region's edge, the decrement understates what is left to gain.
        strictness = _CONVERGED if is_cold or length >= 0.99 * state.radius else _CENTRED
        if decrement > strictness * state.temperature:
            values = _search_line(branch, prices, goal, dual, values, length)
        elif is_cold:
            _balance_responses(branch, prices, goal, dual)
            break
        else:
            values = _cool(branch, prices, goal, dual)
    assign(prices.current, newton.prices)


def relax(branch: Branch, start: Prices, goal: Goal, control: Control) -> Prices:
    """Lower the bound until the goal is reached. It is true wherever this stops."""
    proving, state = np.zeros(len(start.current) + len(branch.margins)), start.state.copy()
    state["bound"] = math.inf
    prices = start._replace(current=start.current.copy(), proving=proving, state=state)
    _relax(branch[:], prices[:], goal[:], control)  # numba takes plain tuples fastest
    return prices
