"""`solve_episode`: a plan for an episode with batteries, and a proven bound on any plan."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.allocation import Allocation
from swipt_gym.model.problem import Problem, check_problem, slots_of
from swipt_gym.oracle.calls import TOLERANCE
from swipt_gym.oracle.verdicts import StopReason, checked_bound, relative_gap
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError
from swipt_gym.tasks.battery import dynamics
from swipt_gym.tasks.battery.episode_bound import bound_episode
from swipt_gym.tasks.battery.plans import best_plan

_SHARED = ("n_irs", "n_ers", "n_subcarriers", "demand_w", "penalty", "harvester")


@dataclass(frozen=True, eq=False)
class EpisodeSolution:
    """A plan that knows all of an episode's channels, and a proof of how good it is.

    Attributes:
        allocations: the plan, one per slot.
        rewards: what each earns when they are played in turn, (T,).
        battery: the levels after each slot, (T, K2).
        upper_bound: no plan, and so no policy, has a higher sum of rewards.
        gap: (upper_bound − Σ rewards) / max(|upper_bound|, 1).
        budget_prices: γ per watt, at which `upper_bound` holds, (T,). With non-linear harvesters,
            it holds after branching on each slot.
        demand_prices: λ per watt, likewise, (T, K2).
        stop_reason: "tolerance" if the gap closed; "duality gap" if the dual is at its minimum and
            a gap is left; "stalled" if the dual ran out of steps, so that the bound is loose.
    """

    allocations: tuple[Allocation, ...]
    rewards: Floats
    battery: Floats
    upper_bound: float
    gap: float
    budget_prices: Floats
    demand_prices: Floats
    stop_reason: StopReason | None = None


def _checked_episode(problems: Any) -> list[Problem]:
    listed = list(problems) if isinstance(problems, Iterable) else []
    if not listed:
        raise InputError(f"problems must list at least one Problem, got {checks.shown(problems)}.")
    for t, problem in enumerate(listed):
        check_problem(problem)
        for name in _SHARED:
            own, first = getattr(problem, name), getattr(listed[0], name)
            if not np.array_equal(own, first):
                raise InputError(
                    f"problems[{t}] has {name} = {own}, but problems[0] has {first}. The slots of "
                    f"an episode share {', '.join(_SHARED)}."
                )
    return listed


def solve_episode(
    problems: Iterable[Problem],
    *,
    battery_slots: float = dynamics.CAPACITY,
    levels: ArrayLike = 0.0,
    tolerance: float = TOLERANCE,
) -> EpisodeSolution:
    """Plan an episode in which the ERs store energy, with all its channels known.

    Args:
        problems: the slots in turn, with their full demands.
        battery_slots: the batteries' capacity, in units of one slot's demand.
        levels: before the first slot, in the same units; one number or one per ER.
        tolerance: about how near, relatively, the bound comes to the dual's minimum. `gap` also
            holds the duality gap. Only slots with non-linear harvesters are branched on, and their
            prices are sought to about 1e-3.
    """
    slots, capacity = _checked_episode(problems), dynamics.checked_capacity(battery_slots)
    first = checks.per_receiver("levels", levels, slots[0].n_ers, "ER", capacity)
    tolerance = checks.number("tolerance", tolerance, 1e-9, 1)
    bound = bound_episode(slots_of(*slots), capacity, first, tolerance)
    plan, demand = best_plan(slots, bound, capacity, first), slots[0].demand_w
    upper_bound = float(checked_bound(bound.parts.sum(), plan.total, "The episode's plan"))
    gap = relative_gap(upper_bound, plan.total)
    reason: StopReason = "stalled" if bound.has_stalled else "duality gap"
    return EpisodeSolution(
        allocations=plan.allocations,
        rewards=plan.rewards,
        battery=plan.levels,
        upper_bound=upper_bound,
        gap=gap,
        stop_reason="tolerance" if gap <= tolerance else reason,
        budget_prices=bound.prices[:, 0] / [problem.total_power_w for problem in slots],
        demand_prices=bound.prices[:, 1:] / np.where(demand > 0.0, demand, 1.0),
    )
