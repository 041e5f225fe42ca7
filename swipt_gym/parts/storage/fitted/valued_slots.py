"""Solves a batch of slots in which the energy that is left in the batteries has a value.

An ER with the level b that harvests q slots of demand has a = b + q available. Its utility U(a) is
concave and piecewise linear: the slope is the penalty up to a = 1, and then the price of each level
a − 1. The oracle already maximises the rate plus a tabulated curve of each ER's received power, so
U(b + q) − U(b) is handed to it as that ER's harvester, with a penalty of 1 for each unit missed.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import harvested_power, most_received
from swipt_gym.model.harvesting import response_curve
from swipt_gym.model.packed import (
    Allocations,
    Slots,
    curve_start,
    named_terms,
    score_parts,
    sizes_of,
    unpack,
)
from swipt_gym.model.scoring import linearised, scores_of
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.calls import read_request
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import kernel

_TOLERANCE = 1e-3
# Further points of the table, in slots of demand, that follow the bend of a non-linear harvester.
_BEND_HARVESTS = np.array([1e-6, 0.15, 0.35, 0.6, 0.85])
# In slots of demand. A harvest lies about this near the one that the dual's prices ask for.
_NEAR = 0.1
_TINY = 1e-200


class PriceCurves(NamedTuple):
    """A slot of demand that is stored between two adjacent `knots` is worth that piece's price."""

    knots: Floats  # (P + 1,): rising levels, from 0. Energy above the last is worth nothing.
    prices: Floats  # (B, K2, P): falling, and at most the penalty


class Played(NamedTuple):
    allocations: Allocations
    levels: Floats  # (B, K2): after the slot
    prices: Floats  # (B, K2): ν, what one more stored slot of demand was worth before the slot


@kernel
def _received_for(gains: Floats, terms: Floats, harvests: Floats, received: Floats) -> None:
    """The watts that yield each of the harvests, (B, K2, ·), which are cut to what can be had."""
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        for j in range(len(slot.demand)):
            most = most_received(slot, j)
            for point in range(harvests.shape[2]):
                wanted = harvests[row, j, point] * slot.demand[j]
                if len(slot.curves):
                    needed = response_curve.input_at(slot.curves[curve_start(slot, j) :], wanted)
                else:
                    needed = wanted / max(slot.efficiency[j], _TINY)
                received[row, j, point] = min(needed, most)
                harvested = harvested_power(slot, j, received[row, j, point])
                harvests[row, j, point] = harvested / max(slot.demand[j], _TINY)


def _reachable(slots: Slots, harvests: Floats) -> tuple[Floats, Floats]:
    """The received powers, and the harvests that they give."""
    harvests = np.ascontiguousarray(harvests.clip(0.0))
    received = np.empty_like(harvests)
    _received_for(*slots, harvests, received)
    return received, harvests


class _Utility:
    """U, for each ER of each slot."""

    def __init__(self, slots: Slots, curves: PriceCurves) -> None:
        terms = named_terms(slots.terms)
        self.kinks = np.append(0.0, 1.0 + curves.knots)
        penalty = terms.penalty[..., None]
        slopes = np.concatenate([penalty, curves.prices, np.zeros_like(penalty)], axis=2)
        self._slopes = slopes * (terms.demand[..., None] > 0.0)
        rises = self._slopes[..., :-1] * np.diff(self.kinks)
        self._at_kinks = np.pad(rises.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])

    def _piece(self, available: Floats) -> Ints:
        return np.searchsorted(self.kinks[1:], available, side="right")

    def slope(self, available: Floats) -> Floats:
        return np.take_along_axis(self._slopes, self._piece(available), axis=2)

    def at(self, available: Floats) -> Floats:
        piece = self._piece(available)
        start = np.take_along_axis(self._at_kinks, piece, axis=2)
        return start + self.slope(available) * (available - self.kinks[piece])


def _valued(slots: Slots, levels: Floats, utility: _Utility) -> Slots:
    terms, harvests = named_terms(slots.terms), utility.kinks - levels
    if terms.curves.size:
        bends = np.broadcast_to(_BEND_HARVESTS, (*levels.shape[:2], len(_BEND_HARVESTS)))
        harvests = np.sort(np.concatenate([harvests, bends], axis=2), axis=2)
    received, harvests = _reachable(slots, harvests)
    # Rounding must not make a table fall.
    gained = np.maximum.accumulate(utility.at(levels + harvests) - utility.at(levels), axis=2)
    tables, most = response_curve.packed_tables(received, gained), gained[..., -1]
    valued = terms._replace(demand=most, penalty=most, curves=tables.reshape(len(tables), -1))
    return Slots(slots.gains, valued.packed())


def play_valued(
    slots: Slots, levels: Floats, capacity: float, curves: PriceCurves, max_nodes: int = 0
) -> Played:
    """The allocations with the best reward plus value of the next levels. `levels` are (B, K2)."""
    utility = _Utility(slots, curves)
    valued = _valued(slots, levels[..., None], utility)
    request = read_request(objective="reward", tolerance=_TOLERANCE, max_nodes=max_nodes)
    best = solve_packed(valued, request)
    allocations = Allocations(best.assignment, best.power_w, best.an_share)
    demand = named_terms(slots.terms).demand
    harvested_w = score_parts(scores_of(slots, allocations).T, *sizes_of(slots.terms))[1].T
    harvests = harvested_w / np.maximum(demand, _TINY) * (demand > 0.0)

    # ν is the price of a received watt, times the watts that a slot of demand takes at the margin.
    per_watt = best.demand_prices * named_terms(linearised(valued).terms).efficiency
    around = harvests[..., None] + [-_NEAR, _NEAR]
    received, reached = _reachable(slots, around)
    watts = np.diff(received)[..., 0] / np.maximum(np.diff(reached)[..., 0], 1e-12)
    # That price is not unique where an ER gets all that it can, but ν is always a slope of U.
    highest, lowest = np.moveaxis(utility.slope(levels[..., None] + around), 2, 0)
    prices = np.clip(per_watt * watts, lowest, highest)
    return Played(allocations, np.clip(levels + harvests - 1.0, 0.0, capacity), prices)
