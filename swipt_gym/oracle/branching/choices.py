"""Chooses one response for each subcarrier of a relaxed node, so that little is lost.

A choice pays its responses' reduced costs. It also takes more or less of each row than the soft
choices do, by a residual r. The powers in use can make up for that, at a cost of about ½·rᵀ·H⁻¹·r,
where H = Σ_n sensitivity·a·aᵀ and a is subcarrier n's column of the rows. A local search over
single moves and pairs of moves lowers the sum of the two costs.

The node's prices make many near copies cost almost the same, so the search could drift far from the
node for a tiny gain. To prevent that, the rows include each count that has a price, and each demand
that has little slack. Their entries on the diagonal of H are such that changing that count by 1, or
using up that slack, costs as much as the node's whole gap.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.alternatives import LEAST_PROBABILITY, end_of_group, find_directions
from swipt_gym.oracle.linalg.lu import symmetric_inverse
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.pieces import response_of
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import add_scaled, assign, dot, fill, short_dot

# All of these are tuned.
# A power at the peak has no sensitivity, yet it can fall. So each gets this times x²/f(x) more.
_EXTRA_SENSITIVITY = 0.2
_MOST_SLACK = 0.3  # a demand whose coverage lies further from 1 is left out
_MOST_MOVES = 30
_MOST_PAIRED = 24  # moves in each direction, among which pairs are sought
_LEAST_COST_LIMIT = 1e-3  # of the first limit: it stops halving there, as the moves left are ties


class _Model(NamedTuple):
    """What a move from the chosen response to each alternative changes. That is the last axis."""

    directions: Floats  # d: (rows, alternatives), the change in r
    scaled_directions: Floats  # H⁻¹·d
    costs: Floats  # the change in the reduced cost
    own_costs: Floats  # that, plus ½·dᵀ·H⁻¹·d: the whole change, if r were 0
    changes: Floats  # the whole change
    residual: Floats  # r
    scaled_residual: Floats  # H⁻¹·r


@inlined
def _is_modelled(dual: Dual, rows: Floats, r: int) -> bool:
    """Whether row r binds, or is a demand that a choice could easily make bind."""
    newton = dual.newton
    if newton.lower[r] < newton.prices[r] < newton.upper[r]:
        return True
    return bool(r < len(rows) and newton.upper[r] > 0.0 and abs(newton.gradient[r]) < _MOST_SLACK)


@routine
def _add_sensitivities(dual: Dual, rows: Floats, modelled: Ints, hessian: Floats) -> None:
    """Add Σ_n sensitivity·a·aᵀ to the lower half of H, for the budget and the demands."""
    for n, x in enumerate(dual.responses.x):
        sensitivity = 0.0
        for depth in range(dual.pieces.size[n] if x else 0):
            response = response_of(dual.pieces, n, depth)
            if response.probability * response.rate > 0.0:
                sensitivity += response.probability * (
                    response.sensitivity + _EXTRA_SENSITIVITY * response.x**2 / response.rate
                )
        for i in range(len(modelled) if sensitivity else 0):
            for j in range(i + 1 if modelled[i] < len(rows) else 0):
                hessian[i, j] += sensitivity * rows[modelled[i], n] * rows[modelled[j], n]


@routine
def _fill_model(
    dual: Dual, rows: Floats, alternatives: Records, modelled: Ints, inverse: Floats, model: _Model
) -> None:
    """Write the model for the choice of each subcarrier's best response."""
    probabilities = model.changes  # which has no other use yet
    for m, own in enumerate(alternatives):
        model.costs[m] = model.own_costs[m] = own.reduced_cost
        probabilities[m] = own.probability
    for i, r in enumerate(modelled):
        find_directions(dual, rows, alternatives, r, model.directions[i])
        model.residual[i] = -dot(probabilities, model.directions[i])
    for i in range(len(modelled)):
        model.scaled_residual[i] = short_dot(inverse[i], model.residual)
        scaled, direction = model.scaled_directions[i], model.directions[i]
        fill(scaled, 0.0)
        for j in range(len(modelled)):
            add_scaled(scaled, inverse[i, j], model.directions[j])
        for m in range(len(scaled)):
            model.own_costs[m] += 0.5 * direction[m] * scaled[m]


@inlined
def _coupling(model: _Model, m: int, other: int) -> float:
    """dᵀ·H⁻¹·d′ for two moves."""
    result = 0.0
    for i in range(len(model.residual)):
        result += model.directions[i, m] * model.scaled_directions[i, other]
    return result


@routine
def _move(alternatives: Records, model: _Model, to: int) -> None:
    """Choose an alternative, and measure the moves of its subcarrier from there."""
    first = alternatives[to].best
    alternatives[first].chosen, end = to, end_of_group(alternatives, first)
    for i in range(len(model.residual)):
        step, scaled_step = model.directions[i, to], model.scaled_directions[i, to]
        model.residual[i] += step
        model.scaled_residual[i] += scaled_step
        for m in range(first, end):
            model.directions[i, m] -= step
            model.scaled_directions[i, m] -= scaled_step
    cost = model.costs[to]
    for m in range(first, end):
        model.costs[m] -= cost
        model.own_costs[m] = model.costs[m] + 0.5 * _coupling(model, m, m)


@routine
def _diffuse_errors(alternatives: Records, model: _Model) -> None:
    """The first choice: each subcarrier passes its error in power on to the next one."""
    first, carried = 0, 0.0
    while first < len(alternatives):
        end, nearest = end_of_group(alternatives, first), first
        for m in range(first, end):
            carried += alternatives[m].probability * alternatives[m].x
        for m in range(first + 1, end):
            own, now = alternatives[m], alternatives[nearest]
            if own.probability > LEAST_PROBABILITY and abs(carried - own.x) < abs(carried - now.x):
                nearest = m
        alternatives[first].chosen = first
        if nearest != first:
            _move(alternatives, model, nearest)
        carried, first = carried - alternatives[nearest].x, end


@inlined
def _cheapest_moves(
    alternatives: Records, model: _Model, sign: float, cost_limit: float, moves: Ints
) -> int:
    """List the moves up (`sign` 1) or down (−1) that cost less than a limit, and say how many.

    The limit is halved until they are few.
    """
    count, most = 0, cost_limit
    for m, own in enumerate(alternatives):
        moves[count], now = m, alternatives[alternatives[own.best].chosen]
        count += model.costs[m] < most and sign * (own.x - now.x) > 0.0
    while count > _MOST_PAIRED and most >= _LEAST_COST_LIMIT * cost_limit:
        listed, count, most = count, 0, 0.5 * most
        for position in range(listed):
            moves[count] = moves[position]
            count += model.costs[moves[position]] < most
    return min(count, _MOST_PAIRED)


@routine
def _improve(alternatives: Records, model: _Model, least_gain: float, moves: Ints) -> None:
    """Make the best single move while one pays, and else the best pair of one down and one up."""
    changes = model.changes
    for _ in range(_MOST_MOVES):
        assign(changes, model.own_costs)
        for i in range(len(model.residual)):
            add_scaled(changes, model.scaled_residual[i], model.directions[i])
        best, one, other, saving = -least_gain, -1, -1, 0.0
        for m in range(len(changes)):
            saving = max(saving, -model.costs[m])
            if changes[m] < best:
                best, one = changes[m], m
        # A move that costs more than this cannot be paid for by its partner and the residual.
        cost_limit = saving + 0.5 * short_dot(model.residual, model.scaled_residual)
        if one < 0 and cost_limit > least_gain:
            n_down = _cheapest_moves(alternatives, model, -1.0, cost_limit, moves)
            n_up = _cheapest_moves(alternatives, model, 1.0, cost_limit, moves[n_down:])
            for down in moves[:n_down]:
                for up in moves[n_down : n_down + n_up]:
                    change = changes[down] + changes[up] + _coupling(model, down, up)
                    if change < best and alternatives[down].best != alternatives[up].best:
                        best, one, other = change, down, up
        if one < 0:
            return
        _move(alternatives, model, one)
        if other >= 0:
            _move(alternatives, model, other)


@allocating
def choose_responses(
    dual: Dual, rows: Floats, alternatives: Records, gap: float, least_gain: float
) -> None:
    """Write each group's `chosen`, for a node whose gap is `gap`."""
    modelled, size, count = np.empty(len(dual.limits), np.int64), 0, len(alternatives)
    for row in range(len(modelled)):
        modelled[size] = row
        size += _is_modelled(dual, rows, row)
    modelled, hessian = modelled[:size], np.zeros((size, size))
    _add_sensitivities(dual, rows, modelled, hessian)
    for i, r in enumerate(modelled):
        if r < len(rows):
            hessian[i, i] += dual.newton.gradient[r] ** 2 / (2.0 * gap)
        else:
            hessian[i, i] = 1.0 / (2.0 * gap)
    by_row, costs, residuals = np.empty((2, size, count)), np.empty((3, count)), np.empty((2, size))
    model = _Model(by_row[0], by_row[1], costs[0], costs[1], costs[2], residuals[0], residuals[1])
    _fill_model(dual, rows, alternatives, modelled, symmetric_inverse(hessian), model)
    _diffuse_errors(alternatives, model)
    _improve(alternatives, model, least_gain, np.empty(count + 1, np.int64))
