"""The responses that come near a subcarrier's best one, which is what branching chooses among."""

import math

from swipt_gym.oracle.relaxation.links import Links, rate_at
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, Response, response_of
from swipt_gym.support.arrays import Flag, Record, Records, record_type
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import clip

# A subcarrier's rivals stand together, after its best response.
RIVAL = record_type(
    [
        ("subcarrier", "i8"),
        ("best", "i8"),  # where its subcarrier's best response stands
        *((name, "f8") for name in ("x", "rate", "floor", "mix")),
        ("flexibility", "f8"),  # about the inverse of what moving here from the best one costs
    ]
)
MOST_RIVALS = 10  # of one subcarrier, its best response included
LEAST_MIX = 1e-4  # a response with less weight than this is no part of a soft choice
# As multiples of the node's gap: the most that a rival loses, and the least that it is taken to.
_REACH, _LEAST_LOSS = 10.0, 0.006
_MARGIN = 0.3  # of the gap between two powers, kept clear on either side of a cut


@inlined
def weight_above(pieces: Pieces, n: int, threshold: float) -> float:
    above = 0.0
    for depth in range(pieces.size[n]):
        response = response_of(pieces, n, depth)
        if response.x > threshold or response.floor >= threshold:
            above += response.mix
    return above


@routine
def branching_point(pieces: Pieces, n: int, mean: float) -> float:
    """Near the mean power, but well inside the gap between the pieces below and above it."""
    below = above = weight_below = weight_above = 0.0
    for depth in range(pieces.size[n]):
        response = response_of(pieces, n, depth)
        if response.x <= mean:
            below, weight_below = below + response.mix * response.x, weight_below + response.mix
        else:
            above, weight_above = above + response.mix * response.x, weight_above + response.mix
    if weight_below == 0.0 or weight_above == 0.0:
        return mean
    below, above = below / weight_below, above / weight_above
    margin = _MARGIN * (above - below)
    return clip(mean, below + margin, above - margin)


@inlined
def _note_rival(own: Record, n: int, best: int, response: Response, flexibility: float) -> None:
    own.subcarrier, own.best, own.flexibility = n, best, flexibility
    own.x, own.rate, own.floor, own.mix = response.x, response.rate, response.floor, response.mix


@routine
def find_rivals(pieces: Pieces, gap: float, rivals: Records) -> int:
    """Those that lose little beside the node's gap. Returns how many records were written."""
    count, reach = 0, _REACH * gap
    for n in range(len(pieces.size)):
        top, first, has_best = pieces.blocks[n // LANES].surplus[n % LANES], count, False
        count += 1
        for depth in range(pieces.size[n]):
            response = response_of(pieces, n, depth)
            loss = top - response.surplus
            if loss == 0.0 and not has_best:
                has_best = True
                _note_rival(rivals[first], n, first, response, math.inf)
            elif (loss < reach or response.mix > LEAST_MIX) and count < first + MOST_RIVALS:
                _note_rival(rivals[count], n, first, response, 0.25 / (loss + _LEAST_LOSS * gap))
                count += 1
        if count == first + 1 or not has_best:
            count = first
    return count


@inlined
def dip_between(links: Links, one: Record, other: Record) -> float:
    """How far the rate lies below the chord between two responses, half way along it."""
    chord = 0.5 * (one.rate + other.rate)
    return float(chord * (1.0 - 1e-9) - rate_at(links, one.subcarrier, 0.5 * (one.x + other.x)))


@inlined
def end_of_group(rivals: Records, first: int) -> int:
    end = first + 1
    while end < len(rivals) and rivals[end].best == first:
        end += 1
    return end


@inlined
def nearest_on_side(rivals: Records, first: int, level: float, is_above: Flag) -> int:
    """A subcarrier's response on one side of a power, or −1: the nearest one that loses little."""
    end, nearest, flexibility = end_of_group(rivals, first), -1, 0.0
    for i in range(first, end):
        if (rivals[i].x > level) == is_above and rivals[i].flexibility > flexibility:
            nearest, flexibility = i, rivals[i].flexibility
    for i in range(first, end):
        is_mixed = rivals[i].mix > LEAST_MIX and (rivals[i].x > level) == is_above
        if is_mixed and abs(rivals[i].x - level) < abs(rivals[nearest].x - level):
            nearest = i
    return nearest
