"""`solve_episode`: a plan for an episode with batteries, and a proven bound on any plan."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.allocation import Allocation, batch_of
from swipt_gym.model.packed import REWARD
from swipt_gym.model.problem import Problem, check_problem, slots_of
from swipt_gym.model.scoring import scores_of
from swipt_gym.oracle.solve import TOLERANCE
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError
from swipt_gym.tasks.battery import dynamics
from swipt_gym.tasks.battery.episode_dual import EpisodeBound, bound_episode
from swipt_gym.tasks.battery.storing import solve_storing

_SHARED = ("n_irs", "n_ers", "n_subcarriers", "demand_w", "penalty", "harvester")
_LEAN = 0.05
_RESERVE, _RESERVE_SPENT_OVER = 0.5, 3  # in slots of demand; the last slots of the episode


@dataclass(frozen=True, eq=False)
class EpisodeSolution:
    """A plan that knows all of an episode's channels, and a proof of how good it is.

    Attributes:
        allocations: the plan, one per slot.
        rewards: what each earns when they are played in turn, (T,).
        battery: the levels after each slot, (T, K2).
        upper_bound: no plan, and so no policy, has a higher sum of rewards.
        gap: (upper_bound − Σ rewards) / max(|upper_bound|, 1).
        budget_prices: γ per watt, at which `upper_bound` holds, (T,).
        demand_prices: λ per watt, likewise, (T, K2).
    """

    allocations: tuple[Allocation, ...]
    rewards: Floats
    battery: Floats
    upper_bound: float
    gap: float
    budget_prices: Floats
    demand_prices: Floats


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


class _Plan(NamedTuple):
    allocations: tuple[Allocation, ...]
    rewards: Floats
    levels: Floats


class _Pricing(NamedTuple):
    """What stored energy is worth after each slot, all (T, K2)."""

    marks: Floats  # levels
    below: Floats  # the price up to the mark
    above: Floats


def _pricings(problem: Problem, bound: EpisodeBound, capacity: float) -> Iterator[_Pricing]:
    """The next slot's price, leaning to the relaxed levels; then none; then one with a reserve.

    Meeting those levels exactly would cost each slot its duality gap.
    """
    nothing = np.zeros_like(bound.levels)
    prices = np.vstack([bound.prices[1:, 1:], nothing[:1]])
    leaning = _Pricing(bound.levels, (1.0 + _LEAN) * prices, (1.0 - _LEAN) * prices)
    yield leaning
    yield _Pricing(bound.levels, nothing, nothing)
    if problem.harvester is not None:
        # The relaxation counts on parts of bursts, which no slot can deliver.
        slots_later = np.arange(len(prices))[::-1, None]
        caution = np.minimum(slots_later / _RESERVE_SPENT_OVER, 1.0)
        yield leaning._replace(
            marks=np.minimum(bound.levels + _RESERVE * caution, capacity),
            below=leaning.below + _LEAN * caution * problem.penalty,
        )


def _follow(problems: list[Problem], pricing: _Pricing, capacity: float, first: Floats) -> _Plan:
    levels, allocations = first[None].copy(), []
    rewards, reached = np.empty(len(problems)), np.empty_like(pricing.marks)
    for t, problem in enumerate(problems):
        marks = np.vstack([pricing.marks[t], np.full_like(first, capacity)])
        prices = np.vstack([pricing.below[t], pricing.above[t]])
        allocations.append(solve_storing(problem, levels[0], marks, prices))
        scores = scores_of(slots_of(problem), batch_of(allocations[-1]))
        dynamics.draw_on_batteries(*slots_of(problem), levels, scores)
        dynamics.store_surplus(*slots_of(problem), capacity, levels, scores)
        rewards[t], reached[t] = scores[0, REWARD], levels[0]
    return _Plan(tuple(allocations), rewards, reached)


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
        tolerance: about how near, relatively, the bound comes to the dual's minimum. There is no
            branching, so `gap` also holds the duality gap.
    """
    slots, capacity = _checked_episode(problems), dynamics.checked_capacity(battery_slots)
    first = checks.per_receiver("levels", levels, slots[0].n_ers, "ER", capacity)
    bound = bound_episode(
        slots_of(*slots), capacity, first, checks.number("tolerance", tolerance, 1e-9, 1)
    )
    plans = (_follow(slots, one, capacity, first) for one in _pricings(slots[0], bound, capacity))
    allocations, rewards, reached = max(plans, key=lambda plan: plan.rewards.sum())
    upper_bound, demand = float(bound.parts.sum()), slots[0].demand_w
    return EpisodeSolution(
        allocations=allocations,
        rewards=rewards,
        battery=reached,
        upper_bound=upper_bound,
        gap=float(upper_bound - rewards.sum()) / max(abs(upper_bound), 1.0),
        budget_prices=bound.prices[:, 0] / [problem.total_power_w for problem in slots],
        demand_prices=bound.prices[:, 1:] / np.where(demand > 0.0, demand, 1.0),
    )
