"""Rounds a relaxed node, in the hope of a better incumbent.

Each subcarrier gets one of its responses, and a narrow range of powers around it. That leaves a
problem which is concave, or nearly so. Its dual is minimised like a node's, and tries its powers as
incumbents as it goes. It has no counts, as any powers within the limits will do, and its bound is
of no use.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.alternatives import (
    LEAST_PROBABILITY,
    chord_gap,
    end_of_group,
    find_alternatives,
)
from swipt_gym.oracle.branching.choices import choose_responses
from swipt_gym.oracle.relaxation.dual import Dual, evaluate_dual
from swipt_gym.oracle.relaxation.instance import Instance, allowed_gap, try_incumbent
from swipt_gym.oracle.relaxation.pieces import LANES, set_ranges
from swipt_gym.oracle.relaxation.primal import BranchingCandidate, attainable_gap
from swipt_gym.oracle.relaxation.relax import FRACTIONAL, relax
from swipt_gym.support.arrays import Floats, Records
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import assign

# All of these are tuned.
_MOST_ROUNDINGS = 2  # of the node, and then of each rounded problem that still mixes powers
_MOST_COST = 5.0  # of the node's gap; a response with a higher reduced cost is never chosen
_LEAST_GAIN = 0.02  # of the allowed gap, for one choice to replace another
_LOWEST_POWER = 0.5  # of the chosen power
# A rounded problem starts with a τ of at least this fraction of the widest envelope gap, and a
# trust radius of at least this fraction of the budget's price.
_FIRST_TEMPERATURE, _FIRST_RADIUS = 0.003, 0.2


class Rounding(NamedTuple):
    """The rounded problem. It has a dual of its own, so that the node's stays as it is."""

    dual: Dual
    low: Floats  # the range of each power
    high: Floats


@routine
def _narrow(instance: Instance, dual: Dual, alternatives: Records, rounding: Rounding) -> None:
    """Narrow each range around its chosen response, until it holds no convex stretch to speak of.

    If the rate dips below the chord from the chosen response to another, the range ends half way.
    A subcarrier that is sure of the power 0 is held there, or the rounded problem would mix it in.
    """
    low, high, first = rounding.low, rounding.high, 0
    for n in instance.order:
        block, i = dual.pieces.blocks[n // LANES], n % LANES
        x, is_sure, chosen, end = block.x[i], True, first, first
        if first < len(alternatives) and alternatives[first].subcarrier == n:
            chosen, end = alternatives[first].chosen, end_of_group(alternatives, first)
            x = alternatives[chosen].x
            is_sure = alternatives[chosen].probability > 1.0 - LEAST_PROBABILITY
        low[n] = max(block.low[i], _LOWEST_POWER * x)
        high[n] = 0.0 if x == 0.0 and is_sure else block.high[i]
        for other in alternatives[first : end if high[n] else first]:
            if other.x != x and chord_gap(instance.links, alternatives[chosen], other) > 0.0:
                if other.x > x:
                    high[n] = min(high[n], 0.5 * (x + other.x))
                else:
                    low[n] = max(low[n], 0.5 * (x + other.x))
        first = end


@routine
def _concentrate(instance: Instance, dual: Dual, alternatives: Records) -> None:
    """Try the mean powers as an incumbent, after moving all but one of them to a response.

    A mean power between two responses, `low` and `high`, earns less than their chord. Two such
    subcarriers trade power until one of them reaches a response. The other is then `pending`, and
    trades with the next. Neighbours are alike, so a trade hardly changes what the ERs receive.
    """
    x, pending, pending_low, pending_high = dual.responses.scratch, -1, 0.0, 0.0
    assign(x, dual.responses.x)
    first = 0
    while first < len(alternatives):
        n, end, low, high = (
            alternatives[first].subcarrier,
            end_of_group(alternatives, first),
            0.0,
            math.inf,
        )
        for own in alternatives[first:end]:
            if own.probability > LEAST_PROBABILITY:
                low, high = (max(low, own.x), high) if own.x <= x[n] else (low, min(high, own.x))
        first = end
        if high == math.inf:
            continue
        if pending >= 0:
            # Fill whichever is fuller, from the other.
            up = min(high - x[n], x[pending] - pending_low)
            down = min(x[n] - low, pending_high - x[pending])
            own_fill = (x[n] - low) * (pending_high - pending_low)
            pending_fill = (x[pending] - pending_low) * (high - low)
            moved = up if own_fill > pending_fill else -down
            is_done = moved == high - x[n] or -moved == x[n] - low
            x[n], x[pending] = x[n] + moved, x[pending] - moved
            if is_done:
                continue
        pending, pending_low, pending_high = n, low, high
    try_incumbent(instance, x)


@inlined
def _start_from(source: Dual, candidate: BranchingCandidate, rounded: Dual) -> None:
    assign(rounded.newton.prices, source.newton.prices)
    state, own = source.state[0], rounded.state[0]
    own.temperature = max(state.temperature, _FIRST_TEMPERATURE * candidate.envelope_gap)
    own.radius = max(state.radius, _FIRST_RADIUS * source.newton.prices[0])


@routine
def look_for_incumbent(
    instance: Instance, dual: Dual, candidate: BranchingCandidate, rounding: Rounding, room: Records
) -> None:
    """Round the node that `dual` holds. `room` is working space for the alternatives."""
    source, rounded, rows = dual, rounding.dual, instance.constraints.rows
    for _ in range(_MOST_ROUNDINGS):
        best = instance.incumbent_value[0]
        allowed = allowed_gap(instance, best)
        gap = max(attainable_gap(source.state[0].bound - best, candidate), allowed)
        alternatives = room[: find_alternatives(source, instance.order, _MOST_COST * gap, room)]
        choose_responses(source, rows, alternatives, gap, _LEAST_GAIN * allowed)
        _narrow(instance, source, alternatives, rounding)
        set_ranges(rounded.pieces, instance.links, rounding.low, rounding.high)
        _start_from(source, candidate, rounded)
        stop, candidate = relax(instance, rounded, np.bool_(False))
        if stop != FRACTIONAL:
            break
        _concentrate(
            instance, rounded, room[: find_alternatives(rounded, instance.order, 0.0, room)]
        )
        source = rounded
    if len(instance.harvests):  # the two duals share these, and the node's split reads them
        evaluate_dual(instance, dual)
