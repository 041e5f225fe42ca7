"""The model's formulas.

Lower-case `h` and `b` are the IR's and the eavesdropper's gains divided by the noise power.
"""

import numpy as np

from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, inlined
from swipt_gym.support.numerics import LN2, dot, log1p

BEST_SHARE = -1.0  # in place of a fixed AN share: use the best one for each power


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
def an_share_for(h: float, b: float, power: float, fixed_share: float) -> float:
    return best_an_share(h, b, power) if fixed_share == BEST_SHARE else fixed_share


@allocating
def two_strongest(gains: Floats) -> tuple[Floats, Floats]:
    """The largest and second largest gain on each subcarrier."""
    first, second = np.zeros(gains.shape[1]), np.zeros(gains.shape[1])
    for k in range(len(gains)):
        for n in range(len(first)):
            second[n] = max(second[n], min(first[n], gains[k, n]))
            first[n] = max(first[n], gains[k, n])
    return first, second


@inlined
def eavesdropper_gain(own: float, first: float, second: float) -> float:
    """The largest gain among all other receivers, given the two largest of all."""
    return second if own == first else first


@inlined
def received_power(gains: Floats, power: Floats) -> float:
    """Σ p·g at one receiver. Every subcarrier counts, assigned or not."""
    return dot(gains, power)


@inlined
def harvested_power(received: float, efficiency: float) -> float:
    """The linear harvester, ζ·received."""
    return efficiency * received


@inlined
def shortfall(harvested: float, demand: float) -> float:
    return max(0.0, 1.0 - harvested / demand) if demand > 0.0 else 0.0
