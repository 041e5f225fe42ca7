"""A slot, its allocation and its scores in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating

NO_IR = -1


class Slot(NamedTuple):
    """Views into a slot's two arrays: its gains, and the terms that `pack_terms` makes."""

    gains: Floats  # (K1 + K2, N), IRs first
    noise: float
    budget: float
    peak: float  # never above the budget
    weights: Floats  # (K1,)
    demand: Floats  # (K2,)
    efficiency: Floats  # (K2,)
    penalty: Floats  # (K2,)


class Allocations(NamedTuple):
    """A batch of allocations, each array (B, N)."""

    assignment: Ints
    power: Floats
    an_share: Floats

    @classmethod
    def empty(cls, batch: int, n_subcarriers: int) -> "Allocations":
        shape = (batch, n_subcarriers)
        return cls(np.empty(shape, np.int64), np.empty(shape), np.empty(shape))


# A row of scores: these three, then each IR's rate, each ER's harvest, each ER's shortfall.
RATE, REWARD, WORST_SHORTFALL, IR_RATES = range(4)


def score_columns(n_irs: int, n_ers: int) -> tuple[slice, slice, slice]:
    """Where a row of scores keeps the IRs' rates, the harvests and the shortfalls."""
    first_er = IR_RATES + n_irs
    second = first_er + n_ers
    return slice(IR_RATES, first_er), slice(first_er, second), slice(second, second + n_ers)


def empty_scores(batch: int, n_irs: int, n_ers: int) -> Floats:
    return np.empty((batch, IR_RATES + n_irs + 2 * n_ers))


def pack_terms(noise: float, budget: float, peak: float, *per_receiver: Floats) -> Floats:
    """All of a slot but its gains; `per_receiver` are the last four fields of `Slot`."""
    return np.concatenate([(noise, budget, peak), *per_receiver])


@allocating
def unpack(gains: Floats, terms: Floats) -> Slot:
    n_ers = (len(terms) - 3 - len(gains)) // 2
    ers = 3 + len(gains) - n_ers
    return Slot(
        gains,
        terms[0],
        terms[1],
        min(terms[1], terms[2]),
        terms[3:ers],
        terms[ers : ers + n_ers],
        terms[ers + n_ers : ers + 2 * n_ers],
        terms[ers + 2 * n_ers :],
    )
