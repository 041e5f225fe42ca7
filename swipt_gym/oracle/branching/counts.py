"""Chooses what to branch on: a count that the relaxation leaves fractional and cannot cheaply
round.

Where subcarriers are alike, limiting one only makes a neighbour take its place. So a count takes in
all that could. Moving a subcarrier to a rival response changes the binding rows by a direction d.
If the count changes by nearly a linear function of d, those rows all but fix it, and rounding it
costs much. Such counts are found as Gomory's are: fit that function, and round it.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.rivals import LEAST_MIX, dip_between, end_of_group
from swipt_gym.oracle.linalg.lu import symmetric_inverse
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Instance, cutoff
from swipt_gym.oracle.relaxation.pieces import LANES, response_of
from swipt_gym.support.arrays import Flag, Floats, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, clip, dot, fill

LEAST_FRACTION = 0.01  # a count nearer to a whole number is not worth branching on
_MOST_SEEDS = 12
_ENOUGH = 0.4  # of the node's gap: a count whose children promise to gain this much ends the choice
_LEVEL = 0.25  # of the way from a seed's lower power to its upper one
_LARGEST_COEFFICIENT = 3.0
_ALONE = 1e-4  # the estimate for one subcarrier cannot see how well its likes stand in for it


class _Geometry(NamedTuple):
    directions: Floats  # (rivals, binding rows)
    inverse: Floats  # of the rows' flexibility, Σ flexibility·d·dᵀ


class Count(NamedTuple):
    """Of the subcarriers above a level of power, each with a coefficient that is kept apart."""

    level: float
    value: float  # under the soft choices
    score: float


class _Seed(NamedTuple):
    """Two powers that a subcarrier's soft choice mixes."""

    first: int  # where the subcarrier's rivals begin
    lower: float
    upper: float
    dip: float


@allocating
def _geometry(instance: Instance, dual: Dual, rivals: Records) -> _Geometry:
    newton, rows, pieces = dual.newton, instance.constraints.rows, dual.pieces
    binding, size = np.empty(len(newton.prices), np.int64), 0
    for r in range(len(binding)):
        binding[size] = r
        size += newton.lower[r] < newton.prices[r] < newton.upper[r]
    directions = np.zeros((len(rivals), size))
    flexibility = np.zeros((size, size))
    for m, own in enumerate(rivals):
        n, best = own.subcarrier, rivals[own.best]
        for i in range(size if m != own.best else 0):
            if binding[i] < len(rows):
                directions[m, i] = rows[binding[i], n] * (own.x - best.x)
            elif pieces.counts[binding[i] - len(rows), n // LANES].is_used:
                count = pieces.counts[binding[i] - len(rows), n // LANES]
                threshold = count.threshold[n % LANES]
                crossing = (1.0 if own.floor >= threshold else 0.0) - (
                    1.0 if best.floor >= threshold else 0.0
                )
                directions[m, i] = crossing * count.coefficient[n % LANES]
            for j in range(i + 1):
                flexibility[i, j] += own.flexibility * directions[m, i] * directions[m, j]
    for n in range(len(pieces.size)):  # a power on an arc can move a little at little cost
        along_arcs = 0.0
        for depth in range(pieces.size[n] if dual.responses.sensitivity[n] else 0):
            response = response_of(pieces, n, depth)
            along_arcs += response.mix * response.sensitivity
        for i in range(size if along_arcs else 0):
            for j in range(i + 1 if binding[i] < len(rows) else 0):
                flexibility[i, j] += along_arcs * rows[binding[i], n] * rows[binding[j], n]
    return _Geometry(directions, symmetric_inverse(flexibility))


@inlined
def _crossing(rivals: Records, m: int, level: float) -> float:
    """1 if moving to this rival takes its subcarrier above the level, −1 if below, and else 0."""
    return (1.0 if rivals[m].x > level else 0.0) - (
        1.0 if rivals[rivals[m].best].x > level else 0.0
    )


@routine
def _rate_count(
    rivals: Records,
    geometry: _Geometry,
    seed: _Seed,
    level: float,
    coefficients: Floats,
    fit: Floats,
) -> Count:
    """Estimate what its two children's bounds fall by, and write the linear function that fits.

    A subcarrier's coefficient stands where its rivals begin. `fit` has a second row as working
    space.
    """
    value = leeway = 0.0
    pull = fit[1]
    fill(pull, 0.0)
    for m, own in enumerate(rivals):
        if coefficients[own.best]:
            value += coefficients[own.best] * own.mix if own.x > level else 0.0
            change = coefficients[own.best] * _crossing(rivals, m, level)
            if change:
                leeway += own.flexibility * change**2
                for i in range(len(pull)):
                    pull[i] += own.flexibility * change * geometry.directions[m, i]
    for i in range(len(pull)):
        fit[0, i] = dot(geometry.inverse[i], pull)
    part, leeway = value - math.floor(value), 2.0 * max(leeway - dot(fit[0], pull), 0.0)
    most = 4.0 * seed.dip * part * (1.0 - part)  # no child gains more than the dip that it removes
    down, up = leeway / part**2 + 1.0 / most, leeway / (1.0 - part) ** 2 + 1.0 / most
    return Count(level, value, 1.0 / (down * up) if most > 0.0 else 0.0)


@routine
def _fit_coefficients(
    rivals: Records, geometry: _Geometry, level: float, fit: Floats, coefficients: Floats
) -> None:
    """What the linear function changes by, where each subcarrier crosses the level."""
    first = 0
    while first < len(rivals):
        end, summed, weight = end_of_group(rivals, first), 0.0, 1e-300
        for m in range(first + 1, end):
            crossing = _crossing(rivals, m, level)
            for i in range(len(fit) if crossing else 0):
                summed += crossing * rivals[m].flexibility * fit[i] * geometry.directions[m, i]
            weight += abs(crossing) * rivals[m].flexibility
        coefficients[first], first = summed / weight, end


@routine
def _next_seed(instance: Instance, rivals: Records, taken: Floats) -> _Seed:
    """The two neighbouring powers that are mixed most across a dip, but for those `taken`
    already."""
    seed, most, first = _Seed(-1, 0.0, 0.0, 0.0), 0.0, 0
    while first < len(rivals):
        end = end_of_group(rivals, first)
        for lower in rivals[first:end]:
            upper, below = lower, 0.0
            for other in rivals[first : end if lower.mix > LEAST_MIX else first]:
                below += other.mix if other.x <= lower.x else 0.0
                is_next = upper.x == lower.x or other.x < upper.x
                if other.x > lower.x and other.mix > LEAST_MIX and is_next:
                    upper = other
            if upper.x > lower.x and not lower.x < taken[first] < upper.x:
                dip = dip_between(instance.links, lower, upper)
                if dip * below * (1.0 - below) > most:
                    seed, most = _Seed(first, lower.x, upper.x, dip), dip * below * (1.0 - below)
        first = end
    return seed


@routine
def _refit(
    rivals: Records, geometry: _Geometry, level: float, unit_at: int, trial: Floats, fit: Floats
) -> None:
    """Round the fit to whole coefficients. That of `unit_at`, if it is given, is scaled to 1."""
    _fit_coefficients(rivals, geometry, level, fit[0], trial)
    unit = trial[unit_at] if unit_at >= 0 else 1.0
    for m in range(len(trial)):
        fitted = trial[m] / unit if abs(trial[m]) < 1e9 * abs(unit) else 0.0
        trial[m] = clip(math.floor(fitted + 0.5), -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT)


@allocating
def choose_count(
    instance: Instance, dual: Dual, rivals: Records, may_join: Flag, best: Floats
) -> Count:
    """Write the best coefficients. Unless subcarriers `may_join`, only one gets any.

    The second seed is sought at another level than the first. Each other one is sought among the
    subcarriers that no earlier seed has taken as its likes.
    """
    geometry, size = _geometry(instance, dual, rivals), len(rivals)
    trial, taken, fit = np.zeros(size), np.zeros(size), np.empty((2, geometry.directions.shape[1]))
    chosen, level = Count(0.0, 0.0, 0.0), 0.0
    enough = (_ENOUGH * (dual.state[0].bound - cutoff(instance))) ** 2
    for turn in range(_MOST_SEEDS):
        fill(trial, level)
        seed = _next_seed(instance, rivals, trial if turn == 1 else taken)
        if turn != 1 and (seed.first < 0 or chosen.score > enough):
            break
        level = seed.lower + _LEVEL * (seed.upper - seed.lower)
        # The seed alone, and its likes. At a new level, also all subcarriers, and their fit.
        n_attempts = 0 if seed.first < 0 else 1 if not may_join else 4 if turn < 2 else 2
        for attempt in range(n_attempts):
            if attempt % 2 == 0:
                fill(trial, 1.0 if attempt else 0.0)
                trial[seed.first] = 1.0
            else:
                _refit(rivals, geometry, level, seed.first if attempt == 1 else -1, trial, fit)
            for m in range(size if attempt == 1 and turn != 1 else 0):
                taken[m] = level if trial[m] == 1.0 else taken[m]
            count = _rate_count(rivals, geometry, seed, level, trial, fit)
            is_fractional = abs(count.value - round(count.value)) > LEAST_FRACTION
            score = count.score * (_ALONE if not attempt else 1.0 if is_fractional else 0.0)
            if score > chosen.score:
                chosen = Count(level, count.value, score)
                assign(best, trial)
    return chosen
