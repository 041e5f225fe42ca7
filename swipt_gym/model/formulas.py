"""The model's formulas.

Lower-case `h` and `b` are the IR's and the eavesdropper's gains divided by the noise power.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.harvesting.response_curve import input_at, output_at
from swipt_gym.model.packed import COLLUDING, IRS_ONLY, SEPARATE, UNKNOWN, Slot, curve_start
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import LN2, assign, dot, fill, indicator, largest, log1p, total

# Per watt, in place of infinity. It is far above any IR's, and leaves room for their product.
UNKNOWN_SNR = 1e80
# The fraction of a demand that the oracle's allocations must deliver, and its bounds hold for.
SLACK_MET = 1.0 - 4e-10
BEST_AN_SHARE = -1.0  # in place of a fixed AN fraction: use the best one for each power


@inlined
def secrecy_rate(h: float, b: float, power: float, an_share: float) -> float:
    """max(0, log2(1 + (1−α)hp) − log2(1 + (1−α)bp/(αbp + 1))), as one logarithm."""
    advantage = (1.0 - an_share) * power * (h - b + an_share * h * b * power)
    return log1p(max(advantage, 0.0) / (1.0 + b * power)) * (1.0 / LN2)


@inlined
def best_an_share(h: float, b: float, power: float) -> float:
    """α*(p) = clip(1/2 + (1/h − 1/b)/(2p), 0, 1), safe where h, b or p is zero."""
    reach = h * b * power
    if reach <= abs(b - h):
        return 0.0 if h > b else 1.0
    return 0.5 + 0.5 * (b - h) / reach


@inlined
def an_share_for(h: float, b: float, power: float, fixed_an_share: float) -> float:
    return best_an_share(h, b, power) if fixed_an_share == BEST_AN_SHARE else fixed_an_share


class Listeners(NamedTuple):
    """What each IR's eavesdropper gain follows from, per subcarrier."""

    gains: Floats  # with which each IR listens
    first: Floats  # the largest gain
    second: Floats  # the next, or the sum of all the others if they collude
    collude: float  # 1 or 0


@routine
def _rank(slot: Slot, gains: Floats, first: Floats, second: Floats) -> None:
    is_unknown, collude = slot.eavesdroppers == UNKNOWN, slot.eavesdroppers == COLLUDING
    fill(first, UNKNOWN_SNR * slot.noise if is_unknown else 0.0)
    assign(second, first)
    n_listening = len(slot.weights) if slot.eavesdroppers == IRS_ONLY else len(gains)
    for k in range(0 if is_unknown else n_listening):
        for n in range(len(first)):
            own, highest, rest = gains[k, n], first[n], second[n]
            second[n] = rest + min(highest, own) if collude else max(rest, min(highest, own))
            first[n] = max(highest, own)


@inlined
def collusion(slot: Slot) -> float:
    return indicator(slot.eavesdroppers == COLLUDING)


@routine
def write_listeners(slot: Slot, gains: Floats, first: Floats, second: Floats) -> None:
    """Write the arrays of `Listeners`. Of `gains` it writes the IRs' rows.

    A splitting receiver listens with its whole gain H. With i and e the gains of its decoder
    and its harvester, that is the larger root of H² − (i + e)·H + antenna_share·i·e = 0.
    """
    count, splits = len(slot.weights), slot.antenna_share != SEPARATE
    for k in range(count):
        assign(gains[k], slot.gains[k])
        for n in range(gains.shape[1] if splits else 0):
            i, e = slot.gains[k, n], slot.gains[count + k, n]
            gains[k, n] = 0.5 * (
                i + e + math.sqrt((i - e) ** 2 + 4 * (1 - slot.antenna_share) * i * e)
            )
    _rank(slot, gains[:count] if splits else slot.gains, first, second)


@allocating
def listeners_of(slot: Slot, gains: Floats) -> Listeners:
    first, second = np.empty(gains.shape[1]), np.empty(gains.shape[1])
    _rank(slot, gains, first, second)
    return Listeners(gains, first, second, collusion(slot))


@allocating
def find_listeners(slot: Slot) -> Listeners:
    room = np.empty((2 + len(slot.weights), slot.gains.shape[1]))
    write_listeners(slot, room[2:], room[0], room[1])
    return Listeners(room[2:], room[0], room[1], collusion(slot))


@inlined
def eavesdropper_gain(listeners: Listeners, ir: int, n: int) -> float:
    """B for this IR on subcarrier n."""
    own, first, second = listeners.gains[ir, n], listeners.first[n], listeners.second[n]
    return float(second if own == first else first + listeners.collude * (second - own))


@inlined
def capacity(h: float, power: float, an_share: float) -> float:
    """log2(1 + (1−α)hp): the highest code rate that the IR can decode."""
    return log1p((1.0 - an_share) * h * power) * (1.0 / LN2)


@inlined
def secret_part(code_rate: float, an_share: float) -> float:
    """max(0, c − log2(1/α)). No listener can decode more than log2(1/α) through the AN."""
    return max(0.0, code_rate + math.log2(an_share)) if an_share > 0.0 else 0.0


@inlined
def received_power(gains: Floats, power: Floats) -> float:
    """Σ p·g at one receiver. Every subcarrier counts, assigned or not."""
    return dot(gains, power)


@inlined
def harvested_power(slot: Slot, er: int, received: float) -> float:
    if len(slot.curves):
        return output_at(slot.curves[curve_start(slot, er) :], received)
    return float(slot.efficiency[er] * received)


@routine
def most_received(slot: Slot, er: int) -> float:
    """No powers within the limits deliver more."""
    gains = slot.gains[len(slot.weights) + er]
    return min(slot.budget * largest(gains), slot.peak * total(gains)) * (1.0 + 1e-9)


@routine
def efficiency_at(slot: Slot, er: int, demand: float) -> float:
    """That of the linear harvester that meets a demand from the same received power.

    Where no power is enough, it is one that cannot meet the demand either.
    """
    if not len(slot.curves) or demand <= 0.0:
        return float(slot.efficiency[er])
    # On a steep curve, the slack must be a fraction of the output and not of the input.
    needed = input_at(slot.curves[curve_start(slot, er) :], SLACK_MET * demand) / SLACK_MET
    return demand / (needed if needed < math.inf else 2.0 * most_received(slot, er) + 1e-100)


@inlined
def shortfall(harvested: float, demand: float) -> float:
    return max(0.0, 1.0 - harvested / demand) if demand > 0.0 else 0.0
