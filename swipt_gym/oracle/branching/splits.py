"""Where to cut a subcarrier's range of powers in two."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.relaxation.links import Links, rate_at
from swipt_gym.oracle.relaxation.pieces import Menus, Option, option_of
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import clip

_SAMPLES = 5
_MARGIN = 0.3  # of the gap between two options, kept clear on either side of a split


class Contests(NamedTuple):
    """Each subcarrier's best option and its nearest rival, across a sag of f; inf if none."""

    lower: Floats
    upper: Floats
    deepest: Floats  # the power where f is farthest below their chord


@routine
def split_of_torn(menus: Menus, n: int, mean: float) -> float:
    """Near the mean power, but well inside the gap between the options below and above it."""
    below = above = weight_below = weight_above = 0.0
    for depth in range(menus.size[n]):
        option = option_of(menus, n, depth)
        if option.x <= mean:
            below, weight_below = below + option.mix * option.x, weight_below + option.mix
        else:
            above, weight_above = above + option.mix * option.x, weight_above + option.mix
    if weight_below == 0.0 or weight_above == 0.0:
        return mean
    below, above = below / weight_below, above / weight_above
    margin = _MARGIN * (above - below)
    return clip(mean, below + margin, above - margin)


@inlined
def _deepest_sag(links: Links, n: int, one: Option, other: Option) -> float:
    where, deepest = math.inf, 1e-9 * (one.rate + other.rate)
    for sample in range(1, _SAMPLES):
        t = sample / _SAMPLES
        x = one.x + t * (other.x - one.x)
        sag = one.rate + t * (other.rate - one.rate) - rate_at(links, n, x)
        if sag > deepest:
            where, deepest = x, sag
    return where


@allocating
def find_contests(links: Links, menus: Menus, gap: float) -> Contests:
    """An option that loses more than `gap` is in no better allocation, so it is no rival."""
    v = np.empty((3, len(menus.low)))
    for n in range(len(menus.low)):
        best = option_of(menus, n, 0)
        for depth in range(1, menus.size[n]):
            if option_of(menus, n, depth).surplus > best.surplus:
                best = option_of(menus, n, depth)
        v[0, n], v[1, n], v[2, n], least = math.inf, math.inf, math.inf, gap
        for depth in range(menus.size[n]):
            rival = option_of(menus, n, depth)
            if best.surplus - rival.surplus < least and rival.x != best.x:
                where = _deepest_sag(links, n, best, rival)
                if where < math.inf:
                    v[0, n], v[1, n], v[2, n] = min(best.x, rival.x), max(best.x, rival.x), where
                    least = best.surplus - rival.surplus
    return Contests(v[0], v[1], v[2])


@inlined
def mix_above(menus: Menus, n: int, threshold: float) -> float:
    above = 0.0
    for depth in range(menus.size[n]):
        option = option_of(menus, n, depth)
        if option.x > threshold or option.counted:
            above += option.mix
    return above


@routine
def round_to_sides(menus: Menus, thresholds: Floats, low: Floats, high: Floats) -> None:
    """Narrow each range to one side of its threshold, carrying the rounding error onward."""
    carried = 0.0
    for n in range(len(thresholds)):
        low[n], high[n] = menus.low[n], menus.high[n]
        if not low[n] < thresholds[n] < high[n]:
            continue
        above = mix_above(menus, n, thresholds[n])
        carried += above
        if above > 0.98 or (carried >= 0.5 and above > 1e-4):
            low[n], carried = thresholds[n], carried - 1.0
        else:
            high[n] = thresholds[n]
