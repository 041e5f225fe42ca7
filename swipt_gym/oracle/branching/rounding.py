"""Rounds a relaxed node: picks one response for each subcarrier, in the hope of a better incumbent.

A choice pays its responses' reduced costs, and misses the binding rows by a residual r. The powers
in use can make up for that, at a cost of about ½·rᵀ·H⁻¹·r, where H = Σ_n sensitivity·a·aᵀ and a is
subcarrier n's column of the binding rows. A local search over single moves and pairs of moves
lowers the sum of the two costs. `chosen` holds each subcarrier's choice, at the index where its
group of alternatives begins.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.alternatives import LEAST_PROBABILITY, chord_gap, end_of_group
from swipt_gym.oracle.linalg.lu import symmetric_inverse
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Instance, allowed_gap, try_incumbent
from swipt_gym.oracle.relaxation.pieces import response_of
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import add_scaled, assign

# All of these are tuned.
# A power at the peak has no sensitivity, yet it can fall. So each gets this times x²/f(x) more.
_EXTRA_SENSITIVITY = 0.2
_MOST_MOVES = 30
_MOST_PAIRED = 24  # moves in each direction, among which pairs are sought
_LEAST_COST_LIMIT = 1e-3  # of the first limit: it stops halving there, as the moves left are ties
_LEAST_GAIN = 0.02  # of the allowed gap, for a move to be made


class _Model(NamedTuple):
    costs: Floats  # per alternative: minus its surplus
    uses: Floats  # (alternatives, binding rows): how much of each row it takes
    scaled_uses: Floats  # H⁻¹·uses


@allocating
def _quadratic_model(instance: Instance, dual: Dual, alternatives: Records) -> _Model:
    newton, rows, pieces = dual.newton, instance.constraints.rows, dual.pieces
    binding, size = np.empty(len(rows), np.int64), 0
    for r in range(len(rows)):
        binding[size] = r
        size += newton.lower[r] < newton.prices[r] < newton.upper[r]
    hessian = np.zeros((size, size))
    for n in range(len(pieces.size)):
        sensitivity = 0.0
        for depth in range(pieces.size[n] if dual.responses.x[n] else 0):
            response = response_of(pieces, n, depth)
            if response.probability * response.rate > 0.0:
                sensitivity += response.probability * (
                    response.sensitivity + _EXTRA_SENSITIVITY * response.x**2 / response.rate
                )
        for i in range(size if sensitivity else 0):
            for j in range(i + 1):
                hessian[i, j] += sensitivity * rows[binding[i], n] * rows[binding[j], n]
    inverse = symmetric_inverse(hessian)
    model = _Model(
        np.empty(len(alternatives)),
        np.empty((len(alternatives), size)),
        np.empty((len(alternatives), size)),
    )
    for m, own in enumerate(alternatives):
        model.costs[m] = dual.responses.price[own.subcarrier] * own.x - own.rate
        for i in range(size):
            model.uses[m, i] = rows[binding[i], own.subcarrier] * own.x
        for i in range(size):
            model.scaled_uses[m, i] = _small_dot(inverse[i], model.uses[m])
    return model


@inlined
def _small_dot(a: Floats, b: Floats) -> float:
    """Over a few rows, a call to the vectorised `dot` costs more than it saves."""
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@inlined
def _coupling(model: _Model, m: int, now: int, other: int, other_now: int) -> float:
    """δᵀ·H⁻¹·δ′ for the moves from `now` to m, and from `other_now` to `other`."""
    result = 0.0
    for i in range(model.uses.shape[1]):
        result += (model.uses[m, i] - model.uses[now, i]) * (
            model.scaled_uses[other, i] - model.scaled_uses[other_now, i]
        )
    return result


@routine
def _first_choice(alternatives: Records, chosen: Ints) -> None:
    """Round by error diffusion: each subcarrier passes its error in power on to the next one."""
    first, carried = 0, 0.0
    while first < len(alternatives):
        end = end_of_group(alternatives, first)
        for own in alternatives[first:end]:
            carried += own.probability * own.x
        chosen[first] = first
        for m in range(first + 1, end):
            own, now = alternatives[m], alternatives[chosen[first]]
            if own.probability > LEAST_PROBABILITY and abs(carried - own.x) < abs(carried - now.x):
                chosen[first] = m
        carried, first = carried - alternatives[chosen[first]].x, end


@routine
def _cheapest_moves(
    alternatives: Records, model: _Model, chosen: Ints, cost_limit: float, moves: Ints
) -> int:
    """List the cheapest moves that cost less than `cost_limit`, which is halved until they are few.

    Moves to a lower power come first, and the list ends with −1. Returns where the others start.
    """
    count = first_up = 0
    for is_up in range(2):
        first_up, most = count, cost_limit
        while True:
            count = first_up
            for m, own in enumerate(alternatives):
                now = chosen[own.best]
                is_wanted = own.x > alternatives[now].x if is_up else own.x < alternatives[now].x
                moves[count] = m
                count += is_wanted and model.costs[m] - model.costs[now] < most
            if count - first_up <= _MOST_PAIRED or most < _LEAST_COST_LIMIT * cost_limit:
                break
            most *= 0.5
        count = min(count, first_up + _MOST_PAIRED)
    moves[count] = -1
    return first_up


@inlined
def _move(model: _Model, m: int, weight: float, residual: Floats) -> None:
    """Add a multiple of alternative m to the two rows of `residual`, which are r and H⁻¹·r."""
    add_scaled(residual[0], weight, model.uses[m])
    add_scaled(residual[1], weight, model.scaled_uses[m])


@allocating
def _improve(alternatives: Records, model: _Model, chosen: Ints, least_gain: float) -> None:
    """Make the best single move while one pays, and else the best pair of one down and one up."""
    residual = np.zeros((2, model.uses.shape[1]))  # r and H⁻¹·r
    changes, moves = np.empty(len(alternatives)), np.empty(len(alternatives) + 1, np.int64)
    for m, own in enumerate(alternatives):
        _move(model, m, (1.0 if m == chosen[own.best] else 0.0) - own.probability, residual)
    for _ in range(_MOST_MOVES):
        best, one, other, saving = -least_gain, -1, -1, 0.0
        for m, own in enumerate(alternatives):
            now, scaled_residual = chosen[own.best], residual[1]
            cost = model.costs[m] - model.costs[now]
            along = _small_dot(scaled_residual, model.uses[m]) - _small_dot(
                scaled_residual, model.uses[now]
            )
            changes[m] = cost + along + 0.5 * _coupling(model, m, now, m, now)
            saving = max(saving, -cost)
            if changes[m] < best:
                best, one = changes[m], m
        # A move that costs more than this cannot be paid for by its partner and the residual.
        cost_limit = saving + 0.5 * _small_dot(residual[0], residual[1])
        is_paired = one < 0 and cost_limit > least_gain
        first_up = (
            _cheapest_moves(alternatives, model, chosen, cost_limit, moves) if is_paired else 0
        )
        for down in moves[:first_up]:
            now = chosen[alternatives[down].best]
            for up in moves[first_up:]:
                if up < 0:
                    break
                up_now = chosen[alternatives[up].best]
                change = changes[down] + changes[up] + _coupling(model, down, now, up, up_now)
                if change < best and up_now != now:
                    best, one, other = change, down, up
        if one < 0:
            return
        for turn in range(1 if other < 0 else 2):
            m = other if turn else one
            _move(model, m, 1.0, residual)
            _move(model, chosen[alternatives[m].best], -1.0, residual)
            chosen[alternatives[m].best] = m


@allocating
def round_to_sides(
    instance: Instance, dual: Dual, alternatives: Records, low: Floats, high: Floats
) -> None:
    """Choose the responses, and narrow each range so that it holds no convex stretch to speak of.

    If the rate dips below the chord from the chosen response to another, the range ends half way.
    """
    chosen = np.empty(len(alternatives), np.int64)
    _first_choice(alternatives, chosen)
    least_gain = _LEAST_GAIN * allowed_gap(instance, instance.incumbent_value[0])
    _improve(alternatives, _quadratic_model(instance, dual, alternatives), chosen, least_gain)
    for m, alternative in enumerate(alternatives):
        n, own = alternative.subcarrier, alternatives[chosen[alternative.best]]
        if m != chosen[alternative.best] and chord_gap(instance.links, own, alternative) > 0.0:
            middle = 0.5 * (own.x + alternative.x)
            if alternative.x > own.x:
                high[n] = min(high[n], middle)
            else:
                low[n] = max(low[n], middle)


@routine
def concentrate(instance: Instance, dual: Dual, alternatives: Records) -> None:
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
