"""A slot, its allocation and its scores in the form that kernels take.

A slot is two arrays: its gains, and its *terms*, one row of numbers with all the rest. Only this
file knows where each term or score lies.
"""

import itertools
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, inlined

NO_IR = -1
NO_CURVES = np.empty(0)
EAVESDROPPERS = ("strongest", "irs", "colluding", "unknown")
STRONGEST, IRS_ONLY, COLLUDING, UNKNOWN = range(4)
SEPARATE = -1.0  # in place of an antenna's share of the noise, where no receiver splits
_N_IRS, _N_ERS, _NOISE, _BUDGET, _PEAK, _EAVESDROPPERS, _POWER_COST, _ANTENNA_SHARE = range(8)
_WEIGHTS = 8
RATE, REWARD, WORST_SHORTFALL, _IR_RATES = range(4)


class Slots(NamedTuple):
    """A batch of slots of one size. Kernels take the two arrays apart: `kernel(*slots)`."""

    gains: Floats  # (B, K1 + K2, N), IRs first
    terms: Floats  # (B, ·)

    @classmethod
    def joined(cls, parts: Iterable["Slots"]) -> "Slots":
        gains, terms = zip(*parts, strict=True)
        return cls(np.concatenate(gains), stacked_terms([row for part in terms for row in part]))

    def rows(self, rows: slice) -> "Slots":
        return Slots(self.gains[rows], self.terms[rows])


class Slot(NamedTuple):
    """One slot within a kernel, as views into its two arrays."""

    gains: Floats  # (K1 + K2, N), IRs first
    noise: float
    budget: float
    peak: float  # never above the budget
    eavesdroppers: int
    weights: Floats  # (K1,)
    demand: Floats  # (K2,)
    efficiency: Floats  # (K2,)
    penalty: Floats  # (K2,)
    curves: Floats  # each ER's harvester in turn, from its `curve_start`; empty if linear
    power_cost: float  # per watt
    antenna_share: float  # as in `model/splitting.py`, or SEPARATE


class Terms(NamedTuple):
    """The terms of a slot, or of a batch, by name. Those from `named_terms` are views."""

    noise: Any
    budget: Any
    peak: Any
    eavesdroppers: Any  # a position in EAVESDROPPERS
    weights: Floats
    demand: Floats
    efficiency: Floats
    penalty: Floats
    curves: Floats = NO_CURVES
    power_cost: Any = 0.0
    antenna_share: Any = SEPARATE

    def packed(self) -> Floats:
        """A new array. `weights` and `demand` give the sizes, and the rest may broadcast."""
        n_irs, n_ers = self.weights.shape[-1], self.demand.shape[-1]
        terms = np.empty(
            (*self.demand.shape[:-1], _WEIGHTS + n_irs + 3 * n_ers + self.curves.shape[-1])
        )
        terms[..., _N_IRS], terms[..., _N_ERS] = n_irs, n_ers
        for place, value in zip(_places(n_irs, n_ers), self, strict=True):
            terms[..., place] = value
        return terms


@cache
def _places(n_irs: int, n_ers: int) -> tuple[int | slice, ...]:
    edges = *itertools.accumulate((_WEIGHTS, n_irs, n_ers, n_ers, n_ers)), None
    return (
        _NOISE,
        _BUDGET,
        _PEAK,
        _EAVESDROPPERS,
        *itertools.starmap(slice, itertools.pairwise(edges)),
        _POWER_COST,
        _ANTENNA_SHARE,
    )


def sizes_of(terms: Floats) -> tuple[int, int]:
    """K1 and K2, from a row or a batch of terms."""
    return int(terms.item(_N_IRS)), int(terms.item(_N_ERS))


def at_power_cost(terms: Floats, power_cost: float) -> Floats:
    """A copy. It is quicker than packing all terms anew."""
    changed = terms.copy()
    changed[..., _POWER_COST] = power_cost
    return changed


def named_terms(terms: Floats) -> Terms:
    named = Terms(*(terms[..., place] for place in _places(*sizes_of(terms))))
    return (
        named._replace(curves=NO_CURVES) if named.curves.size and not named.curves.any() else named
    )


def stacked_terms(rows: list[Floats]) -> Floats:
    """Slots of one size, whose harvesters may differ. Zeros pad their curves, or stand for none."""
    if len({len(row) for row in rows}) == 1:
        return np.array(rows)
    (n_irs, n_ers), stacked = sizes_of(rows[0]), np.zeros((len(rows), max(map(len, rows))))
    start = _WEIGHTS + n_irs + 3 * n_ers
    for target, row in zip(stacked, rows, strict=True):
        curves = row[start:].reshape(n_ers, -1)
        target[:start], target[start:].reshape(n_ers, -1)[:, : curves.shape[1]] = (
            row[:start],
            curves,
        )
    return stacked


@allocating
def unpack(gains: Floats, terms: Floats) -> Slot:
    ers, n_ers = _WEIGHTS + int(terms[_N_IRS]), int(terms[_N_ERS])
    curves = terms[ers + 3 * n_ers :]
    return Slot(
        gains=gains,
        noise=terms[_NOISE],
        budget=terms[_BUDGET],
        peak=min(terms[_BUDGET], terms[_PEAK]),
        eavesdroppers=int(terms[_EAVESDROPPERS]),
        weights=terms[_WEIGHTS:ers],
        demand=terms[ers : ers + n_ers],
        efficiency=terms[ers + n_ers : ers + 2 * n_ers],
        penalty=terms[ers + 2 * n_ers : ers + 3 * n_ers],
        curves=curves if len(curves) and curves[0] + curves[1] else curves[:0],
        power_cost=terms[_POWER_COST],
        antenna_share=terms[_ANTENNA_SHARE],
    )


@allocating
def weights_in(terms: Floats) -> Floats:
    """A view of the IRs' weights in one row of terms."""
    return terms[_WEIGHTS : _WEIGHTS + int(terms[_N_IRS])]


@inlined
def curve_start(slot: Slot, er: int) -> int:
    """An ER's packed curve is `slot.curves` from here on."""
    return er * (len(slot.curves) // len(slot.demand))


class Allocations(NamedTuple):
    """A batch of allocations, each array (B, N)."""

    assignment: Ints
    power: Floats
    an_share: Floats
    code_rate: Any = None  # or an array, where the code is fixed before the channel is known
    beams: Any = None  # or an array (B, N, 2, M), with several antennas
    split: Any = None  # or an array (B, K), where the receivers split their power

    @classmethod
    def empty(cls, batch: int, n_subcarriers: int, coding: str = "matched") -> "Allocations":
        shape = (batch, n_subcarriers)
        code_rate = np.empty(shape) if coding == "fixed" else None
        return cls(np.empty(shape, np.int64), np.empty(shape), np.empty(shape), code_rate)

    @property
    def sent(self) -> tuple[Ints, Floats, Floats]:
        """The arrays that every coding has, as kernels take them."""
        return self[:3]

    @property
    def coded(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Those and the code rates."""
        return self[:4]

    def rows(self, rows: slice) -> "Allocations":
        return Allocations._make(part if part is None else part[rows] for part in self)


@inlined
def n_scores(n_irs: int, n_ers: int) -> int:
    """A row of scores has RATE, REWARD and WORST_SHORTFALL, and then its `score_parts`."""
    return _IR_RATES + n_irs + 2 * n_ers


def empty_scores(batch: int, n_irs: int, n_ers: int) -> Floats:
    return np.empty((batch, n_scores(n_irs, n_ers)))


@allocating
def score_parts(scores: Floats, n_irs: int, n_ers: int) -> tuple[Floats, Floats, Floats]:
    """Views of the IRs' rates, the harvests and the shortfalls, cut along the first axis."""
    ers = _IR_RATES + n_irs
    return scores[_IR_RATES:ers], scores[ers : ers + n_ers], scores[ers + n_ers :]
