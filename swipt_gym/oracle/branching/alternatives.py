"""The responses whose surplus comes near their subcarrier's best. Branching chooses among these.

A subcarrier with only one such response is as good as decided, and is left out. Each other one has
a *group* of consecutive records, which begins with its best response.
"""

import math

from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.links import Links, rate_at
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, Response, response_of
from swipt_gym.oracle.relaxation.response import respond
from swipt_gym.oracle.relaxation.screening import costs_more
from swipt_gym.oracle.tolerances import CHORD_ROUNDING
from swipt_gym.support.arrays import Flag, Floats, Ints, Record, Records, record_type
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import clip, indicator

ALTERNATIVE = record_type(
    [
        ("subcarrier", "i8"),
        ("best", "i8"),  # the index at which its group begins
        *((name, "f8") for name in ("x", "rate", "span_start", "probability")),  # of its piece
        ("reduced_cost", "f8"),
        # The rest describe the subcarrier, and are kept in its group's first record alone.
        ("end", "i8"),  # the index after the group
        ("chosen", "i8"),  # the index of the response that `choices.py` picks
        ("coefficient", "f8"),  # in the count that `counts.py` picks
    ]
)
# All of these are tuned.
MOST_ALTERNATIVES = 10  # of one subcarrier, its best response included
LEAST_PROBABILITY = 1e-6  # a less likely response is no part of a soft choice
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
    own: Record, n: int, best: int, response: Response, reduced_cost: float
) -> None:
    own.subcarrier, own.best, own.reduced_cost = n, best, reduced_cost
    own.x, own.rate, own.span_start, own.probability = (
        response.x,
        response.rate,
        response.span_start,
        response.probability,
    )


@inlined
def _add_group(pieces: Pieces, n: int, most_cost: float, alternatives: Records, first: int) -> int:
    """Write subcarrier n's group from the index `first` on, if it has one, and return its end."""
    top, end, has_best = pieces.blocks[n // LANES].surplus[n % LANES], first + 1, False
    for depth in range(pieces.size[n]):
        response = response_of(pieces, n, depth)
        reduced_cost = top - response.surplus
        is_near = reduced_cost < most_cost or response.probability > LEAST_PROBABILITY
        if reduced_cost == 0.0 and not has_best:
            has_best = True
            _note_alternative(alternatives[first], n, first, response, 0.0)
        elif is_near and end < first + MOST_ALTERNATIVES:
            _note_alternative(alternatives[end], n, first, response, reduced_cost)
            end += 1
    alternatives[first].end = end
    return end if has_best and end > first + 1 else first


@routine
def find_alternatives(dual: Dual, order: Ints, most_cost: float, room: Records) -> int:
    """List the responses whose reduced cost is below `most_cost`, and return their number."""
    pieces, prices = dual.pieces, dual.responses.price
    count_prices, count = dual.count_prices[: dual.state[0].n_counts], 0
    for index, block in enumerate(pieces.blocks):
        block.has_alternatives = not costs_more(pieces, index, prices, count_prices, most_cost)
        if block.has_alternatives and block.is_idle:  # its responses may be to earlier prices
            respond(pieces, index, prices, count_prices)
    for n in order:
        if pieces.blocks[n // LANES].has_alternatives:
            count = _add_group(pieces, n, most_cost, room, count)
    return count


@routine
def find_directions(dual: Dual, rows: Floats, alternatives: Records, r: int, d: Floats) -> None:
    """Write how much the move to each alternative changes row r, which may be that of a count."""
    if r < len(rows):
        for m, own in enumerate(alternatives):
            d[m] = rows[r, own.subcarrier] * (own.x - alternatives[own.best].x)
        return
    for m, own in enumerate(alternatives):
        block, i = own.subcarrier // LANES, own.subcarrier % LANES
        count, d[m] = dual.pieces.counts[r - len(rows), block], 0.0
        if count.is_used:
            cut, best = count.threshold[i], alternatives[own.best]
            crossing = indicator(own.span_start >= cut) - indicator(best.span_start >= cut)
            d[m] = crossing * count.coefficient[i]


@inlined
def chord_gap(links: Links, one: Record, other: Record) -> float:
    """How far the rate lies below the chord between two responses, half way along it."""
    chord = 0.5 * (one.rate + other.rate)
    return float(
        chord * (1.0 - CHORD_ROUNDING) - rate_at(links, one.subcarrier, 0.5 * (one.x + other.x))
    )


@inlined
def end_of_group(alternatives: Records, first: int) -> int:
    return int(alternatives[first].end)


@inlined
def nearest_on_side(
    alternatives: Records, first: int, level: float, is_above: Flag, low_cost: float
) -> int:
    """The index of a group's response that lies above a level of power, or below it; or −1.

    It is the cheapest one on that side, unless a nearer one is in the soft choice or costs less
    than `low_cost`. A threshold on the far side of such a response would count it wrongly.
    """
    end, nearest, cost = end_of_group(alternatives, first), -1, math.inf
    for i in range(first, end):
        if (alternatives[i].x > level) == is_above and alternatives[i].reduced_cost < cost:
            nearest, cost = i, alternatives[i].reduced_cost
    for i in range(first, end):
        own = alternatives[i]
        is_likely = own.probability > LEAST_PROBABILITY or own.reduced_cost < low_cost
        is_nearer = abs(own.x - level) < abs(alternatives[nearest].x - level)
        if (own.x > level) == is_above and is_likely and is_nearer:
            nearest = i
    return nearest
