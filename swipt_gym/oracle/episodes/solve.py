"""`solve_episode`: a plan for an episode whose channels are all known, and a bound on any plan."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model import storage
from swipt_gym.model.allocation import Allocation, allocation_at
from swipt_gym.model.packed import named_terms
from swipt_gym.model.problem import Problem, check_problem, slots_of
from swipt_gym.oracle.calls import TOLERANCE
from swipt_gym.oracle.episodes.choosing import chosen_plan
from swipt_gym.oracle.episodes.dual import Dual, bound_episode
from swipt_gym.oracle.episodes.following import followed_plan
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Plan, Storage, Utility
from swipt_gym.oracle.priced import SlotBatch
from swipt_gym.oracle.verdicts import StopReason, checked_bound, relative_gap
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError

_SHARED = ("n_irs", "n_ers", "n_subcarriers", "demand_w", "penalty", "harvester")
_GOOD_GAP = 3e-4  # of a plan, unless a tolerance is given
# A minimum rate counts as missed beyond this fraction, as the dual's tolerance may leave less.
_CLEAR_MISS = 1e-2
_PROOF_MARGIN = 1e-6  # for each slot; a bound must lie this far below a value to rule it out


@dataclass(frozen=True, eq=False)
class EpisodeSolution:
    """A plan that knows all of an episode's channels, and a proof of how good it is.

    Attributes:
        allocations: the plan, one for each slot that is left. `full` mode plays them exactly.
        rewards: what each earns when they are played in turn, (T,).
        battery: the levels after each slot, (T, K2); 0 without batteries.
        served: each IR's rates so far over the episode's length, after each slot, (T, K1).
        upper_bound: no plan, and so no policy, has a higher sum of rewards in those slots.
        gap: (upper_bound − Σ rewards) / max(|upper_bound|, 1).
        weights: the IRs' weights μ at which `upper_bound` holds, (K1,).
        budget_prices: γ per watt, likewise, (T,). The slots may have been branched on as well.
        demand_prices: with batteries, ν per harvested watt, likewise, (T, K2); and else NaN.
        stop_reason: "tolerance" if the gap closed; "duality gap" if the dual is at its minimum and
            a gap is left; "stalled" if the dual ran out of steps, so that the bound is loose.
    """

    allocations: tuple[Allocation, ...]
    rewards: Floats
    battery: Floats
    served: Floats
    upper_bound: float
    gap: float
    weights: Floats
    budget_prices: Floats
    demand_prices: Floats
    stop_reason: StopReason | None = None


def _plan_for(episode: EpisodeProblem, dual: Dual) -> Plan:
    if episode.storage and dual.prices.energy is not None:
        return followed_plan(episode, episode.storage, dual)
    assert dual.answers is not None
    if episode.utility:
        return chosen_plan(episode, episode.utility, dual, [dual.answers.outcomes])
    return episode.played(dual.answers.outcomes)


def solution_of(episode: EpisodeProblem, dual: Dual, tolerance: float | None) -> EpisodeSolution:
    plan, (weights, energy) = _plan_for(episode, dual), dual.prices
    terms = named_terms(episode.batch.slots.terms)
    upper_bound = float(checked_bound(dual.parts.sum(), plan.total, "The episode's plan"))
    gap, demand = relative_gap(upper_bound, plan.total), np.where(terms.demand, terms.demand, 1.0)
    reason: StopReason = "stalled" if dual.has_stalled else "duality gap"
    return EpisodeSolution(
        allocations=tuple(
            allocation_at(plan.outcomes.allocations, t) for t in range(episode.n_slots)
        ),
        rewards=plan.rewards,
        battery=plan.levels,
        served=plan.served,
        upper_bound=upper_bound,
        gap=gap,
        weights=terms.weights[0].copy() if weights is None else weights,
        budget_prices=dual.budget_prices / terms.budget,
        demand_prices=(np.nan if energy is None else energy) / demand,
        stop_reason="tolerance" if gap <= (tolerance or _GOOD_GAP) else reason,
    )


def _minimums_are_unreachable(batch: SlotBatch, utility: Utility) -> bool:
    """Whether the dual proves it, for an episode in which nothing but the minimum rates counts."""
    own, ones = utility.objective, np.ones_like(utility.objective.min_rate)
    objective = own._replace(weights=0 * ones, alpha_fair=0.0, rate_penalty=ones)
    relaxed = Utility(batch.slots, objective, utility.served, utility.length)
    no_demands = 0 * named_terms(batch.slots.terms).demand
    without_demands = batch.with_terms(demand=no_demands, power_cost=0.0)
    bound = bound_episode(EpisodeProblem(without_demands, utility=relaxed)).parts.sum()
    if_all_met = relaxed.earnings(np.maximum(own.min_rate, utility.served))
    return bool(bound < if_all_met - _PROOF_MARGIN * utility.length)


def warning_of_minimums(episode: EpisodeProblem, dual: Dual) -> str:
    """Why even a planner with foresight misses a minimum rate; empty if it does not."""
    if not (episode.utility and dual.mixture):
        return ""
    if np.all(dual.mixture.mean_rates >= (1 - _CLEAR_MISS) * episode.utility.objective.min_rate):
        return ""
    if _minimums_are_unreachable(episode.batch, episode.utility):
        return "the minimum rates cannot be met, even with foresight. Lower min_rate."
    return (
        "even the best plan with foresight misses a minimum rate, as that costs less than meeting "
        "it. Raise rate_penalty, or lower min_rate."
    )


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
    battery_slots: float = storage.CAPACITY,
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

    Examples:
        >>> terms = {"noise_power_w": 1, "total_power_w": 1, "demand_w": 0.3}
        >>> good, faded = Problem([[3.0]], [[1.0]], **terms), Problem([[3.0]], [[0.0]], **terms)
        >>> plan = solve_episode([good, faded], battery_slots=5)
        >>> plan.battery.round(3).tolist()  # the first slot harvests 0.6, and stores half
        [[1.0], [0.0]]
    """
    slots, capacity = _checked_episode(problems), storage.checked_capacity(battery_slots)
    first = checks.per_receiver("levels", levels, slots[0].n_ers, "ER", capacity)
    tolerance = checks.number("tolerance", tolerance, 1e-9, 1)
    batteries = Storage(capacity, first, np.zeros((len(slots) - 1, len(first))))
    episode = EpisodeProblem(SlotBatch(slots_of(*slots)), batteries)
    return solution_of(episode, bound_episode(episode, tolerance), tolerance)
