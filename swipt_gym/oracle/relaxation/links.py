"""The IRs that are worth considering on each subcarrier, and the rate that the best one gets.

A *link* is one IR on one subcarrier. Subcarrier n earns f(x) = max over its links of weight·R(x),
in bits, where R is the secrecy rate of `curves.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import (
    BEST_AN_SHARE,
    an_share_for,
    eavesdropper_gain,
    find_listeners,
    secrecy_rate,
)
from swipt_gym.model.packed import Slot
from swipt_gym.oracle.relaxation import curves
from swipt_gym.oracle.tolerances import NEGLIGIBLE_SNR, SATURATED_SNR, STRAIGHT_SNR
from swipt_gym.support.arrays import Floats, Ints, Record, Records, record_type
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import LN2, fill

ANY_IR = -2  # in place of a fixed assignment
_SCRATCH_ROWS = 4

LINK = record_type(
    [
        ("weight", "f8"),
        ("h", "f8"),  # the IR's signal-to-noise ratio at the whole budget
        ("b", "f8"),  # and its eavesdropper's
        ("an_share", "f8"),  # a fixed α, or BEST_AN_SHARE
        ("no_an_end", "f8"),  # R is concave up to this power
        ("inflection", "f8"),  # and again from this one on
        ("rate", "f8"),  # weight·R at the powers of the last `set_rates`
        ("ir", "i8"),
        ("subcarrier", "i8"),
    ]
)


class Links(NamedTuple):
    """Subcarrier n's links are `all[start[n]:start[n + 1]]`."""

    all: Records
    start: Ints
    chord_error: float  # the most rate that `_straighten` hides; each bound is raised by it
    scratch: Floats  # for `set_rates`: (_SCRATCH_ROWS, links)


@routine
def set_rates(links: Records, x: Floats, scratch: Floats) -> None:
    """Set each link's `rate`. Those with power are copied into rows, so that it vectorises."""
    h, b, rates, places, count = scratch[0], scratch[1], scratch[2], scratch[3], 0
    for i, link in enumerate(links):
        h[count], b[count], rates[count], places[count] = link.h, link.b, x[link.subcarrier], i
        link.rate = 0.0
        count += rates[count] > 0.0
    an_share = links[0].an_share if count else 0.0
    for i in range(count):
        rates[i] = secrecy_rate(h[i], b[i], rates[i], an_share_for(h[i], b[i], rates[i], an_share))
    for i in range(count):
        link = links[int(places[i])]
        link.rate = link.weight * rates[i]


@allocating
def _dominated(gains: Floats, listening: Floats, weights: Floats) -> Ints:
    """(K1, N): 1 where another IR is at least as good in both gain and weight.

    Such an IR never earns more than that other one. Of two equal IRs, the first is kept. The
    other must be no weaker as a listener too, which differs only where receivers split.
    """
    beaten = np.zeros((len(weights), gains.shape[1]), np.int64)
    for k in range(len(weights)):
        for other in range(len(weights)):
            if other != k and weights[other] >= weights[k]:
                wins_ties = weights[other] > weights[k] or other < k
                for n in range(gains.shape[1]):
                    theirs, own = gains[other, n], gains[k, n]
                    is_stronger = (theirs > own) | (wins_ties & (theirs == own))
                    beaten[k, n] |= is_stronger & (listening[other, n] >= listening[k, n])
    return beaten


@inlined
def _straighten(link: Record, cap: float) -> float:
    """Replace an arc that is nearly straight by its chord, and return the most rate that is lost.

    The best power on such an arc jumps from end to end as the price moves, which puts a kink in the
    dual. As two separate points, its ends are smoothed like any other choice. A weak link's
    curvature is at most h², so it passes its chord by at most (h·cap)²/8. A strong link without AN
    has less than 1/(bx) nats left to gain beyond the power x.
    """
    if link.h * cap < STRAIGHT_SNR:
        link.no_an_end, link.inflection = 0.0, math.inf
        return float(link.weight * (link.h * cap) ** 2 / (8.0 * LN2))
    if link.b * min(link.no_an_end, cap) > SATURATED_SNR:
        link.no_an_end = SATURATED_SNR / link.b
        return float(link.weight / (SATURATED_SNR * LN2))
    return 0.0


@inlined
def _outdoes(one: Record, other: Record) -> bool:
    """Whether a link earns at least as much as another at every power, as `_drop_outdone` shows."""
    is_alike = other.h <= one.h <= one.b == other.b and one.an_share == BEST_AN_SHARE
    return bool(is_alike and one.rate >= other.rate)


@routine
def _drop_outdone(links: Records, start: Ints) -> None:
    """Remove the links that never earn anything, or more than another. Their rates are the peak's.

    At α*, an IR that is no stronger than its eavesdropper has the rate 2·ln cosh(s/2), where
    s = ln(h·(x + 1/b)) ≥ 0. The logarithm of that rate is concave in s. So of two such IRs with the
    same eavesdropper, the stronger one leads by a factor that falls as x grows. If its weighted
    rate is still ahead at the peak power, it is ahead at every power.
    """
    kept = first = 0
    for n in range(len(start) - 1):
        stop = start[n + 1]
        for i in range(first, stop):
            is_useful = links[i].rate > 0.0
            for other in range(start[n], kept):
                is_useful &= not _outdoes(links[other], links[i])
            for other in range(i + 1, stop):
                is_useful &= not _outdoes(links[other], links[i])
            links[kept] = links[i]
            kept += is_useful
        first, start[n + 1] = stop, kept


@allocating
def find_links(slot: Slot, an_share: float, assignment: Ints) -> Links:
    """The links of a slot. `assignment` holds each subcarrier's fixed IR, or ANY_IR."""
    gains, weights = slot.gains, slot.weights
    n_subcarriers = gains.shape[1]
    links = np.empty(n_subcarriers * len(weights), LINK)
    start = np.zeros(n_subcarriers + 1, np.int64)
    listeners = find_listeners(slot)
    snr, cap = slot.budget / slot.noise, slot.peak / slot.budget
    beaten, count = _dominated(gains, listeners.gains, weights), 0
    for n in range(n_subcarriers):
        # Each link is written, and kept by advancing `count`. A branch here would be mispredicted.
        for k in range(len(weights)):
            allowed = (assignment[n] == k) | ((assignment[n] == ANY_IR) & (beaten[k, n] == 0))
            useful = (gains[k, n] * snr > NEGLIGIBLE_SNR) & (weights[k] > 0.0) & (an_share != 1.0)
            links[count].ir, links[count].subcarrier = k, n
            count += allowed & useful
        start[n + 1] = count
    for link in links[:count]:
        k, n = link.ir, link.subcarrier
        h, b = gains[k, n] * snr, eavesdropper_gain(listeners, k, n) * snr
        link.weight, link.h, link.b, link.an_share = weights[k], h, b, an_share
    scratch, peaks = np.empty((_SCRATCH_ROWS, count)), np.empty(n_subcarriers)
    fill(peaks, cap)
    set_rates(links[:count], peaks, scratch)
    _drop_outdone(links, start)
    chord_error = 0.0
    for link in links[: start[-1]]:
        h, b = link.h, link.b
        link.no_an_end, link.inflection = (
            curves.no_an_end(h, b, an_share),
            curves.inflection(h, b, an_share, cap),
        )
        chord_error += _straighten(link, cap)
    return Links(links[: start[-1]], start, chord_error, scratch)


@inlined
def weighted_rate(link: Record, x: float) -> float:
    an_share = an_share_for(link.h, link.b, x, link.an_share)
    return link.weight * secrecy_rate(link.h, link.b, x, an_share)


@inlined
def rate_at(links: Links, n: int, x: float) -> float:
    """f(x) on subcarrier n."""
    best = 0.0
    if x > 0.0:
        for i in range(links.start[n], links.start[n + 1]):
            best = max(best, weighted_rate(links.all[i], x))
    return best


@routine
def total_rate(links: Links, x: Floats) -> float:
    """Σ f(x) over all subcarriers."""
    set_rates(links.all, x, links.scratch)
    summed, best, n = 0.0, 0.0, -1
    for link in links.all:
        is_next = link.subcarrier != n
        summed += best if is_next else 0.0
        best, n = link.rate if is_next else max(best, link.rate), link.subcarrier
    return summed + best


@inlined
def best_link(links: Links, n: int, x: float) -> int:
    """The index of the link that gets f(x), or −1 where f(x) is zero."""
    best, most = -1, 0.0
    if x > 0.0:
        for i in range(links.start[n], links.start[n + 1]):
            rate = weighted_rate(links.all[i], x)
            if rate > most:
                best, most = i, rate
    return best
