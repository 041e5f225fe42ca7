"""Kernels that choose receivers for given powers, and score allocations."""

import numpy as np

from swipt_gym.model.formulas import (
    Listeners,
    best_an_share,
    capacity,
    collusion,
    eavesdropper_gain,
    efficiency_at,
    harvested_power,
    received_power,
    secrecy_rate,
    secret_part,
    shortfall,
    write_listeners,
)
from swipt_gym.model.packed import (
    NO_CURVES,
    NO_IR,
    RATE,
    REWARD,
    WORST_SHORTFALL,
    Allocations,
    Slot,
    Slots,
    empty_scores,
    named_terms,
    score_parts,
    sizes_of,
    unpack,
)
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.support.arrays import Flags, Floats, Ints
from swipt_gym.support.compiled import allocating, inlined, kernel, reordered, routine
from swipt_gym.support.numerics import dot, fill, indicator, total


@inlined
def harvest_at(slot: Slot, er: int, power: Floats) -> float:
    received = received_power(slot.gains[len(slot.weights) + er], power)
    return harvested_power(slot, er, received)


@allocating
def _room_for(gains: Floats) -> Floats:
    """Two rows of scratch, and those of `Listeners`. To make them for each slot takes as long as
    to score it."""
    return np.empty((4 + gains.shape[-2], gains.shape[-1]))


@routine
def _choose_receivers(
    slot: Slot, power: Floats, assignment: Ints, an_share: Floats, room: Floats
) -> None:
    """Fill in the best IR and AN fraction for each power; no IR where none gets a positive rate."""
    best, listeners = room[0], Listeners(room[4:], room[2], room[3], collusion(slot))
    write_listeners(slot, *listeners[:3])
    fill(best, 0.0)
    per_noise = 1.0 / slot.noise
    for n in range(len(power)):
        assignment[n] = NO_IR
        an_share[n] = 1.0
    for k in range(len(slot.weights)):
        gains, weight = slot.gains[k], slot.weights[k]
        for n in range(len(power)):
            h = gains[n] * per_noise
            b = eavesdropper_gain(listeners, k, n) * per_noise
            share = best_an_share(h, b, power[n])
            rate = weight * secrecy_rate(h, b, power[n], share)
            if rate > best[n]:
                best[n] = rate
                assignment[n] = k
                an_share[n] = share


@reordered
def _total_of_ir(rates: Floats, assignment: Ints, ir: int) -> float:
    result = 0.0
    for n in range(len(rates)):
        result += indicator(assignment[n] == ir) * rates[n]
    return result


@routine
def _write_ir_rates(
    slot: Slot, assignment: Ints, power: Floats, an_share: Floats, ir_rates: Floats, room: Floats
) -> None:
    own, rates, listeners = room[0], room[1], Listeners(room[4:], room[2], room[3], collusion(slot))
    write_listeners(slot, *listeners[:3])
    per_noise = 1.0 / slot.noise
    # Three loops, so that the costly one vectorises.
    for n in range(len(power)):
        ir = max(assignment[n], 0)
        own[n], rates[n] = slot.gains[ir, n], eavesdropper_gain(listeners, ir, n)
    for n in range(len(power)):
        rates[n] = secrecy_rate(own[n] * per_noise, rates[n] * per_noise, power[n], an_share[n])
    for k in range(len(ir_rates)):
        ir_rates[k] = _total_of_ir(rates, assignment, k)


@routine
def charge_shortfalls(slot: Slot, power: Floats, shortfalls: Floats, scores: Floats) -> None:
    """reward = rate − Σ penalty·shortfall − power_cost·Σ p."""
    scores[REWARD] = scores[RATE] - (slot.power_cost * total(power) if slot.power_cost else 0.0)
    scores[WORST_SHORTFALL] = 0.0
    for j in range(len(shortfalls)):
        scores[REWARD] -= slot.penalty[j] * shortfalls[j]
        scores[WORST_SHORTFALL] = max(scores[WORST_SHORTFALL], shortfalls[j])


@allocating
def _score_harvests(slot: Slot, power: Floats, scores: Floats) -> None:
    """Complete a row of scores in which the IRs' rates are set."""
    ir_rates, harvests, shortfalls = score_parts(scores, len(slot.weights), len(slot.demand))
    scores[RATE] = dot(slot.weights, ir_rates)
    for j in range(len(harvests)):
        harvests[j] = harvest_at(slot, j, power)
        shortfalls[j] = shortfall(harvests[j], slot.demand[j])
    charge_shortfalls(slot, power, shortfalls, scores)


@allocating
def score_slot(
    slot: Slot, assignment: Ints, power: Floats, an_share: Floats, scores: Floats
) -> None:
    """Write one allocation's row of scores, with a code that is matched to the channels."""
    ir_rates = score_parts(scores, len(slot.weights), len(slot.demand))[0]
    _write_ir_rates(slot, assignment, power, an_share, ir_rates, _room_for(slot.gains))
    _score_harvests(slot, power, scores)


@kernel
def score_batch(
    gains: Floats, terms: Floats, assignment: Ints, power: Floats, an_share: Floats, scores: Floats
) -> None:
    room = _room_for(gains)
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        ir_rates = score_parts(scores[row], len(slot.weights), len(slot.demand))[0]
        _write_ir_rates(slot, assignment[row], power[row], an_share[row], ir_rates, room)
        _score_harvests(slot, power[row], scores[row])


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
    room = _room_for(gains)
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        _choose_receivers(slot, power[row], assignment[row], an_share[row], room)


@kernel
def score_coded_batch(
    gains: Floats,
    terms: Floats,
    allocations: tuple[Ints, Floats, Floats, Floats],
    scores: Floats,
    outage: Flags,
) -> None:
    """With fixed code rates: a subcarrier delivers its secret part, or in outage nothing."""
    assignment, power, an_share, code_rate = allocations
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        ir_rates = score_parts(scores[row], len(slot.weights), len(slot.demand))[0]
        fill(ir_rates, 0.0)
        for n in range(power.shape[1]):
            ir, rate, outage[row, n] = assignment[row, n], code_rate[row, n], False
            if ir != NO_IR and rate > 0.0:
                h = slot.gains[ir, n] / slot.noise
                outage[row, n] = rate > capacity(h, power[row, n], an_share[row, n])
                ir_rates[ir] += 0.0 if outage[row, n] else secret_part(rate, an_share[row, n])
        _score_harvests(slot, power[row], scores[row])


@kernel
def match_codes_batch(
    gains: Floats, terms: Floats, allocations: tuple[Ints, Floats, Floats, Floats]
) -> None:
    """Write the highest code rates that these gains decode, or 0 where no secret part is left."""
    assignment, power, an_share, code_rate = allocations
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        for n in range(power.shape[1]):
            h = slot.gains[max(assignment[row, n], 0), n] / slot.noise
            rate = capacity(h, power[row, n], an_share[row, n])
            is_used = assignment[row, n] != NO_IR and secret_part(rate, an_share[row, n]) > 0.0
            code_rate[row, n] = rate if is_used else 0.0


def scores_of(slots: Slots, allocations: Allocations) -> Floats:
    """A row of scores for each slot. A single allocation is scored on all of them."""
    batch = len(slots.terms)
    if len(allocations.power) < batch:
        allocations = Allocations._make(a if a is None else a.repeat(batch, 0) for a in allocations)
    scores = empty_scores(batch, *sizes_of(slots.terms))
    if allocations.code_rate is None:
        score_batch(slots.gains, slots.terms, *allocations.sent, scores)
    else:
        outage = np.empty(allocations.power.shape, bool)
        score_coded_batch(slots.gains, slots.terms, allocations.coded, scores, outage)
    return scores


@kernel
def _write_efficiencies(gains: Floats, terms: Floats, efficiencies: Floats) -> None:
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        for j in range(len(slot.demand)):
            efficiencies[row, j] = efficiency_at(slot, j, slot.demand[j])


def linearised(slots: Slots) -> Slots:
    """With linear harvesters that meet the demands from the same received powers."""
    terms = named_terms(slots.terms)
    if not terms.curves.size:
        return slots
    efficiencies = np.empty(terms.demand.shape)
    _write_efficiencies(*slots, efficiencies)
    return Slots(slots.gains, terms._replace(efficiency=efficiencies, curves=NO_CURVES).packed())


def linear_efficiencies(problem: Problem) -> Floats:
    return named_terms(linearised(slots_of(problem)).terms[0]).efficiency
