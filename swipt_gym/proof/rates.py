"""The secrecy rate, and a bound on what a subcarrier can gain from it at a price.

With h and b the IR's and the eavesdropper's gains over the noise, the rate in nats is

    R = max(0, ln(1 + (1−α)hp) − ln(1 + bp) + ln(1 + αbp)).

Two facts are used. R never falls as p grows. And for any α, R″ ≥ −1/(p + 1/h)², as the last two
terms are together convex; so on a short range R lies below its chord plus a small parabola.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swipt_gym.model.problem import Problem
from swipt_gym.support.checks import InputError

# On Windows and Apple silicon this is float64. More digits let more true proofs pass, and no false.
Reals = NDArray[np.longdouble]
EPSILON = np.finfo(np.longdouble).eps
_FLOAT_EPSILON = 2.0**-52
_MOST_RANGES = 2**21
_MOST_DIVISIONS = 200
# Tuned. A call of NumPy costs as much as a thousand points, so few ranges get many parts.
_FIRST_PARTS, _MOST_PARTS, _POINTS_AT_ONCE = 4, 256, 3000


class Arcs(NamedTuple):
    """One IR on one subcarrier, over a range of powers, at the cost price·p + toll."""

    subcarrier: NDArray[np.intp]
    weight: Reals
    h: Reals
    b: Reals
    price: Reals
    toll: Reals
    low: Reals
    high: Reals


def link_snrs(problem: Problem) -> tuple[Reals, Reals]:
    """h and b per watt, each (K1, N)."""
    listeners = [problem.ir_gains] + [problem.er_gains] * (problem.eavesdroppers != "irs")
    snrs = np.vstack(listeners).astype(np.longdouble) / problem.noise_power_w
    h = snrs[: problem.n_irs]
    if (share := problem.antenna_noise_share) is not None:
        # A splitting receiver listens with its whole gain, which the two parts of it determine.
        harvested = problem.er_gains[: problem.n_irs].astype(np.longdouble) / problem.noise_power_w
        mean = (h + harvested) / 2
        snrs = mean + np.sqrt(np.maximum(mean**2 - share * h * harvested, 0))
    if problem.eavesdroppers == "unknown":
        return h, np.full_like(h, np.inf)
    combine = np.add if problem.eavesdroppers == "colluding" else np.maximum
    padded = np.concatenate([0 * snrs[:1], snrs, 0 * snrs[:1]])
    before, after = combine.accumulate(padded), combine.accumulate(padded[::-1])[::-1]
    return h, combine(before[: len(h)], after[2 : len(h) + 2])


def rate_in_bits(h: Reals, b: Reals, power: Any, an_share: Any) -> Reals:
    """With None, the best α: R is the logarithm of a parabola in α, whose top is taken."""
    with np.errstate(all="ignore"):
        if an_share is None:  # fmax takes 0 for a NaN
            an_share = np.fmin(np.fmax(0.5 + (0.5 / h - 0.5 / b) / power, 0), 1)
        data = 1 - an_share
        nats = np.log1p(data * h * power) - np.log1p(data / (an_share + 1 / (b * power)))
    rate: Reals = np.fmax(nats, 0) / np.log(nats.dtype.type(2))
    return rate


def _grid(arcs: Arcs, parts: int) -> tuple[Reals, Reals]:
    """Powers from `low` to `high`, (parts + 1, arcs), that are evenly spaced in ln(1 + hp).

    So many decades take few steps. Also gives the most that h·Δp/(1 + hp) is on any part.
    """
    width = arcs.high - arcs.low
    growth = np.maximum(width * arcs.h / (1 + arcs.h * arcs.low), 1e-100)
    grown = np.expm1(np.arange(parts + 1)[:, None] * (np.log1p(growth) / parts))
    powers = np.minimum(arcs.low + grown * (width / growth), arcs.high)
    powers[-1] = arcs.high
    steps = (powers[1:] - powers[:-1]) * arcs.h / (1 + arcs.h * powers[:-1])
    return powers, steps.max(axis=0)


def _ceilings(arcs: Arcs, powers: Reals, step: Reals, surplus: Reals) -> Reals:
    """The most that the surplus can be on each part of a grid, from its values at the ends."""
    at_low, at_high = surplus[:-1], surplus[1:]
    bend = arcs.weight * step**2 / (2 * np.log(2.0)) + 1e-300
    lead = np.maximum(bend - abs(at_high - at_low), 0)
    by_bend = np.maximum(at_low, at_high) + lead * (lead / (4 * bend))
    by_rise = at_high + np.maximum(arcs.price, 0) * (powers[1:] - powers[:-1])
    ceilings: Reals = np.fmin(by_bend, by_rise)
    return ceilings


def most_surplus(arcs: Arcs, size: int, an_share: float | None, precision: float) -> Reals:
    """For each subcarrier, at least the highest weight·R − cost on its arcs.

    The ranges that may hold it are divided until that is known to the `precision`. float64 is many
    times as fast as a longer type, and serves wherever its rounding errors are far smaller.
    """
    terms = np.array(arcs[1:], float)
    weight, h, _, price, toll, _, high = abs(terms)
    rounding = 64 * _FLOAT_EPSILON * np.max(weight * np.log1p(h * high) + price * high + toll)
    if not rounding < 0.1 * precision:
        terms, rounding = np.array(arcs[1:]), 0.0
    arcs, parts = Arcs(arcs.subcarrier, *terms), _FIRST_PARTS
    reached, bound = np.full((2, size), -np.inf, terms.dtype)

    for _ in range(_MOST_DIVISIONS):
        powers, step = _grid(arcs, parts)
        rate = rate_in_bits(arcs.h, arcs.b, powers, an_share)
        surplus = arcs.weight * rate - arcs.price * powers - arcs.toll
        if not np.isfinite(surplus).all():
            break
        np.maximum.at(reached, arcs.subcarrier, surplus.max(axis=0))
        ceilings, best = _ceilings(arcs, powers, step, surplus), reached[arcs.subcarrier]
        is_closed = ceilings <= best + precision + 64 * EPSILON * abs(best)
        np.maximum.at(bound, arcs.subcarrier, np.where(is_closed, ceilings, -np.inf).max(axis=0))
        part, arc = np.nonzero(~is_closed)
        if not len(arc):
            return np.maximum(bound, reached) + np.longdouble(rounding)
        if len(arc) > _MOST_RANGES:
            break

        terms = terms[:, arc]
        terms[-2:] = powers[part, arc], powers[part + 1, arc]
        arcs = Arcs(arcs.subcarrier[arc], *terms)
        parts = min(max(_POINTS_AT_ONCE // len(arc), _FIRST_PARTS), _MOST_PARTS)
    raise InputError("its prices are too extreme to check.")
