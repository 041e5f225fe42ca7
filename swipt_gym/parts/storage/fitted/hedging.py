"""Plans a slot whose channels are not yet known, at fitted prices of the energy that it leaves.

Once the slot is played its channels are known, so the network prices the next levels from those.
Each draw of the channels thus has price curves of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.model.packed import Allocations, Slots, named_terms
from swipt_gym.oracle.hedging.draws import scale_draws
from swipt_gym.oracle.hedging.tables import best_allocation_at, first_tables
from swipt_gym.oracle.hedging.valued import best_powers, cap_of, coverages_of
from swipt_gym.oracle.priced import SlotBatch, outcomes_of
from swipt_gym.parts.storage.fitted.features import Features, Situation, features_of, situation_of
from swipt_gym.parts.storage.fitted.network import PriceNetwork
from swipt_gym.support.arrays import Floats

_PLANNING, _AVERAGING = 3, 4  # purposes of draws, apart from those that others have
_RATE_DRAWS = 64  # the most that a plan's rates are averaged over. Harvests need more.
_CHOICE_PRECISION = 0.02  # in reward


class Walked(NamedTuple):
    """One slot of the policy's. ν is what one more slot of demand turned out to be worth in it."""

    x: Floats  # (N,): the powers, as fractions of the budget
    levels: Floats  # (K2,): after the slot
    features: Features  # of the true slot, with those levels
    prices: Floats  # (K2,): ν
    mean_prices: Floats  # the mean of ν over draws of the channels
    power_tolls: Floats  # (N,): Σ ν·coverage, less its mean over those draws


def forecast_slots(core: Core, t: int, row: int, count: int, purpose: int) -> Slots:
    """Draws of a scored slot, given the true channels of all slots before it."""
    rows = slice(row, row + 1)
    gains = core.forecast()(t + core.task.csi.delay - 1, rows, count, purpose)[0]
    return Slots(gains, core.task.terms_at(t, rows).repeat(count, axis=0))


class HedgingPolicy(NamedTuple):
    """A `Situation` holds the draws of one slot here, and `levels` are (K2,)."""

    network: PriceNetwork | None  # None where nothing can be stored
    capacity: float
    coding: str

    def powers(self, draws: Situation, levels: Floats) -> Floats:
        slots, penalty = draws.slots, named_terms(draws.slots.terms).penalty[..., None]
        knots, slopes = np.zeros(1), penalty
        if self.network is not None:
            knots, features = self.network.knots, features_of(draws, levels + 0 * penalty[..., 0])
            fractions = self.network.piece_prices(features) * (knots[:-1] < draws.later)
            slopes = np.insert(fractions, 0, 1.0, axis=2) * penalty
        rates = scale_draws(slots.rows(slice(_RATE_DRAWS)), self.coding)
        tables, kinks = first_tables(rates, cap_of(slots)), np.append(0.0, 1.0 + knots)
        return best_powers(tables, slots, levels, kinks, slopes)

    def play(self, draws: Situation, levels: Floats) -> Allocations:
        rates, x = scale_draws(draws.slots, self.coding), self.powers(draws, levels)
        tables = first_tables(rates, cap_of(draws.slots))
        return best_allocation_at(rates, tables, draws.slots.terms[0], x, _CHOICE_PRECISION)

    def walk(
        self, core: Core, row: int, levels: Floats, n_planned: int, n_averaged: int
    ) -> Iterator[Walked]:
        """Play one episode with a delay of one slot, and leave the core as it is.

        The powers never depend on the draws that are averaged over, so each of those draws is just
        as the true slot is. That gives the tolls their mean of zero.
        """
        for t in range(core.length):
            true = situation_of(core, t, slice(row, row + 1))
            x = self.powers(true.of(forecast_slots(core, t, row, n_planned, _PLANNING)), levels)
            drawn = forecast_slots(core, t, row, n_averaged, _AVERAGING)
            possible = true.of(
                Slots._make(map(np.concatenate, zip(true.slots, drawn, strict=True)))
            )

            terms, sent = named_terms(possible.slots.terms), Allocations.empty(1, len(x))
            sent.assignment[:], sent.power[:], sent.an_share[:] = -1, x * terms.budget[0], 1.0
            left = levels + outcomes_of(SlotBatch(possible.slots), sent).harvests - 1.0
            stored = left.clip(0.0, self.capacity)
            features = features_of(possible, stored)
            fractions = 0.0 if self.network is None else self.network.prices_at(features, stored)
            fractions = np.where(
                left < 0.0, 1.0, fractions * (left < min(self.capacity, true.later))
            )
            prices = fractions * terms.penalty * (terms.demand > 0.0)
            per_power = np.einsum("sj,sjn->sn", prices, coverages_of(possible.slots))
            levels = stored[0]
            yield Walked(
                x=x,
                levels=levels,
                features=Features._make(one[:1].copy() for one in features),
                prices=prices[0],
                mean_prices=prices[1:].mean(axis=0),
                power_tolls=per_power[0] - per_power[1:].mean(axis=0),
            )
