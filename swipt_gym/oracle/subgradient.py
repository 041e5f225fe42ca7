"""The paper's Algorithm 1: best responses, then a projected subgradient step on the prices."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.allocation import LIMIT_TOLERANCE, MET_SHORTFALL
from swipt_gym.model.packed import Allocations, unpack
from swipt_gym.model.problem import Problem, check_problem, slots_of
from swipt_gym.oracle import report as reports
from swipt_gym.oracle.calls import TOLERANCE, assignment_for, read_request
from swipt_gym.oracle.linalg.newton import take_step
from swipt_gym.oracle.relaxation.constraints import least_coverage
from swipt_gym.oracle.relaxation.dual import Dual, empty_dual, evaluate_dual, open_root
from swipt_gym.oracle.relaxation.instance import (
    Instance,
    Settings,
    cutoff,
    make_instance,
    try_incumbent,
)
from swipt_gym.oracle.solution import Solution, solution_fields
from swipt_gym.oracle.verdicts import AT_DUALITY_GAP, STALLED
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import kernel, routine
from swipt_gym.support.numerics import assign, total
from swipt_gym.support.stopping import Control, interruptibly, keep_going

_PATIENCE = 200  # steps without a better bound before the step size is halved; tuned
_LEAST_STEP_FACTOR = 1e-5  # below this, the prices count as settled
_COLUMNS = ("dual_value", "best_objective", "total_power_w", "max_shortfall", "budget_price")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SubgradientSolution(Solution):
    """A `Solution` from Algorithm 1.

    The algorithm's iterates may break the budget or miss a demand. `allocation` is the best of
    them after scaling into the budget and blending towards powers that meet the demands.
    If a gap is left, `stop_reason` is "duality gap" where the prices settled, and "stalled"
    where the iterations ran out.

    Attributes:
        history: a record array with a row per iteration: `dual_value`, `best_objective`,
            `budget_price`, `demand_prices`, and the raw iterate's `total_power_w` and
            `max_shortfall`.
        last_power_w: the last iterate's powers, untouched.
        last_iterate_feasible: whether those keep the budget and meet the demands.
    """

    history: np.recarray[Any, Any]
    last_power_w: Floats
    last_iterate_feasible: bool


@routine
def _polyak_step(instance: Instance, dual: Dual, excess: float) -> None:
    """Step each price by excess·unit²·gradient / ‖unit·gradient‖², and project."""
    newton, norm = dual.newton, 0.0
    for r in range(len(newton.prices)):
        slope, price = newton.gradient[r], newton.prices[r]
        held = price <= newton.lower[r] if slope > 0.0 else price >= newton.upper[r]
        newton.step[r] = 0.0 if held else -slope * newton.unit[r] ** 2
        norm -= slope * newton.step[r]
    assign(newton.origin, newton.prices)
    take_step(newton, excess / norm if norm > 0.0 else 0.0)


@routine
def _iterate(instance: Instance, dual: Dual, history: Floats) -> int:
    """Run until the gap closes, the prices settle or `history` is full; return its length."""
    state, x, prices = dual.state[0], dual.responses.x, dual.newton.prices
    state.temperature = 1e-100  # hard choices, as in the paper
    step_factor, stalled, iteration = 1.0, 0, 0
    while True:
        earlier_bound = state.bound
        evaluate_dual(instance, dual)
        assign(dual.responses.scratch, x)
        try_incumbent(instance, dual.responses.scratch)
        row = history[iteration]
        row[0], row[1], row[2] = state.smooth, instance.incumbent_value[0], total(x)
        row[3] = max(0.0, 1.0 - least_coverage(instance.constraints, x))
        assign(row[4:], prices)
        iteration += 1
        stalled = 0 if state.bound < earlier_bound else stalled + 1
        if stalled == _PATIENCE:
            step_factor, stalled = step_factor / 2.0, 0
        settled = step_factor < _LEAST_STEP_FACTOR or state.bound <= cutoff(instance)
        if settled or iteration == len(history) or not keep_going(instance.control, 2 * len(x)):
            return iteration
        _polyak_step(instance, dual, step_factor * (state.smooth - instance.incumbent_value[0]))


@kernel
def _run_algorithm(
    arrays: tuple[Floats, Floats],
    options: tuple[float, bool, float, int, bool],
    fixed_assignment: Ints,
    results: tuple[Ints, Floats, Floats, Floats],
    history: Floats,
    control: Control,
) -> tuple[int, Floats]:
    slot, settings = unpack(arrays[0][0], arrays[1][0]), Settings(*options)
    instance = make_instance(slot, settings, fixed_assignment, control)
    dual = empty_dual(instance.links, 1 + len(slot.demand), np.int64(0))
    open_root(instance, dual)
    iterations, (assignment, power, an_share, report) = _iterate(instance, dual, history), results
    reports.write_dual(slot, dual.state[0].bound, dual.bound_prices, report)
    reports.write_allocation(slot, instance, assignment[0], power[0], an_share[0], report)
    stop = STALLED if iterations == len(history) else AT_DUALITY_GAP
    reports.write_verdict(instance, settings.demands_are_hard, stop, report)
    return iterations, dual.responses.x


def _in_watts(problem: Problem, scaled: Floats) -> np.recarray[Any, Any]:
    dtype = [(name, "f8") for name in _COLUMNS] + [("demand_prices", "f8", (problem.n_ers,))]
    history = np.recarray(len(scaled), dtype)
    for column, name in enumerate(_COLUMNS):
        history[name] = scaled[:, column]
    history["total_power_w"] *= problem.total_power_w
    history["budget_price"] /= problem.total_power_w
    demand = np.where(problem.demand_w > 0, problem.demand_w, np.inf)
    history["demand_prices"] = scaled[:, len(_COLUMNS) :] / demand
    return history


@checks.known_keywords("option")
def solve_subgradient(
    problem: Problem,
    *,
    tolerance: float = TOLERANCE,
    objective: str = "rate",
    max_iterations: int = 10_000,
    an_share: float | None = None,
    assignment: ArrayLike | None = None,
) -> SubgradientSolution:
    """The paper's Algorithm 1, with the corrected coefficients. `solve` is faster and exact.

    The paper leaves the step sizes open. These are Polyak's, aimed at the best objective so far
    and halved whenever the bound stalls, so they need no tuning. `tolerance`, `objective`,
    `an_share` and `assignment` are as in `solve`.

    Examples:
        >>> problem = Problem([[3.0]], [[0.0]], noise_power_w=1, total_power_w=1, demand_w=0)
        >>> print(round(solve_subgradient(problem).rate, 3))  # log2(1 + 3)
        2.0
    """
    check_problem(problem)
    request = read_request(tolerance, objective, an_share, assignment)
    checks.integer("max_iterations", max_iterations, 1, 10**7)
    allocations = Allocations.empty(1, problem.n_subcarriers)
    figures = reports.empty_reports(1, problem.n_ers)
    scaled = np.empty((max_iterations, len(_COLUMNS) + problem.n_ers))
    iterations, last = interruptibly(
        partial(
            _run_algorithm,
            slots_of(problem)[:],
            request.settings[:],
            assignment_for(slots_of(problem), request),
            (*allocations.sent, figures[0]),
            scaled,
        )
    )
    reports.check_bounds(figures)
    history = _in_watts(problem, scaled[:iterations])
    feasible = last.sum() <= 1 + LIMIT_TOLERANCE and history.max_shortfall[-1] <= MET_SHORTFALL
    return SubgradientSolution(
        **solution_fields(allocations, figures, 0),
        history=history,
        last_power_w=last * problem.total_power_w,
        last_iterate_feasible=bool(feasible),
    )
