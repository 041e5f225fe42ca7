"""The IRs worth considering on each subcarrier, and the rate f(x) that the best of them gets."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import an_share_for, eavesdropper_gain, find_listeners, secrecy_rate
from swipt_gym.model.packed import Slot
from swipt_gym.oracle.relaxation import curves
from swipt_gym.support.arrays import Floats, Ints, Record, Records, record_type
from swipt_gym.support.compiled import allocating, inlined
from swipt_gym.support.numerics import LN2

ANY_IR = -2  # in place of a fixed assignment
_NEGLIGIBLE_SNR = 1e-100
_STRAIGHT_SNR, _SATURATED_SNR = 1e-4, 1e9  # each leaves a sag of about 1e-9 nats

LINK = record_type(
    [(name, "f8") for name in ("weight", "h", "b", "share", "no_an_end", "knee")]
    + [("ir", "i8"), ("subcarrier", "i8")]
)


class Links(NamedTuple):
    """Subcarrier n's links are `all[start[n]:start[n + 1]]`. h and b are per whole budget."""

    all: Records
    start: Ints
    sag: float  # the most rate that is missed by taking nearly straight arcs for their chords


@allocating
def _dominated(gains: Floats, weights: Floats) -> Ints:
    """1 where another IR is at least as good in gain and in weight. Ties go to the first."""
    beaten = np.zeros((len(weights), gains.shape[1]), np.int64)
    for k in range(len(weights)):
        for other in range(len(weights)):
            if other != k and weights[other] >= weights[k]:
                wins_ties = weights[other] > weights[k] or other < k
                for n in range(gains.shape[1]):
                    rival, own = gains[other, n], gains[k, n]
                    beaten[k, n] |= (rival > own) | (wins_ties & (rival == own))
    return beaten


@inlined
def _straighten(link: Record, cap: float) -> float:
    """Give up an arc that is all but straight for its ends, and return the most rate lost.

    Such an arc puts a kink in the dual that no temperature smooths.
    """
    if link.h * cap < _STRAIGHT_SNR:
        link.no_an_end, link.knee = 0.0, math.inf
        return float(link.weight * (link.h * cap) ** 2 / (8.0 * LN2))
    if link.b * min(link.no_an_end, cap) > _SATURATED_SNR:
        link.no_an_end = _SATURATED_SNR / link.b
        return float(link.weight / (_SATURATED_SNR * LN2))
    return 0.0


@allocating
def find_links(slot: Slot, share: float, assignment: Ints) -> Links:
    gains, weights = slot.gains, slot.weights
    n_subcarriers = gains.shape[1]
    links = np.empty(n_subcarriers * len(weights), LINK)
    start = np.zeros(n_subcarriers + 1, np.int64)
    listeners = find_listeners(slot)
    snr, cap = slot.budget / slot.noise, slot.peak / slot.budget
    beaten, count = _dominated(gains, weights), 0
    for n in range(n_subcarriers):
        for k in range(len(weights)):  # without branches, which the gains would make unpredictable
            allowed = (assignment[n] == k) | ((assignment[n] == ANY_IR) & (beaten[k, n] == 0))
            useful = (gains[k, n] * snr > _NEGLIGIBLE_SNR) & (weights[k] > 0.0) & (share != 1.0)
            links[count].ir, links[count].subcarrier = k, n
            count += allowed & useful
        start[n + 1] = count
    sag = 0.0
    for i in range(count):
        link = links[i]
        k, n = link.ir, link.subcarrier
        h, b = gains[k, n] * snr, eavesdropper_gain(listeners, n, gains[k, n]) * snr
        link.weight, link.h, link.b, link.share = weights[k], h, b, share
        link.no_an_end, link.knee = curves.no_an_end(h, b, share), curves.knee(h, b, share, cap)
        sag += _straighten(link, cap)
    return Links(links, start, sag)


@inlined
def weighted_rate(link: Record, x: float) -> float:
    share = an_share_for(link.h, link.b, x, link.share)
    return link.weight * secrecy_rate(link.h, link.b, x, share)


@inlined
def rate_at(links: Links, n: int, x: float) -> float:
    """f(x) on subcarrier n."""
    best = 0.0
    if x > 0.0:
        for i in range(links.start[n], links.start[n + 1]):
            best = max(best, weighted_rate(links.all[i], x))
    return best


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
