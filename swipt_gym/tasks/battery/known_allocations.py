"""The allocations that have been found for each slot of an episode, and their part in a dual.

At the prices ν of stored energy, an allocation that harvests q slots of demand has the surplus
rate + ν·(q − 1). Here a slot takes the best of its known allocations, or a soft choice among them.
"""

import numpy as np

from swipt_gym.model.packed import RATE, Allocations, Slots, named_terms, score_parts, sizes_of
from swipt_gym.model.scoring import scores_of
from swipt_gym.support.arrays import Floats
from swipt_gym.tasks.battery.slot_duals import Answers


class KnownAllocations:
    """It answers prices as `SlotDuals` does.

    Each allocation keeps to the budget already. So the budget's price γ only adds γ to a slot's
    dual, and tends to 0.
    """

    def __init__(self, slots: Slots) -> None:
        length, n_ers = len(slots.gains), sizes_of(slots.terms)[1]
        self._slots, self.first_prices = slots, np.zeros(length)
        self._rates = np.empty((length, 0))  # (T, allocations)
        self._harvests = np.empty((length, 0, n_ers))  # (T, allocations, K2), in slots of demand

    def add(self, batch: Allocations, most_harvest: float) -> None:
        """Add an allocation for each slot. A harvest beyond `most_harvest` is lost."""
        scores, demand = scores_of(self._slots, batch), named_terms(self._slots.terms).demand
        harvested_w = score_parts(scores.T, *sizes_of(self._slots.terms))[1].T
        # An ER with no demand counts as one that is just met.
        harvests = np.divide(harvested_w, demand, out=np.ones(demand.shape), where=demand > 0.0)
        self._rates = np.column_stack([self._rates, scores[:, RATE]])
        self._harvests = np.hstack([self._harvests, harvests.clip(max=most_harvest)[:, None]])

    def at(self, prices: Floats, temperature: float) -> Answers:
        """The prices are γ and then each ER's ν."""
        slopes = np.insert(self._harvests - 1.0, 0, 1.0, axis=2)  # of the surplus, by each price
        surplus = self._rates + np.einsum("tap,tp->ta", slopes, prices)
        best = surplus.max(axis=1)
        reduced_costs = best[:, None] - surplus
        weights = np.exp(-reduced_costs / temperature)
        probabilities = weights / weights.sum(axis=1, keepdims=True)
        gradient = np.einsum("ta,tap->tp", probabilities, slopes)
        centred = slopes - gradient[:, None]
        return Answers(
            best,
            best + temperature * np.log(weights.sum(axis=1)),
            (probabilities * reduced_costs).sum(axis=1),
            gradient,
            np.einsum("ta,tap,taq->tpq", probabilities / temperature, centred, centred),
        )
