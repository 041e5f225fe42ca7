"""Rounds a relaxed node: picks one response for each subcarrier, in the hope of a better incumbent.

A choice loses its responses' surplus, and misses the binding rows by a residual r. The powers in
use can make up for that, at a cost of about ½·rᵀ·H⁻¹·r, where H is how easily they move. A local
search over single moves and pairs lowers the sum.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.rivals import LEAST_MIX, dip_between, end_of_group
from swipt_gym.oracle.linalg.lu import symmetric_inverse
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Instance, allowance, try_incumbent
from swipt_gym.oracle.relaxation.pieces import response_of
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import add_scaled, assign

_EASE = 0.2  # even at the peak a power can fall, as if its sensitivity were this times x²/f
_MOST_MOVES = 30
_MOST_PAIRED = 24  # moves in each direction


class _Model(NamedTuple):
    losses: Floats  # per rival
    uses: Floats  # (rivals, binding rows)
    costs: Floats  # the same, times H⁻¹


@allocating
def _quadratic_model(instance: Instance, dual: Dual, rivals: Records) -> _Model:
    newton, rows, pieces = dual.newton, instance.constraints.rows, dual.pieces
    binding, size = np.empty(len(rows), np.int64), 0
    for r in range(len(rows)):
        binding[size] = r
        size += newton.lower[r] < newton.prices[r] < newton.upper[r]
    flexibility = np.zeros((size, size))
    for n in range(len(pieces.size)):
        ease = 0.0
        for depth in range(pieces.size[n] if dual.responses.x[n] else 0):
            response = response_of(pieces, n, depth)
            if response.mix * response.rate > 0.0:
                ease += response.mix * (
                    response.sensitivity + _EASE * response.x**2 / response.rate
                )
        for i in range(size if ease else 0):
            for j in range(i + 1):
                flexibility[i, j] += ease * rows[binding[i], n] * rows[binding[j], n]
    inverse = symmetric_inverse(flexibility)
    model = _Model(
        np.empty(len(rivals)), np.empty((len(rivals), size)), np.empty((len(rivals), size))
    )
    for m, own in enumerate(rivals):
        model.losses[m] = dual.responses.price[own.subcarrier] * own.x - own.rate
        for i in range(size):
            model.uses[m, i] = rows[binding[i], own.subcarrier] * own.x
        for i in range(size):
            model.costs[m, i] = _small_dot(inverse[i], model.uses[m])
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
            model.costs[other, i] - model.costs[other_now, i]
        )
    return result


@routine
def _first_choice(rivals: Records, chosen: Ints) -> None:
    """Carry the error in power on to the neighbours. `chosen` is kept where a group begins."""
    first, carried = 0, 0.0
    while first < len(rivals):
        end = end_of_group(rivals, first)
        for own in rivals[first:end]:
            carried += own.mix * own.x
        chosen[first] = first
        for m in range(first + 1, end):
            if rivals[m].mix > LEAST_MIX and abs(carried - rivals[m].x) < abs(
                carried - rivals[chosen[first]].x
            ):
                chosen[first] = m
        carried, first = carried - rivals[chosen[first]].x, end


@routine
def _cheapest_moves(rivals: Records, model: _Model, chosen: Ints, reach: float, moves: Ints) -> int:
    """List a few that lose less than `reach`, downward ones first. Returns where upward ones start.

    The list ends with −1.
    """
    count = first_up = 0
    for is_up in range(2):
        first_up, most = count, reach
        while True:
            count = first_up
            for m, own in enumerate(rivals):
                now = chosen[own.best]
                is_wanted = own.x > rivals[now].x if is_up else own.x < rivals[now].x
                moves[count] = m
                count += is_wanted and model.losses[m] - model.losses[now] < most
            if count - first_up <= _MOST_PAIRED or most < 1e-3 * reach:
                break
            most *= 0.5
        count = min(count, first_up + _MOST_PAIRED)
    moves[count] = -1
    return first_up


@inlined
def _move(model: _Model, m: int, weight: float, residual: Floats) -> None:
    add_scaled(residual[0], weight, model.uses[m])
    add_scaled(residual[1], weight, model.costs[m])


@allocating
def _improve(rivals: Records, model: _Model, chosen: Ints, least_gain: float) -> None:
    residual = np.zeros((2, model.uses.shape[1]))  # r and H⁻¹·r
    changes, moves = np.empty(len(rivals)), np.empty(len(rivals) + 1, np.int64)
    for m, own in enumerate(rivals):
        _move(model, m, (1.0 if m == chosen[own.best] else 0.0) - own.mix, residual)
    for _ in range(_MOST_MOVES):
        best, one, other, saving = -least_gain, -1, -1, 0.0
        for m, own in enumerate(rivals):
            now, pull = chosen[own.best], residual[1]
            loss = model.losses[m] - model.losses[now]
            along = _small_dot(pull, model.uses[m]) - _small_dot(pull, model.uses[now])
            changes[m] = loss + along + 0.5 * _coupling(model, m, now, m, now)
            saving = max(saving, -loss)
            if changes[m] < best:
                best, one = changes[m], m
        reach = saving + 0.5 * _small_dot(residual[0], residual[1])  # no pair can win more back
        is_paired = one < 0 and reach > least_gain
        first_up = _cheapest_moves(rivals, model, chosen, reach, moves) if is_paired else 0
        for down in moves[:first_up]:
            now = chosen[rivals[down].best]
            for up in moves[first_up:]:
                if up < 0:
                    break
                its = chosen[rivals[up].best]
                change = changes[down] + changes[up] + _coupling(model, down, now, up, its)
                if change < best and its != now:
                    best, one, other = change, down, up
        if one < 0:
            return
        for turn in range(1 if other < 0 else 2):
            m = other if turn else one
            _move(model, m, 1.0, residual)
            _move(model, chosen[rivals[m].best], -1.0, residual)
            chosen[rivals[m].best] = m


@allocating
def round_to_sides(
    instance: Instance, dual: Dual, rivals: Records, low: Floats, high: Floats
) -> None:
    """Narrow each range to the chosen response's side of every dip."""
    chosen = np.empty(len(rivals), np.int64)
    _first_choice(rivals, chosen)
    least_gain = 0.02 * allowance(instance, instance.incumbent_value[0])
    _improve(rivals, _quadratic_model(instance, dual, rivals), chosen, least_gain)
    for m, rival in enumerate(rivals):
        n, own = rival.subcarrier, rivals[chosen[rival.best]]
        if m != chosen[rival.best] and dip_between(instance.links, own, rival) > 0.0:
            middle = 0.5 * (own.x + rival.x)
            low[n], high[n] = (
                (low[n], min(high[n], middle))
                if rival.x > own.x
                else (max(low[n], middle), high[n])
            )


@routine
def concentrate(instance: Instance, dual: Dual, rivals: Records) -> None:
    """Try the mean powers, after trading them between neighbours until only one lies in a dip."""
    x, pending, pending_low, pending_high = dual.responses.scratch, -1, 0.0, 0.0
    assign(x, dual.responses.x)
    first = 0
    while first < len(rivals):
        n, end, low, high = rivals[first].subcarrier, end_of_group(rivals, first), 0.0, math.inf
        for own in rivals[first:end]:
            if own.mix > LEAST_MIX:
                low, high = (max(low, own.x), high) if own.x <= x[n] else (low, min(high, own.x))
        first = end
        if high == math.inf:
            continue
        if pending >= 0:
            # Fill whichever is fuller, from the other.
            up = min(high - x[n], x[pending] - pending_low)
            down = min(x[n] - low, pending_high - x[pending])
            moved = (
                up
                if (x[n] - low) * (pending_high - pending_low)
                > (x[pending] - pending_low) * (high - low)
                else -down
            )
            is_done = moved == high - x[n] or -moved == x[n] - low
            x[n], x[pending] = x[n] + moved, x[pending] - moved
            if is_done:
                continue
        pending, pending_low, pending_high = n, low, high
    try_incumbent(instance, x)
