"""The ERs' batteries. Levels b and the capacity are in units of one slot's demand:

available = b + Q/demand
shortfall = max(0, 1 − available)
next b    = clip(available − 1, 0, capacity)
"""

from typing import Any

from swipt_gym.model.formulas import shortfall
from swipt_gym.model.packed import Slot, score_parts, unpack
from swipt_gym.model.scoring import charge_shortfalls, harvest_at
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import inlined, kernel
from swipt_gym.support.numerics import clip

CAPACITY, LARGEST_CAPACITY = 5.0, 1e6


def checked_capacity(battery_slots: Any) -> float:
    return checks.number("battery_slots", battery_slots, 0.0, LARGEST_CAPACITY)


@inlined
def _shortfall_after_level(slot: Slot, er: int, level: float, harvested: float) -> float:
    return shortfall(level * slot.demand[er] + harvested, slot.demand[er])


@kernel
def scale_demands(gains: Floats, terms: Floats, shares: Floats) -> Floats:
    """Terms that ask for a fraction of each demand, at the same penalty per watt."""
    scaled = terms.copy()
    for row in range(len(terms)):
        slot = unpack(gains[row], scaled[row])
        for j in range(len(slot.demand)):
            slot.demand[j] *= max(shares[row, j], 0.0)
            slot.penalty[j] *= max(shares[row, j], 0.0)
    return scaled


@kernel
def draw_on_batteries(
    gains: Floats, terms: Floats, levels: Floats, power: Floats, scores: Floats
) -> None:
    """Correct the shortfalls and the rewards in scores that ignored the batteries."""
    for row in range(len(terms)):
        slot = unpack(gains[row], terms[row])
        _, harvests, shortfalls = score_parts(scores[row], len(slot.weights), len(slot.demand))
        for j in range(len(harvests)):
            shortfalls[j] = _shortfall_after_level(slot, j, levels[row, j], harvests[j])
        charge_shortfalls(slot, power[row], shortfalls, scores[row])


@kernel
def store_surplus(
    gains: Floats, terms: Floats, capacity: float, levels: Floats, scores: Floats
) -> None:
    """Move the levels on, by the harvests in these scores."""
    for row in range(len(terms)):
        slot = unpack(gains[row], terms[row])
        harvests = score_parts(scores[row], len(slot.weights), len(slot.demand))[1]
        for j in range(len(harvests)):
            available = levels[row, j] + harvests[j] / slot.demand[j] if slot.demand[j] else 0.0
            levels[row, j] = clip(available - 1.0, 0.0, capacity)


@kernel
def stored_shortfall_batch(
    gains: Floats, terms: Floats, levels: Floats, power: Floats, summed: Floats
) -> None:
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        summed[row] = 0.0
        for j in range(len(slot.demand)):
            summed[row] += _shortfall_after_level(
                slot, j, levels[row, j], harvest_at(slot, j, power[row])
            )
