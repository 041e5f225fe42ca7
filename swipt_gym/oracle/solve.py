"""`solve`, for each kind of problem and each objective."""

from typing import Any

from numpy.typing import ArrayLike

from swipt_gym.model.beams import AnyProblem, BeamProblem, check_any_problem
from swipt_gym.model.efficiency import (
    AMPLIFIER_EFFICIENCY,
    CIRCUIT_POWER_W,
    Consumption,
    checked_amplifier_efficiency,
    checked_circuit_power,
)
from swipt_gym.model.problem import OpenProblem, check_problem, slots_of
from swipt_gym.model.splitting import SplitProblem
from swipt_gym.oracle.beams.solve import solve_beams
from swipt_gym.oracle.calls import (
    MAX_NODES,
    OPEN_TOLERANCE,
    TOLERANCE,
    checked_request,
    read_request,
    solve_slots,
)
from swipt_gym.oracle.efficiency import solve_efficiency
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.splitting.solve import solve_splits
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError


class _Default(float):
    """A default that can be told from the same number given by the user."""


_UNCHOSEN = _Default(TOLERANCE)


def consumption_for(
    objective: Any, circuit_power_w: Any = None, amplifier_efficiency: Any = None
) -> Consumption | None:
    """None unless the objective is the efficiency. A value of None stands for its default."""
    if isinstance(objective, str) and objective == "efficiency":
        return Consumption(
            CIRCUIT_POWER_W if circuit_power_w is None else checked_circuit_power(circuit_power_w),
            AMPLIFIER_EFFICIENCY
            if amplifier_efficiency is None
            else checked_amplifier_efficiency(amplifier_efficiency),
        )
    if circuit_power_w is not None or amplifier_efficiency is not None:
        raise InputError('circuit_power_w and amplifier_efficiency need objective="efficiency".')
    return None


def check_options(**options: Any) -> None:
    """Those of `solve`, before there is a slot to solve."""
    own = options.pop("circuit_power_w", None), options.pop("amplifier_efficiency", None)
    is_efficiency = consumption_for(options.get("objective"), *own) is not None
    read_request(**options | {"objective": "reward"} if is_efficiency else options)


@checks.known_keywords("option")
def solve(
    problem: AnyProblem,
    *,
    tolerance: float = _UNCHOSEN,
    objective: str = "rate",
    an_share: float | None = None,
    assignment: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
    certificate: bool = False,
    time_limit_s: float | None = None,
    circuit_power_w: float | None = None,
    amplifier_efficiency: float | None = None,
) -> Solution:
    """Find the best allocation for one slot, with a proven upper bound.

    Args:
        problem: the slot.
        tolerance: stop once `Solution.gap` is at most this. With beams or splitting receivers the
            default is 1e-3.
        objective: "rate" maximises the weighted secrecy rate with every demand met, as the
            paper does. "reward" maximises the reward, so its bound holds for every policy.
            "efficiency" maximises the weighted rate less the penalties, per watt drawn.
        an_share: fix α on all subcarriers. A `BeamProblem` does not take it.
        assignment: fix the IR of each subcarrier (−1 for none), (N,). Where the IR would get
            no rate, the allocation shows −1.
        max_nodes: the most nodes to search beyond the root; 0 gives the dual's allocation.
        certificate: also return the proof of the bound, which `verify` checks.
        time_limit_s: stop after about this long, with the status "limit" and a true bound. The
            result then depends on the machine. Compiling does not count.
        circuit_power_w: for the efficiency, what is drawn beside the amplifier; 0.1 by default.
        amplifier_efficiency: for the efficiency, the power sent over what the amplifier draws;
            0.35 by default.

    Examples:
        >>> problem = Scenario.preset("small").sample(1, seed=1)[0]
        >>> best = solve(problem)
        >>> best.status, best.upper_bound - best.rate <= 1e-4 * best.upper_bound
        ('optimal', True)
    """
    consumption = consumption_for(objective, circuit_power_w, amplifier_efficiency)
    request = checked_request(
        OPEN_TOLERANCE
        if tolerance is _UNCHOSEN and isinstance(problem, OpenProblem)
        else tolerance,
        "reward" if consumption else objective,
        an_share,
        assignment,
        max_nodes,
        certificate=certificate,
        time_limit_s=time_limit_s,
    )
    if consumption:
        check_any_problem(problem)
        options = {"an_share": an_share, "assignment": assignment, "max_nodes": max_nodes}
        options |= {"certificate": certificate, "time_limit_s": request.time_limit_s}
        return solve_efficiency(solve, problem, consumption, request.settings.tolerance, options)
    if isinstance(problem, SplitProblem):
        return solve_splits(problem, request)
    if isinstance(problem, BeamProblem):
        return solve_beams(problem, request)
    check_problem(problem)
    return solve_slots(slots_of(problem), request)[0]
