"""Kernels that choose receivers for given powers, and score allocations."""

import numpy as np

from swipt_gym.model.formulas import (
    best_an_share,
    eavesdropper_gain,
    harvested_power,
    received_power,
    secrecy_rate,
    shortfall,
    two_strongest,
)
from swipt_gym.model.packed import (
    NO_IR,
    RATE,
    REWARD,
    WORST_SHORTFALL,
    Allocations,
    Slot,
    Slots,
    empty_scores,
    score_parts,
    sizes_of,
    unpack,
)
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, inlined, kernel, routine
from swipt_gym.support.numerics import dot, fill


@inlined
def harvest_at(slot: Slot, er: int, power: Floats) -> float:
    received = received_power(slot.gains[len(slot.weights) + er], power)
    return harvested_power(received, slot.efficiency[er])


@allocating
def choose_receivers(slot: Slot, power: Floats, assignment: Ints, an_share: Floats) -> None:
    """Fill in the best IR and AN share for each power; no IR where none gets a positive rate."""
    first, second = two_strongest(slot.gains)
    best = np.zeros(len(power))
    per_noise = 1.0 / slot.noise
    for n in range(len(power)):
        assignment[n] = NO_IR
        an_share[n] = 1.0
    for k in range(len(slot.weights)):
        gains, weight = slot.gains[k], slot.weights[k]
        for n in range(len(power)):
            h = gains[n] * per_noise
            b = eavesdropper_gain(gains[n], first[n], second[n]) * per_noise
            share = best_an_share(h, b, power[n])
            rate = weight * secrecy_rate(h, b, power[n], share)
            if rate > best[n]:
                best[n] = rate
                assignment[n] = k
                an_share[n] = share


@allocating
def _add_ir_rates(slot: Slot, allocations: Allocations, row: int, ir_rates: Floats) -> None:
    assignment, power = allocations.assignment[row], allocations.power[row]
    an_share = allocations.an_share[row]
    first, second = two_strongest(slot.gains)
    own, rates = np.empty(len(power)), np.empty(len(power))
    per_noise = 1.0 / slot.noise
    # Three loops, so that the costly one vectorises.
    for n in range(len(power)):
        own[n] = slot.gains[max(assignment[n], 0), n]
    for n in range(len(power)):
        b = eavesdropper_gain(own[n], first[n], second[n]) * per_noise
        rates[n] = secrecy_rate(own[n] * per_noise, b, power[n], an_share[n])
    for n in range(len(power)):
        if assignment[n] != NO_IR:
            ir_rates[assignment[n]] += rates[n]


@routine
def charge_shortfalls(slot: Slot, shortfalls: Floats, scores: Floats) -> None:
    """reward = rate − Σ penalty·shortfall."""
    scores[REWARD], scores[WORST_SHORTFALL] = scores[RATE], 0.0
    for j in range(len(shortfalls)):
        scores[REWARD] -= slot.penalty[j] * shortfalls[j]
        scores[WORST_SHORTFALL] = max(scores[WORST_SHORTFALL], shortfalls[j])


@allocating
def score_slot(slot: Slot, allocations: Allocations, row: int, scores: Floats) -> None:
    """Write one allocation's row of scores."""
    ir_rates, harvests, shortfalls = score_parts(scores, len(slot.weights), len(slot.demand))
    fill(ir_rates, 0.0)
    _add_ir_rates(slot, allocations, row, ir_rates)
    scores[RATE] = dot(slot.weights, ir_rates)
    for j in range(len(harvests)):
        harvests[j] = harvest_at(slot, j, allocations.power[row])
        shortfalls[j] = shortfall(harvests[j], slot.demand[j])
    charge_shortfalls(slot, shortfalls, scores)


@kernel
def score_batch(
    gains: Floats, terms: Floats, assignment: Ints, power: Floats, an_share: Floats, scores: Floats
) -> None:
    allocations = Allocations(assignment, power, an_share)
    for row in range(len(gains)):
        score_slot(unpack(gains[row], terms[row]), allocations, row, scores[row])


@kernel
def summed_shortfall_batch(gains: Floats, terms: Floats, power: Floats, summed: Floats) -> None:
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        summed[row] = 0.0
        for j in range(len(slot.demand)):
            summed[row] += shortfall(harvest_at(slot, j, power[row]), slot.demand[j])


@kernel
def choose_receivers_batch(
    gains: Floats, terms: Floats, assignment: Ints, power: Floats, an_share: Floats
) -> None:
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        choose_receivers(slot, power[row], assignment[row], an_share[row])


def scores_of(slots: Slots, allocations: Allocations) -> Floats:
    scores = empty_scores(len(slots.terms), *sizes_of(slots.terms))
    score_batch(slots.gains, slots.terms, *allocations, scores)
    return scores
