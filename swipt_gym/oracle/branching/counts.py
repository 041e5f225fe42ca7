"""Chooses what to branch on: a count that is fractional, and that is costly to make whole.

Where subcarriers are alike, limiting one only makes a neighbour take its place. So a count takes in
all that could: Σ coefficient·[x > level]. It is found as a Gomory cut is, in a quadratic model.

Moving a fraction t_m of the way to alternative m costs t_m²/(2·w_m), where w is its inverse cost.
That is chosen so that half of the move costs half of the reduced cost.
It changes the binding rows by t_m·d_m, and the count by t_m·k_m. Let

    H = Σ w·d·dᵀ,    q = Σ w·k·d,    fit = H⁻¹·q,    residual = Σ w·k² − fit·q.

So fit·d is the weighted least-squares fit of k. To change the count by δ while the rows stay as
they are costs δ²/(2·residual). A good count thus has a small residual: the rows nearly fix it.
To find one, start from some count, fit it, and round the fitted values to new coefficients.
The run of near copies around a mixing subcarrier is tried as well.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.alternatives import (
    LEAST_PROBABILITY,
    chord_gap,
    end_of_group,
    find_directions,
)
from swipt_gym.oracle.linalg.lu import symmetric_inverse
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Instance, cutoff
from swipt_gym.oracle.relaxation.links import rate_at
from swipt_gym.oracle.relaxation.pieces import response_of
from swipt_gym.support.arrays import Flag, Floats, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import add_scaled, assign, clip, dot, fill, indicator, weighted_dot

# All of these are tuned.
LEAST_FRACTION = 0.01  # a count nearer than this to a whole number is not worth branching on
_MOST_SOURCES = 12
_LEAST_COST = 0.006  # of the node's gap. It is added to each reduced cost, so that w stays finite
_ENOUGH = 0.8  # the choice ends once both children promise to gain this fraction of the node's gap
_LEVEL = 0.25  # a count's level lies this fraction of the way between its source's two powers
_LARGEST_COEFFICIENT = 3.0
# Multiplies the score of a count of one subcarrier. The model cannot see how well similar
# subcarriers stand in for that one, so it overrates such a count.
_SINGLE_DISCOUNT = 1e-4
# It likewise underrates a count that takes in all of many near copies. That one's score is
# multiplied by their number over the first of these, but by at least 1 and at most the second.
_FEW_COPIES, _MOST_PREMIUM = 20.0, 10.0
_LARGEST_RATIO = 1e9  # a fitted value this many times its source's comes from dividing by noise

# The counts that are tried for a source, in turn. Each fitted one refits the count before it.
_SOURCE_ALONE, _FIT_OF_SOURCE, _NEIGHBOURS, _ALL_SUBCARRIERS, _FIT_OF_ALL = range(5)


class _Model(NamedTuple):
    """Each array runs over the alternatives in its last axis, so that sums over them vectorise."""

    directions: Floats  # d: (binding rows, alternatives)
    weights: Floats  # w; 0 for a best response, to which there is no move
    inverse: Floats  # H⁻¹
    # The next two hold for the level that is being tried.
    crossing: Floats  # 1 if the move takes its subcarrier above the level, −1 if below, or else 0
    above: Floats  # the alternative's probability if it lies above the level, or else 0
    scratch: Floats


class Count(NamedTuple):
    """Its coefficients are kept apart, with the alternatives."""

    level: float
    value: float  # its mean under the soft choices
    score: float  # the product of what the two children's bounds are expected to fall by


class _Source(NamedTuple):
    """The subcarrier that a count starts from, and two powers that its soft choice mixes."""

    first: int  # the index at which its group begins, or −1 if no source was found
    lower: float
    upper: float
    chord_gap: float


@allocating
def _quadratic_model(instance: Instance, dual: Dual, alternatives: Records, gap: float) -> _Model:
    """A row binds if its price lies strictly within its range. That includes rows of counts."""
    newton, rows, pieces = dual.newton, instance.constraints.rows, dual.pieces
    binding, size = np.empty(len(newton.prices), np.int64), 0
    for r in range(len(binding)):
        binding[size] = r
        size += newton.lower[r] < newton.prices[r] < newton.upper[r]
    directions, hessian = np.empty((size, len(alternatives))), np.empty((size, size))
    arrays = np.empty((4, len(alternatives)))
    weights = arrays[0]
    for m, own in enumerate(alternatives):
        weights[m] = 0.25 / (own.reduced_cost + _LEAST_COST * gap) if m != own.best else 0.0
    for i in range(size):
        find_directions(dual, rows, alternatives, binding[i], directions[i])
        for j in range(i + 1):
            hessian[i, j] = weighted_dot(weights, directions[i], directions[j])
    # A power on an arc can also slide along it, and the inverse cost of that is its sensitivity.
    for n in range(len(pieces.size)):
        along_arcs = 0.0
        for depth in range(pieces.size[n] if dual.responses.sensitivity[n] else 0):
            response = response_of(pieces, n, depth)
            along_arcs += response.probability * response.sensitivity
        for i in range(size if along_arcs else 0):
            for j in range(i + 1 if binding[i] < len(rows) else 0):
                hessian[i, j] += along_arcs * rows[binding[i], n] * rows[binding[j], n]
    return _Model(directions, weights, symmetric_inverse(hessian), arrays[1], arrays[2], arrays[3])


@inlined
def _set_level(alternatives: Records, model: _Model, level: float) -> None:
    for m, own in enumerate(alternatives):
        is_above = indicator(own.x > level)
        model.crossing[m] = is_above - indicator(alternatives[own.best].x > level)
        model.above[m] = is_above * own.probability


@routine
def _score_count(
    model: _Model,
    source: _Source,
    level: float,
    coefficients: Floats,
    fit: Floats,
    q: Floats,
) -> Count:
    """Estimate how far the two children's bounds would fall. It also writes `fit` and `q`.

    A child gains the cost of making the count whole, but never more than the envelope gap that it
    removes. The two limits are joined smoothly, by adding their reciprocals.
    """
    k = model.scratch
    for m in range(len(k)):
        k[m] = coefficients[m] * model.crossing[m]
    value, weighted_squares = dot(coefficients, model.above), weighted_dot(model.weights, k, k)
    for i in range(len(q)):
        q[i] = weighted_dot(model.weights, k, model.directions[i])
    for i in range(len(q)):
        fit[i] = dot(model.inverse[i], q)
    fraction, residual = value - math.floor(value), max(weighted_squares - dot(fit, q), 0.0)
    envelope_gap = 4.0 * source.chord_gap * fraction * (1.0 - fraction)  # as if it were a parabola
    if not envelope_gap > 0.0:
        return Count(level, value, 0.0)
    inverse_down = 2.0 * residual / fraction**2 + 1.0 / envelope_gap
    inverse_up = 2.0 * residual / (1.0 - fraction) ** 2 + 1.0 / envelope_gap
    return Count(level, value, 1.0 / (inverse_down * inverse_up))


@routine
def _fitted_values(alternatives: Records, model: _Model, fit: Floats, values: Floats) -> None:
    """For each subcarrier, the weighted mean of fit·d over its moves up across the level."""
    fitted, first = model.scratch, 0
    fill(fitted, 0.0)
    for i in range(len(fit)):
        add_scaled(fitted, fit[i], model.directions[i])
    while first < len(alternatives):
        end, summed, weight = end_of_group(alternatives, first), 0.0, 1e-300  # 0 if none crosses
        for m in range(first + 1, end):
            summed += model.crossing[m] * model.weights[m] * fitted[m]
            weight += abs(model.crossing[m]) * model.weights[m]
        for m in range(first, end):
            values[m] = summed / weight
        first = end


@routine
def _round_fit(
    alternatives: Records, model: _Model, fit: Floats, unit_at: int, trial: Floats
) -> None:
    """Round the fitted values to coefficients. Unless `unit_at` is −1, that one is scaled to 1."""
    _fitted_values(alternatives, model, fit, trial)
    unit = trial[unit_at] if unit_at >= 0 else 1.0
    for m in range(len(trial)):
        fitted = trial[m] / unit if abs(trial[m]) < _LARGEST_RATIO * abs(unit) else 0.0
        trial[m] = clip(np.floor(fitted + 0.5), -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT)


@routine
def _take_neighbours(
    instance: Instance, dual: Dual, alternatives: Records, source: _Source, trial: Floats
) -> int:
    """Give the coefficient 1 to the source's near copies, and return their number.

    At the source's upper power, the surplus f(x) − μx has hills and valleys along the subcarriers.
    The near copies are those on the source's hill, down to the valley on either side. A channel of
    a few taps is periodic, so a hill may run over the end of the band and on from its start.
    """
    fill(trial, 0.0)
    x, n_taken = source.upper, 0
    for direction in (-1, 1):
        first, previous, has_fallen = source.first, math.nan, False
        while first == source.first or not trial[first]:
            n, end = alternatives[first].subcarrier, end_of_group(alternatives, first)
            surplus = rate_at(instance.links, n, x) - dual.responses.price[n] * x
            if has_fallen and surplus > previous:
                break
            has_fallen, previous = has_fallen or surplus < previous, surplus
            n_taken += not trial[first]
            fill(trial[first:end], 1.0)
            first = alternatives[(end if direction > 0 else first - 1) % len(trial)].best
            if first == source.first:
                break
    return n_taken


@inlined
def _write_trial(
    instance: Instance,
    dual: Dual,
    alternatives: Records,
    model: _Model,
    source: _Source,
    kind: int,
    fit: Floats,
    trial: Floats,
) -> float:
    """Write the coefficients of one kind of count, and return the factor for its score."""
    if kind == _SOURCE_ALONE:
        fill(trial, 0.0)
        fill(trial[source.first : end_of_group(alternatives, source.first)], 1.0)
        return _SINGLE_DISCOUNT
    if kind == _NEIGHBOURS:
        n_copies = _take_neighbours(instance, dual, alternatives, source, trial)
        return clip(n_copies / _FEW_COPIES, 1.0, _MOST_PREMIUM)
    if kind == _ALL_SUBCARRIERS:
        fill(trial, 1.0)
    else:
        _round_fit(alternatives, model, fit, source.first if kind == _FIT_OF_SOURCE else -1, trial)
    return 1.0


@routine
def _next_source(instance: Instance, alternatives: Records, used_levels: Floats) -> _Source:
    """The two neighbouring powers of one soft choice that have the widest envelope gap.

    Two powers are passed over if their subcarrier's entry in `used_levels` lies between them.
    """
    source, widest, first = _Source(-1, 0.0, 0.0, 0.0), 0.0, 0
    while first < len(alternatives):
        group = alternatives[first : end_of_group(alternatives, first)]
        for lower in group:
            if not lower.probability > LEAST_PROBABILITY:
                continue
            upper, below = lower, 0.0  # the next likely power up, and the probability below it
            for other in group:
                below += other.probability if other.x <= lower.x else 0.0
                is_next = upper.x == lower.x or other.x < upper.x
                if other.x > lower.x and other.probability > LEAST_PROBABILITY and is_next:
                    upper = other
            if upper.x > lower.x and not lower.x < used_levels[first] < upper.x:
                gap = chord_gap(instance.links, lower, upper)
                if gap * below * (1.0 - below) > widest:
                    source = _Source(first, lower.x, upper.x, gap)
                    widest = gap * below * (1.0 - below)
        first += len(group)
    return source


@allocating
def choose_count(
    instance: Instance, dual: Dual, alternatives: Records, gap: float, may_join: Flag
) -> Count:
    """Return the best count that is found, and write its coefficients to the alternatives.

    Unless subcarriers `may_join`, only counts of one are tried. The first source has the widest
    envelope gap. The second is sought at another level of power, and the count of all subcarriers
    is tried at these two levels. Each later source is sought among the subcarriers that the fit of
    no earlier one has taken in.
    """
    model, size = _quadratic_model(instance, dual, alternatives, gap), len(alternatives)
    # Each alternative has its subcarrier's coefficient, in the count on trial and in the best one.
    trial, coefficients, used_levels = np.zeros(size), np.zeros(size), np.zeros(size)
    fit, q = np.empty(len(model.inverse)), np.empty(len(model.inverse))
    chosen, level = Count(0.0, 0.0, 0.0), 0.0
    enough = (_ENOUGH * (dual.state[0].bound - cutoff(instance))) ** 2
    for turn in range(_MOST_SOURCES):
        is_second = turn == 1
        fill(trial, level)  # for the second source, every subcarrier has used the first level
        source = _next_source(instance, alternatives, trial if is_second else used_levels)
        if not is_second and (source.first < 0 or chosen.score > enough):
            break
        level = source.lower + _LEVEL * (source.upper - source.lower)
        _set_level(alternatives, model, level)
        last_kind = _SOURCE_ALONE if not may_join else _FIT_OF_ALL if turn < 2 else _NEIGHBOURS
        for kind in range(1 + last_kind if source.first >= 0 else 0):
            factor = _write_trial(instance, dual, alternatives, model, source, kind, fit, trial)
            if kind == _FIT_OF_SOURCE and not is_second:
                for m in range(size):
                    used_levels[m] = level if trial[m] == 1.0 else used_levels[m]
            count = _score_count(model, source, level, trial, fit, q)
            is_fractional = abs(count.value - round(count.value)) > LEAST_FRACTION
            if (is_fractional or kind == _SOURCE_ALONE) and count.score * factor > chosen.score:
                chosen = Count(level, count.value, count.score * factor)
                assign(coefficients, trial)
    for m, own in enumerate(alternatives):
        own.coefficient = coefficients[m]
    return chosen
