"""Where to cut a subcarrier's range of powers in two."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.relaxation.links import Links, rate_at
from swipt_gym.oracle.relaxation.pieces import Pieces, Response, response_of
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import clip

_SAMPLES = 5
_MARGIN = 0.3  # of the gap between two pieces, kept clear on either side of a split


class Disjunctions(NamedTuple):
    """Each subcarrier's best response and nearest rival, if f dips between them; else inf."""

    lower: Floats
    upper: Floats
    widest: Floats  # the power where f is farthest below their chord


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
def _widest_envelope_gap(links: Links, n: int, one: Response, other: Response) -> float:
    where, widest = math.inf, 1e-9 * (one.rate + other.rate)
    for sample in range(1, _SAMPLES):
        t = sample / _SAMPLES
        x = one.x + t * (other.x - one.x)
        envelope_gap = one.rate + t * (other.rate - one.rate) - rate_at(links, n, x)
        if envelope_gap > widest:
            where, widest = x, envelope_gap
    return where


@allocating
def find_disjunctions(links: Links, pieces: Pieces, gap: float) -> Disjunctions:
    """A response that loses more than `gap` is in no better allocation, so it is no rival."""
    v = np.empty((3, len(pieces.low)))
    for n in range(len(pieces.low)):
        best = response_of(pieces, n, 0)
        for depth in range(1, pieces.size[n]):
            if response_of(pieces, n, depth).surplus > best.surplus:
                best = response_of(pieces, n, depth)
        v[0, n], v[1, n], v[2, n], least = math.inf, math.inf, math.inf, gap
        for depth in range(pieces.size[n]):
            rival = response_of(pieces, n, depth)
            if best.surplus - rival.surplus < least and rival.x != best.x:
                where = _widest_envelope_gap(links, n, best, rival)
                if where < math.inf:
                    v[0, n], v[1, n], v[2, n] = min(best.x, rival.x), max(best.x, rival.x), where
                    least = best.surplus - rival.surplus
    return Disjunctions(v[0], v[1], v[2])


@inlined
def mix_above(pieces: Pieces, n: int, threshold: float) -> float:
    above = 0.0
    for depth in range(pieces.size[n]):
        response = response_of(pieces, n, depth)
        if response.x > threshold or response.counted:
            above += response.mix
    return above


@routine
def round_to_sides(pieces: Pieces, thresholds: Floats, low: Floats, high: Floats) -> None:
    """Narrow each range to one side of its threshold, carrying the rounding error onward."""
    carried = 0.0
    for n in range(len(thresholds)):
        low[n], high[n] = pieces.low[n], pieces.high[n]
        if not low[n] < thresholds[n] < high[n]:
            continue
        above = mix_above(pieces, n, thresholds[n])
        carried += above
        if above > 0.98 or (carried >= 0.5 and above > 1e-4):
            low[n], carried = thresholds[n], carried - 1.0
        else:
            high[n] = thresholds[n]
