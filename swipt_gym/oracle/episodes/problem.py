"""The slots that are left of an episode, and what ties them together."""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.fairness import Objective
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.oracle.priced import Outcomes, SlotBatch
from swipt_gym.support.arrays import Floats, Ints


class Storage(NamedTuple):
    """The ERs' batteries, in slots of demand."""

    capacity: float
    levels: Floats  # (K2,), before the first slot
    # (T − 1, K2): paid on the levels that each slot leaves; 0 for an ER with no demand or penalty.
    tolls: Floats

    def after(self, levels: Floats, harvests: Floats) -> Floats:
        return np.clip(levels + harvests - 1.0, 0.0, self.capacity)


class Utility:
    """What the IRs' mean rates earn in an episode of `length` slots, in which `served` is had."""

    def __init__(self, slots: Slots, objective: Objective, served: Floats, length: int) -> None:
        self.objective, self.served, self.length = objective, served, length
        self._n_slots, ir_gains = len(slots.gains), slots.gains[:, : len(served)]
        # No IR can get more than the capacity of all subcarriers, each at its peak power.
        terms = named_terms(slots.terms)
        peak_snr = (np.minimum(terms.peak, terms.budget) / terms.noise)[:, None, None]
        self.highest_mean = served + np.log2(1 + ir_gains * peak_snr).sum(axis=(0, 2)) / length
        self.first_weights = objective.scheduler_weights(
            served, self._n_slots, length, ir_gains.mean(axis=(0, 2))
        )

    def earnings(self, mean_rates: Floats) -> Floats:
        """What the slots that are left pay for reaching these mean rates, before ER penalties."""
        total = self.objective.total
        rise = total(mean_rates) - total(self.served)
        return np.asarray(self.length * rise + self._n_slots * total(np.zeros_like(self.served)))

    def slopes_after(self, summed_rate: float) -> Floats:
        """The utility's slopes, but for any minimum, once each IR has had so much more."""
        means = self.served + summed_rate / self.length
        return np.asarray(self.objective.weights * (1.0 + means) ** -self.objective.alpha_fair)

    def best_means(self, weights: Floats) -> Floats:
        """The m that maximises U(m) − μ·m.

        U's slope is w·(1 + m)^−a above the minimum rate, and `shortfall_price` more below it. So
        the best m is the minimum rate, moved to lie between the points where those slopes are μ.
        """
        objective = self.objective

        def where_slope_falls_to(price: Floats) -> Floats:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                ratio = objective.weights / price
                means = ratio ** (1 / np.float64(objective.alpha_fair)) - 1
            return np.where(price > 0, means, np.inf)

        lowest, highest = map(where_slope_falls_to, (weights, weights - objective.shortfall_price))
        return np.clip(np.clip(objective.min_rate, lowest, highest), self.served, self.highest_mean)

    def dual_term(self, weights: Floats) -> float:
        """The most of earnings(m) − T·μ·(m − served)."""
        means = self.best_means(weights)
        return float(self.earnings(means) - self.length * weights @ (means - self.served))


class Plan(NamedTuple):
    """An allocation for each slot, and what they lead to when they are played in turn."""

    outcomes: Outcomes
    rewards: Floats  # (T,)
    levels: Floats  # (T, K2), after each slot; 0 with no batteries
    served: Floats  # (T, K1), likewise

    @property
    def total(self) -> float:
        return float(self.rewards.sum())


class EpisodeProblem(NamedTuple):
    """With storage, the slots share their demands, penalties and harvesters."""

    batch: SlotBatch
    storage: Storage | None = None
    utility: Utility | None = None
    assignment: Ints | None = None  # any IRs that are fixed, in all slots alike

    @property
    def n_slots(self) -> int:
        return len(self.batch.slots.gains)

    @property
    def penalty(self) -> Floats:
        """Each ER's, or 0 if it has no demand."""
        terms = named_terms(self.batch.slots.terms[0])
        return np.asarray(terms.penalty * (terms.demand > 0.0))

    def played(self, outcomes: Outcomes) -> Plan:
        earned, penalties = outcomes.rate, outcomes.penalties
        served = outcomes.ir_rates.cumsum(axis=0) / self.n_slots
        if (utility := self.utility) is not None:
            rates = outcomes.ir_rates
            served = utility.served + rates.cumsum(axis=0) / utility.length
            before = np.vstack([utility.served, served[:-1]])
            earned = utility.objective.slot_reward(before, rates, utility.length)
        levels = np.zeros((1 + self.n_slots, outcomes.harvests.shape[1]))
        if (storage := self.storage) is not None:
            levels[0] = storage.levels * (named_terms(self.batch.slots.terms[0]).demand > 0.0)
            for t, harvests in enumerate(outcomes.harvests):
                levels[t + 1] = storage.after(levels[t], harvests)
            shortfalls = (1.0 - levels[:-1] - outcomes.harvests).clip(0.0)
            penalties = shortfalls @ self.penalty + outcomes.costs
        return Plan(outcomes, earned - penalties, levels[1:], served)
