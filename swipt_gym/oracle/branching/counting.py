"""Ways to count how many subcarriers lie above their thresholds, for the search to branch on."""

import math
from typing import NamedTuple

from swipt_gym.oracle.branching.splits import Contests, mix_above
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Model
from swipt_gym.oracle.relaxation.pieces import set_thresholds
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import clip

_DEEPEST_SAG, _ALL = 0.0, 1.0


class Way(NamedTuple):
    position: float  # of each threshold between its two options, or _DEEPEST_SAG
    reach: float  # only subcarriers this like the torn one are counted


@routine
def ways_to_count(dual: Dual, contests: Contests) -> tuple[Way, ...]:
    """Where the rate is convex up to the peak, one subcarrier takes the power that is left over,
    and a threshold just there closes the gap. Where fading is smooth, it is the count within one
    peak of the channel that is fractional."""
    count = 0.0
    for n in range(len(contests.deepest)):
        count += mix_above(dual.menus, n, contests.deepest[n])
    return (
        Way(_DEEPEST_SAG, _ALL),
        Way(clip(count % 1.0, 0.02, 0.98), _ALL),
        Way(_DEEPEST_SAG, 0.25),
        Way(_DEEPEST_SAG, 0.1),
        Way(0.5, _ALL),
        Way(0.9, _ALL),
    )


@inlined
def _unlikeness(rows: Floats, prices: Floats, one: int, other: int) -> float:
    """How differently two subcarriers serve the demands that have a price, from 0 to 1."""
    apart, together = 0.0, 1e-300
    for row in range(1, len(rows)):
        if prices[row] > 0.0:
            apart += abs(rows[row, one] - rows[row, other])
            together -= rows[row, one] + rows[row, other]
    return apart / together


@routine
def start_counting(
    model: Model,
    dual: Dual,
    contests: Contests,
    way: Way,
    torn: int,
    prices: Floats,
    thresholds: Floats,
) -> None:
    """Fill in `thresholds`, and make the dual count by them."""
    summed, counted = 0.0, 0
    for n in range(len(thresholds)):
        alike = _unlikeness(model.constraints.rows, prices, torn, n) <= way.reach
        thresholds[n] = contests.deepest[n] if alike else math.inf
        if thresholds[n] < math.inf:
            if way.position != _DEEPEST_SAG:
                span = contests.upper[n] - contests.lower[n]
                thresholds[n] = contests.lower[n] + way.position * span
            summed, counted = summed + thresholds[n], counted + 1
    set_thresholds(dual.menus, thresholds)
    if counted:
        dual.newton.unit[-1] = summed / counted
