"""Turns the prices of a dual with batteries into a plan that can be played.

The dual's own plan shares time between allocations, which no slot can. So each slot is solved in
turn, with a price on the energy that it leaves in the batteries. Several pricings are tried, and
the best plan is then improved slot by slot.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.episodes.dual import Dual
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Plan, Storage
from swipt_gym.oracle.priced import StoredWorth, joined, outcomes_of, solve_at
from swipt_gym.oracle.verdicts import relative_gap
from swipt_gym.support.arrays import Floats

# Tuned. The price is this much higher below the dual's level, and lower above it. Meeting those
# levels exactly would cost each slot its duality gap.
_LEAN = 0.05
_FIRM_LEANS = (0.3, 1.0, np.inf)  # tried as well, where a shortfall costs far more than energy
_GOOD_GAP = 0.003  # relative; a plan this near the bound is not worth more work
_MOST_SWEEPS = 3
# With fairness, an IR's weight rises by this fraction for each slot's worth of rate that it lags
# behind the dual's plan. Fixed weights would miss a minimum rate as often as not.
_FEEDBACK = 0.1


class _Pricing(NamedTuple):
    """What stored energy is worth after each slot, all (T, K2)."""

    marks: Floats  # levels
    below: Floats  # the price up to the mark
    above: Floats


class _Follower:
    def __init__(self, episode: EpisodeProblem, storage: Storage, dual: Dual) -> None:
        self._episode, self._storage, self._weights = episode, storage, dual.prices.weights
        self._bound, self._wanted_rates = dual.parts.sum(), None
        if self._weights is not None and dual.mixture is not None:
            rates = [one.ir_rates for one in dual.known]
            self._wanted_rates = np.einsum("at,atk->tk", dual.mixture.fractions, rates)

    def is_good(self, plan: Plan) -> bool:
        return relative_gap(self._bound, plan.total) <= _GOOD_GAP

    def follow(self, pricing: _Pricing) -> Plan:
        storage, batch, weights = self._storage, self._episode.batch, self._weights
        levels, allocations, lag = storage.levels, [], np.zeros(1)
        for t in range(self._episode.n_slots):
            marks = np.vstack([pricing.marks[t], np.full_like(levels, storage.capacity)])
            prices = np.vstack([pricing.below[t], pricing.above[t]])
            worth = StoredWorth(levels[None], marks[None], prices[None])
            found = solve_at(batch.rows(slice(t, t + 1)), weights, worth).outcomes
            allocations.append(found.allocations)
            levels = storage.after(levels, found.harvests[0])
            if self._weights is not None and (wanted := self._wanted_rates) is not None:
                lag = lag + (wanted[t] - found.ir_rates[0]) / (wanted.mean(axis=0) + 1e-3)
                weights = self._weights * np.exp(_FEEDBACK * lag.clip(-5, 5))
        return self._episode.played(outcomes_of(batch, joined(allocations)))

    def _pricing_for(self, plan: Plan) -> _Pricing:
        """What stored energy is worth if the later slots harvest what they do in `plan`.

        It saves the penalty up to the level that those slots need, and nothing beyond. At fixed
        weights, following this cannot earn less: each slot may repeat its allocation.
        """
        needed, harvests = np.zeros_like(plan.levels), plan.outcomes.harvests
        for t in reversed(range(len(needed) - 1)):
            needed[t] = np.clip(needed[t + 1] + 1.0 - harvests[t + 1], 0.0, self._storage.capacity)
        penalty = np.broadcast_to(self._episode.penalty, needed.shape)
        return _Pricing(needed, penalty, np.zeros_like(needed))

    def improved(self, plan: Plan) -> Plan:
        for _ in range(_MOST_SWEEPS):
            if self.is_good(plan):
                break
            found = self.follow(self._pricing_for(plan))
            if relative_gap(found.total, plan.total) < 0.1 * _GOOD_GAP:
                return max(plan, found, key=lambda one: one.total)
            plan = found
        return plan


def _pricings(prices: Floats, levels: Floats, penalty: Floats) -> Iterator[_Pricing]:
    """The next slot's price, leaning to the dual's levels; no price; and ever firmer ones."""
    nothing = np.zeros_like(levels)
    prices = np.vstack([prices[1:], nothing[:1]])
    leaning = _Pricing(levels, (1.0 + _LEAN) * prices, (1.0 - _LEAN) * prices)
    yield leaning
    yield _Pricing(levels, nothing, nothing)
    for lean in _FIRM_LEANS:
        yield leaning._replace(below=(1.0 + lean) * prices if lean < np.inf else nothing + penalty)


def followed_plan(episode: EpisodeProblem, storage: Storage, dual: Dual) -> Plan:
    assert dual.prices.energy is not None
    assert dual.levels is not None
    follower, plans = _Follower(episode, storage, dual), list[Plan]()
    for pricing in _pricings(dual.prices.energy, dual.levels, episode.penalty):
        plan = follower.follow(pricing)
        plans.append(plan if any(map(follower.is_good, plans)) else follower.improved(plan))
        # The second pricing is the oracle's slot by slot, which a plan must never fall behind.
        if len(plans) > 1 and any(map(follower.is_good, plans)):
            break
    return max(plans, key=lambda plan: plan.total)
