"""Rules that count how many subcarriers lie above their thresholds, for the search to branch on."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.splits import Disjunctions, mix_above
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.pieces import set_thresholds
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, routine
from swipt_gym.support.numerics import clip

_AT_WIDEST_GAP, _ALL = 0.0, 1.0


class CountingRule(NamedTuple):
    position: float  # of each threshold between its two pieces, or _AT_WIDEST_GAP
    reach: float  # only subcarriers this like the branching candidate are counted


@routine
def counting_rules(dual: Dual, disjunctions: Disjunctions) -> tuple[CountingRule, ...]:
    """Where the rate is convex up to the peak, one subcarrier takes the power that is left over,
    and a threshold just there closes the gap. Where fading is smooth, it is the count within one
    peak of the channel that is fractional."""
    count = 0.0
    for n in range(len(disjunctions.widest)):
        count += mix_above(dual.pieces, n, disjunctions.widest[n])
    return (
        CountingRule(_AT_WIDEST_GAP, _ALL),
        CountingRule(clip(count % 1.0, 0.02, 0.98), _ALL),
        CountingRule(_AT_WIDEST_GAP, 0.25),
        CountingRule(_AT_WIDEST_GAP, 0.1),
        CountingRule(0.5, _ALL),
        CountingRule(0.9, _ALL),
    )


@allocating
def unlikeness_to(rows: Floats, prices: Floats, subcarrier: int) -> Floats:
    """How differently each subcarrier serves the demands that have a price, from 0 to 1."""
    unlikeness = np.empty(rows.shape[1])
    for n in range(len(unlikeness)):
        apart, together = 0.0, 1e-300
        for row in range(1, len(rows)):
            if prices[row] > 0.0:
                apart += abs(rows[row, subcarrier] - rows[row, n])
                together -= rows[row, subcarrier] + rows[row, n]
        unlikeness[n] = apart / together
    return unlikeness


@routine
def start_counting(
    dual: Dual,
    disjunctions: Disjunctions,
    rule: CountingRule,
    unlikeness: Floats,
    thresholds: Floats,
) -> None:
    """Fill in `thresholds`, and make the dual count by them."""
    summed, counted = 0.0, 0
    for n in range(len(thresholds)):
        alike = unlikeness[n] <= rule.reach
        thresholds[n] = disjunctions.widest[n] if alike else math.inf
        if thresholds[n] < math.inf:
            if rule.position != _AT_WIDEST_GAP:
                span = disjunctions.upper[n] - disjunctions.lower[n]
                thresholds[n] = disjunctions.lower[n] + rule.position * span
            summed, counted = summed + thresholds[n], counted + 1
    set_thresholds(dual.pieces, thresholds)
    if counted:
        dual.newton.unit[-1] = summed / counted
