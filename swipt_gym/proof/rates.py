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
_MOST_RANGES = 2**22
_MOST_HALVINGS = 400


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

    def where(self, chosen: NDArray[Any]) -> "Arcs":
        return Arcs._make(field[chosen] for field in self)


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
    combine: Any = np.sum if problem.eavesdroppers == "colluding" else np.max
    return h, np.array([combine(np.delete(snrs, k, 0), 0, initial=0) for k in range(len(h))])


def rate_in_bits(h: Reals, b: Reals, power: Any, an_share: Any) -> Reals:
    """With None, the best α: R is the logarithm of a parabola in α, whose top is taken."""
    with np.errstate(all="ignore"):
        if an_share is None:
            an_share = np.clip(np.nan_to_num(0.5 + (1 / h - 1 / b) / (2 * power)), 0, 1)
        leak = np.log1p((1 - an_share) / (an_share + 1 / (b * power)))
        nats = np.log1p((1 - an_share) * h * power) - np.where(power > 0, leak, 0)
    rate: Reals = np.maximum(nats, 0) / np.log(np.longdouble(2))
    return rate


def _ceilings(arcs: Arcs, at_low: Reals, at_high: Reals) -> Reals:
    """The most that the surplus can be on each arc, from its values at the ends."""
    width = arcs.high - arcs.low
    bend = arcs.weight * (width * arcs.h / (1 + arcs.h * arcs.low)) ** 2 / (2 * np.log(2.0))
    lead = np.maximum(bend - abs(at_high - at_low), 0)
    by_bend = np.maximum(at_low, at_high) + lead**2 / np.where(lead > 0, 4 * bend, 1)
    ceilings: Reals = np.minimum(by_bend, at_high + np.maximum(arcs.price, 0) * width)
    return ceilings


def _halves(arcs: Arcs) -> tuple[Arcs, Arcs]:
    """Halved in ln(1 + hp) where that spans much, so that many decades take few steps."""
    low, high, h = 1 + arcs.h * arcs.low, 1 + arcs.h * arcs.high, np.maximum(arcs.h, 1e-300)
    middle = np.where(high > 4 * low, (np.sqrt(low * high) - 1) / h, (arcs.low + arcs.high) / 2)
    return arcs._replace(high=middle), arcs._replace(low=middle)


def most_surplus(arcs: Arcs, size: int, an_share: float | None, precision: float) -> Reals:
    """For each subcarrier, at least the highest weight·R − cost on its arcs, by bisection."""

    def surplus(power: Reals) -> Reals:
        rate = rate_in_bits(arcs.h, arcs.b, power, an_share)
        return arcs.weight * rate - arcs.price * power - arcs.toll

    reached, bound = np.full((2, size), -np.inf, np.longdouble)
    at_low, at_high = surplus(arcs.low), surplus(arcs.high)
    for _ in range(_MOST_HALVINGS):
        if not np.isfinite(at_low + at_high).all():
            break
        np.maximum.at(reached, arcs.subcarrier, np.maximum(at_low, at_high))
        ceilings = _ceilings(arcs, at_low, at_high)
        best = reached[arcs.subcarrier]
        is_open = ~(ceilings <= best + precision + 64 * EPSILON * abs(best))
        np.maximum.at(bound, arcs.subcarrier[~is_open], ceilings[~is_open])
        if not is_open.any():
            return np.maximum(bound, reached)
        if np.count_nonzero(is_open) > _MOST_RANGES:
            break
        arcs, upper = _halves(arcs.where(is_open))
        at_middle = surplus(arcs.high)
        at_low, at_high = (
            np.append(at_low[is_open], at_middle),
            np.append(at_middle, at_high[is_open]),
        )
        arcs = Arcs._make(np.concatenate([arcs[i], upper[i]]) for i in range(len(arcs)))
    raise InputError("its prices are too extreme to check.")
