"""Turns the prices of an episode's dual into a plan that can be played.

The dual's own plan shares time between allocations, which no slot can. So each slot is solved in
turn, with a price on the energy that it leaves in the batteries. Several pricings are tried, and
the best plan is then improved slot by slot.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_gym.model.allocation import Allocation, batch_of
from swipt_gym.model.packed import REWARD, score_parts
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.model.scoring import scores_of
from swipt_gym.oracle.verdicts import relative_gap
from swipt_gym.support.arrays import Floats
from swipt_gym.tasks.battery import dynamics
from swipt_gym.tasks.battery.episode_dual import EpisodeBound
from swipt_gym.tasks.battery.storing import solve_storing

# Tuned. The price is this much higher below the dual's level, and lower above it. Meeting those
# levels exactly would cost each slot its duality gap.
_LEAN = 0.05
_FIRM_LEANS = (0.3, 1.0, np.inf)  # tried as well, where a shortfall costs far more than energy
_GOOD_GAP = 0.003  # relative; a plan this near the bound is not worth more work
_MOST_SWEEPS = 3


class Plan(NamedTuple):
    allocations: tuple[Allocation, ...]
    rewards: Floats  # (T,)
    levels: Floats  # (T, K2): after each slot
    harvests: Floats  # (T, K2): in slots of demand

    @property
    def total(self) -> float:
        return float(self.rewards.sum())


class _Pricing(NamedTuple):
    """What stored energy is worth after each slot, all (T, K2)."""

    marks: Floats  # levels
    below: Floats  # the price up to the mark
    above: Floats


def _follow(problems: list[Problem], pricing: _Pricing, capacity: float, first: Floats) -> Plan:
    levels, allocations = first[None].copy(), []
    rewards, (reached, harvests) = np.empty(len(problems)), np.empty((2, *pricing.marks.shape))
    for t, problem in enumerate(problems):
        marks = np.vstack([pricing.marks[t], np.full_like(first, capacity)])
        prices = np.vstack([pricing.below[t], pricing.above[t]])
        allocations.append(solve_storing(problem, levels[0], marks, prices))
        scores = scores_of(slots_of(problem), batch_of(allocations[-1]))
        dynamics.draw_on_batteries(*slots_of(problem), levels, scores)
        dynamics.store_surplus(*slots_of(problem), capacity, levels, scores)
        harvested_w = score_parts(scores[0], problem.n_irs, problem.n_ers)[1]
        harvests[t] = harvested_w / np.where(problem.demand_w > 0, problem.demand_w, np.inf)
        rewards[t], reached[t] = scores[0, REWARD], levels[0]
    return Plan(tuple(allocations), rewards, reached, harvests)


def _pricings(problem: Problem, bound: EpisodeBound) -> Iterator[_Pricing]:
    """The next slot's price, leaning to the dual's levels; no price; and ever firmer ones."""
    nothing = np.zeros_like(bound.levels)
    prices = np.vstack([bound.prices[1:, 1:], nothing[:1]])
    leaning = _Pricing(bound.levels, (1.0 + _LEAN) * prices, (1.0 - _LEAN) * prices)
    yield leaning
    yield _Pricing(bound.levels, nothing, nothing)
    for lean in _FIRM_LEANS:
        firm = (1.0 + lean) * prices if lean < np.inf else nothing + problem.penalty
        yield leaning._replace(below=firm)


def _pricing_for(plan: Plan, penalty: Floats, capacity: float) -> _Pricing:
    """What stored energy is worth if the later slots harvest what they do in `plan`.

    It saves the penalty up to the level that those slots need, and nothing beyond. Following this
    cannot earn less than `plan`: each slot may repeat its allocation, and the rest go on as before.
    """
    needed = np.zeros_like(plan.levels)
    for t in reversed(range(len(needed) - 1)):
        needed[t] = np.clip(needed[t + 1] + 1.0 - plan.harvests[t + 1], 0.0, capacity)
    return _Pricing(needed, np.broadcast_to(penalty, needed.shape), np.zeros_like(needed))


def best_plan(problems: list[Problem], bound: EpisodeBound, capacity: float, first: Floats) -> Plan:
    """`first` has the levels before the first slot."""

    def is_good(plan: Plan) -> bool:
        return relative_gap(bound.parts.sum(), plan.total) <= _GOOD_GAP

    def improved(plan: Plan) -> Plan:
        for _ in range(_MOST_SWEEPS):
            if is_good(plan):
                break
            pricing = _pricing_for(plan, problems[0].penalty, capacity)
            found = _follow(problems, pricing, capacity, first)
            if relative_gap(found.total, plan.total) < 0.1 * _GOOD_GAP:
                return max(plan, found, key=lambda one: one.total)
            plan = found
        return plan

    plans: list[Plan] = []
    for pricing in _pricings(problems[0], bound):
        plan = _follow(problems, pricing, capacity, first)
        plans.append(plan if any(map(is_good, plans)) else improved(plan))
        # The second pricing is the oracle's slot by slot, which a plan must never fall behind.
        if len(plans) > 1 and any(map(is_good, plans)):
            break
    return max(plans, key=lambda plan: plan.total)
