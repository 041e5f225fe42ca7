"""`solve_hedged`: the best single allocation for a set of possible channels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.model.allocation import Allocation, allocation_at, with_matched_code
from swipt_gym.model.packed import Slots
from swipt_gym.model.problem import Problem, check_problem, first_difference, problem_at, slots_of
from swipt_gym.oracle.calls import MAX_NODES, TOLERANCE
from swipt_gym.oracle.hedging.planner import Planner
from swipt_gym.oracle.solve import solve
from swipt_gym.oracle.verdicts import StopReason, checked_bound, relative_gap
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

CODINGS = ("matched", "fixed")
_MOST_SUBCARRIERS = 1024  # each step of the search factors a matrix of this size
_MOST_GAINS = 2**26  # over all draws, which is half a gigabyte for each copy of them


@dataclass(frozen=True, eq=False)
class HedgedSolution:
    """One allocation for all the draws, and a proof of how good it is on them.

    Attributes:
        allocation: within the limits. With `coding="fixed"` it has code rates.
        reward: its mean reward over the draws. On fresh draws it earns a little less.
        upper_bound: no single allocation has a higher mean reward over the draws.
        gap: (upper_bound − reward) / max(|upper_bound|, 1).
        nodes: nodes searched beyond the root.
        action: the action that plays the allocation, if an env was asked.
        stop_reason: "tolerance" if the gap closed; "nodes" at that limit; "duality gap" if the
            problem was too large to branch on by default; "stalled" if the planner broke down, so
            that the bound is true but loose.
    """

    allocation: Allocation
    reward: float
    upper_bound: float
    gap: float
    nodes: int
    action: NDArray[Any] | None = None
    stop_reason: StopReason | None = None


def _solve_certain(
    slots: Slots, coding: str, tolerance: float, max_nodes: int | None
) -> HedgedSolution:
    problem = problem_at(slots, 0)
    if coding == "fixed":
        problem = problem.replace(eavesdroppers="unknown")
    nodes = MAX_NODES if max_nodes is None else max_nodes
    best = solve(problem, objective="reward", tolerance=tolerance, max_nodes=nodes)
    allocation = (
        with_matched_code(problem, best.allocation) if coding == "fixed" else best.allocation
    )
    return HedgedSolution(
        allocation,
        best.reward,
        best.upper_bound,
        best.gap,
        best.nodes,
        stop_reason=best.stop_reason,
    )


def hedge(
    slots: Slots, coding: str, tolerance: float = TOLERANCE, max_nodes: int | None = None
) -> HedgedSolution:
    """`solve_hedged` for slots that are known to share their terms."""
    if np.array_equal(slots.gains[0], slots.gains[-1]) and np.all(slots.gains == slots.gains[0]):
        return _solve_certain(slots, coding, tolerance, max_nodes)
    checks.integer(
        "The number of subcarriers for a hedged plan", slots.gains.shape[2], 1, _MOST_SUBCARRIERS
    )
    planner = Planner(slots, coding, tolerance)
    limit = planner.affordable_nodes if max_nodes is None else max_nodes
    bound = float(checked_bound(planner.search(limit), planner.value, "The hedged plan"))
    gap = relative_gap(bound, planner.value)
    reason: StopReason = "duality gap" if max_nodes is None and not planner.nodes else "nodes"
    if gap <= tolerance or planner.has_stalled:
        reason = "tolerance" if gap <= tolerance else "stalled"
    allocation = allocation_at(planner.allocations, 0)
    return HedgedSolution(allocation, planner.value, bound, gap, planner.nodes, stop_reason=reason)


def check_draws_fit(count: int, n_gains: int) -> None:
    checks.integer("draws × receivers × subcarriers", count * n_gains, 1, _MOST_GAINS)


def _checked_draws(draws: Any) -> Slots:
    listed = list(draws) if isinstance(draws, Iterable) else []
    if not listed:
        raise InputError(f"draws must list at least one Problem, got {checks.shown(draws)}.")
    for problem in listed:
        check_problem(problem)
    gains, terms = slots_of(listed[0])
    check_draws_fit(len(listed), gains.size)
    for number, own in enumerate(map(slots_of, listed)):
        is_same = own.gains.shape == gains.shape and own.terms.tobytes() == terms.tobytes()
        if not is_same and (name := first_difference(listed[number], listed[0])):
            raise InputError(
                f"The draws may differ only in their gains, but draws[{number}] has another {name} "
                "than draws[0]."
            )
    return slots_of(*listed)


@checks.known_keywords("option")
def solve_hedged(
    draws: Iterable[Problem],
    *,
    coding: str = "matched",
    tolerance: float = TOLERANCE,
    max_nodes: int | None = None,
) -> HedgedSolution:
    """Find the one allocation with the best mean reward over the draws, with a proven bound.

    Args:
        draws: equally likely slots that differ only in their gains, from any model.
        coding: "matched" pays each draw's secrecy rate, as the delayed task does. "fixed" also
            picks code rates, and pays as the outage task does.
        tolerance: stop once `gap` is at most this.
        max_nodes: the most nodes to search beyond the root. By default, small problems get
            hundreds and large ones none, so that `gap` then holds the duality gap.

    Examples:
        >>> terms = {"noise_power_w": 1, "total_power_w": 1, "demand_w": 0}
        >>> draws = [Problem([gains], [[0.0, 0.0]], **terms) for gains in ([6.0, 0.0], [0.0, 6.0])]
        >>> solve_hedged(draws).allocation.power_w.round(1).tolist()  # either subcarrier may fade
        [0.5, 0.5]
    """
    checks.one_of("coding", coding, CODINGS)
    tolerance = checks.number("tolerance", tolerance, 1e-9, 1.0)
    if max_nodes is not None:
        checks.integer("max_nodes", max_nodes, 0)
    return hedge(_checked_draws(draws), coding, tolerance, max_nodes)
