"""A plan for an episode whose channels are all known, and a proven bound on any plan."""

from dataclasses import dataclass

import numpy as np

from swipt_gym.model.allocation import Allocation, allocation_at
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.oracle.verdicts import StopReason, checked_bound, relative_gap
from swipt_gym.support.arrays import Floats
from swipt_gym.tasks.fair.dual import DualSolution, EpisodeProblem, bound_episode
from swipt_gym.tasks.fair.plans import improved_choice

# A minimum rate counts as missed beyond this fraction, as the dual's tolerance may leave less.
_CLEAR_MISS = 1e-2
_PROOF_MARGIN = 1e-6  # for each slot; a bound must lie this far below a value to rule it out


@dataclass(frozen=True, eq=False)
class FairEpisodeSolution:
    """A plan for `SecureSwiptFair-v0` that knows all the channels, and a proof of how good it is.

    Attributes:
        allocations: the plan, one for each slot that is left. `full` mode plays them exactly.
        rewards: what each earns when they are played in turn, (T,).
        served: `info["served"]` after each, (T, K1). The last row holds the IRs' mean rates.
        upper_bound: no plan, and so no policy, has a higher sum of rewards in those slots.
        gap: (upper_bound − Σ rewards) / max(|upper_bound|, 1).
        weights: the IRs' weights μ at which `upper_bound` holds, (K1,).
        stop_reason: "tolerance" if the gap closed; "duality gap" if the dual is at its minimum and
            a gap is left; "stalled" if the dual ran out of steps, so that the bound is loose.
    """

    allocations: tuple[Allocation, ...]
    rewards: Floats
    served: Floats
    upper_bound: float
    gap: float
    weights: Floats
    stop_reason: StopReason


def plan_episode(
    episode: EpisodeProblem, dual: DualSolution, tolerance: float
) -> FairEpisodeSolution:
    """Gives each slot the allocation that has most of its time, and then searches locally."""
    columns = [*dual.columns, dual.best]
    rates = np.array([one.rates for one in columns])
    penalties = np.array([one.penalties for one in columns])
    slots = np.arange(penalties.shape[1])
    if dual.mixture is None:
        choice = np.full(len(slots), len(columns) - 1)
    else:
        choice = dual.mixture.fractions.argmax(axis=0)
    choice = improved_choice(episode, rates, penalties, choice)
    rates, penalties = rates[choice, slots], penalties[choice, slots]

    served = episode.served + rates.cumsum(axis=0) / episode.length
    before = np.vstack([episode.served, served[:-1]])
    rewards = episode.objective.slot_reward(before, rates, episode.length) - penalties
    upper_bound = float(checked_bound(dual.parts.sum(), rewards.sum(), "The episode's plan"))
    gap = relative_gap(upper_bound, float(rewards.sum()))
    reason: StopReason = "stalled" if dual.has_stalled else "duality gap"
    return FairEpisodeSolution(
        allocations=tuple(
            allocation_at(columns[one].allocations, t) for t, one in enumerate(choice)
        ),
        rewards=rewards,
        served=served,
        upper_bound=upper_bound,
        gap=gap,
        weights=dual.best.weights,
        stop_reason="tolerance" if gap <= tolerance else reason,
    )


def _minimums_are_unreachable(episode: EpisodeProblem) -> bool:
    """Whether the dual proves it, for an episode in which nothing but the minimum rates counts."""
    own, terms = episode.objective, named_terms(episode.slots.terms)
    ones = np.ones_like(own.min_rate)
    objective = own._replace(weights=0 * ones, alpha_fair=0.0, rate_penalty=ones)
    without_demands = Slots(episode.slots.gains, terms._replace(demand=0 * terms.demand).packed())
    relaxed = EpisodeProblem(without_demands, objective, episode.served, episode.length)
    if_all_met = relaxed.earnings(np.maximum(own.min_rate, episode.served))
    return bool(bound_episode(relaxed).parts.sum() < if_all_met - _PROOF_MARGIN * episode.length)


def warning_of_minimums(episode: EpisodeProblem, dual: DualSolution) -> str:
    """Why even a planner with foresight misses a minimum rate; empty if it does not."""
    nearly_met = (1 - _CLEAR_MISS) * episode.objective.min_rate
    if dual.mixture is None or np.all(dual.mixture.mean_rates >= nearly_met):
        return ""
    if _minimums_are_unreachable(episode):
        return "the minimum rates cannot be met, even with foresight. Lower min_rate."
    return (
        "even the best plan with foresight misses a minimum rate, as that costs less than meeting "
        "it. Raise rate_penalty, or lower min_rate."
    )
