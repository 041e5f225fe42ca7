"""The responses whose surplus comes near their subcarrier's best. Branching chooses among these.

A subcarrier with only one such response is as good as decided, and is left out. Each other one has
a *group* of consecutive records, which begins with its best response.
"""

import math

from swipt_gym.oracle.relaxation.links import Links, rate_at
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, Response, response_of
from swipt_gym.oracle.tolerances import CHORD_ROUNDING
from swipt_gym.support.arrays import Flag, Record, Records, record_type
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import clip

ALTERNATIVE = record_type(
    [
        ("subcarrier", "i8"),
        ("best", "i8"),  # the index at which its group begins
        *((name, "f8") for name in ("x", "rate", "span_start", "probability")),  # of its piece
        # Moving a fraction t of the way here from the best response is taken to cost
        # t²/(2·inverse_cost). At t = 1/2 that is half the reduced cost.
        ("inverse_cost", "f8"),
    ]
)
# All of these are tuned.
MOST_ALTERNATIVES = 10  # of one subcarrier, its best response included
LEAST_PROBABILITY = 1e-4  # a less likely response is no part of a soft choice
# Reduced costs, as multiples of the node's gap. A response that costs more than the first is left
# out. The second is added to each, so that a tie does not get an infinite inverse cost.
_MOST_COST, _LEAST_COST = 10.0, 0.006
_MARGIN = 0.3  # a cut keeps this fraction of the distance between two powers clear on either side


@inlined
def probability_above(pieces: Pieces, n: int, threshold: float) -> float:
    above = 0.0
    for depth in range(pieces.size[n]):
        response = response_of(pieces, n, depth)
        if response.x > threshold or response.span_start >= threshold:
            above += response.probability
    return above


@routine
def branching_point(pieces: Pieces, n: int, mean: float) -> float:
    """A power to cut at: near the mean, but well clear of the responses below and above it."""
    below = above = weight_below = weight_above = 0.0
    for depth in range(pieces.size[n]):
        response = response_of(pieces, n, depth)
        if response.x <= mean:
            below += response.probability * response.x
            weight_below += response.probability
        else:
            above += response.probability * response.x
            weight_above += response.probability
    if weight_below == 0.0 or weight_above == 0.0:
        return mean
    below, above = below / weight_below, above / weight_above
    margin = _MARGIN * (above - below)
    return clip(mean, below + margin, above - margin)


@inlined
def _note_alternative(
    own: Record, n: int, best: int, response: Response, inverse_cost: float
) -> None:
    own.subcarrier, own.best, own.inverse_cost = n, best, inverse_cost
    own.x, own.rate, own.span_start, own.probability = (
        response.x,
        response.rate,
        response.span_start,
        response.probability,
    )


@routine
def find_alternatives(pieces: Pieces, gap: float, alternatives: Records) -> int:
    """Write the groups for a node whose gap is `gap`, and return how many records they fill."""
    count = 0
    for n in range(len(pieces.size)):
        top, first, has_best = pieces.blocks[n // LANES].surplus[n % LANES], count, False
        count += 1
        for depth in range(pieces.size[n]):
            response = response_of(pieces, n, depth)
            reduced_cost = top - response.surplus
            is_near = reduced_cost < _MOST_COST * gap or response.probability > LEAST_PROBABILITY
            if reduced_cost == 0.0 and not has_best:
                has_best = True
                _note_alternative(alternatives[first], n, first, response, math.inf)
            elif is_near and count < first + MOST_ALTERNATIVES:
                inverse_cost = 0.25 / (reduced_cost + _LEAST_COST * gap)
                _note_alternative(alternatives[count], n, first, response, inverse_cost)
                count += 1
        if count == first + 1 or not has_best:
            count = first
    return count


@inlined
def chord_gap(links: Links, one: Record, other: Record) -> float:
    """How far the rate lies below the chord between two responses, half way along it."""
    chord = 0.5 * (one.rate + other.rate)
    return float(
        chord * (1.0 - CHORD_ROUNDING) - rate_at(links, one.subcarrier, 0.5 * (one.x + other.x))
    )


@inlined
def end_of_group(alternatives: Records, first: int) -> int:
    end = first + 1
    while end < len(alternatives) and alternatives[end].best == first:
        end += 1
    return end


@inlined
def nearest_on_side(alternatives: Records, first: int, level: float, is_above: Flag) -> int:
    """The index of a group's response that lies above a level of power, or below it; or −1.

    It is the cheapest one on that side, unless the soft choice mixes in one that is nearer.
    """
    end, nearest, inverse_cost = end_of_group(alternatives, first), -1, 0.0
    for i in range(first, end):
        if (alternatives[i].x > level) == is_above and alternatives[i].inverse_cost > inverse_cost:
            nearest, inverse_cost = i, alternatives[i].inverse_cost
    for i in range(first, end):
        is_mixed = (
            alternatives[i].probability > LEAST_PROBABILITY
            and (alternatives[i].x > level) == is_above
        )
        if is_mixed and abs(alternatives[i].x - level) < abs(alternatives[nearest].x - level):
            nearest = i
    return nearest
