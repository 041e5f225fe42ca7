"""A slot as a flat float32 observation. A quantity z, in a fixed unit, appears as log10(1 + z)/5.

Powers are taken per subcarrier, so the entries do not move when N, the budget and the demands
grow together. The slot is followed by a few hints, which add no information: they spare a plain
MLP from digging what matters most out of the gains.
"""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from swipt_gym.model.beams import AnyProblem
from swipt_gym.model.formulas import efficiency_at
from swipt_gym.model.packed import EAVESDROPPERS, Slot, unpack
from swipt_gym.model.scenario import Scenario
from swipt_gym.model.scoring import harvest_at
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.support.compiled import inlined, kernel, routine
from swipt_gym.support.numerics import dot, fill, log1p, scale, total

HIGHEST = 100.0  # beyond what any valid problem reaches, so nothing is lost to it
LOWEST = -10.0  # of the coverages, which are in dB
MICROWATT, MILLIWATT, PICOWATT = 1e-6, 1e-3, 1e-12
# Hundreds of gains with entries near 1 would drown the hints in a plain MLP's first layer.
LOG_BASE = 1e5
_PER_LOG_BASE = 1.0 / math.log(LOG_BASE)


def block_slices(sizes: dict[str, int], start: int = 0) -> dict[str, slice]:
    """Where blocks of these sizes lie, one after another."""
    blocks = {}
    for name, size in sizes.items():
        blocks[name] = slice(start, start + size)
        start += size
    return blocks


class Layout(NamedTuple):
    """The sizes that fix where each block of an observation lies."""

    n_irs: int
    n_ers: int
    n_subcarriers: int
    n_antennas: int = 1

    @classmethod
    def of(cls, sized: Scenario | AnyProblem) -> "Layout":
        n_antennas = getattr(sized, "n_antennas", 1)
        return cls(sized.n_irs, sized.n_ers, sized.n_subcarriers, n_antennas)

    @property
    def n_gains(self) -> int:
        return (self.n_irs + self.n_ers) * self.n_subcarriers

    @property
    def blocks(self) -> dict[str, slice]:
        sizes = {
            "ir_gains": self.n_irs * self.n_subcarriers,
            "er_gains": self.n_ers * self.n_subcarriers,
            "weights": self.n_irs,
            "demand": self.n_ers,
            "efficiency": self.n_ers,
            "penalty": self.n_ers,
            "budget": 1,
            "peak": 1,
            "noise": 1,
            "strength": 1,
            "equal_coverage": self.n_ers,
            "greedy_coverage": self.n_ers,
        }
        return block_slices(sizes)

    @property
    def size(self) -> int:
        return self.blocks["greedy_coverage"].stop


class Context(NamedTuple):
    """What an episode's slots do not tell of its scenario. `observe_context` appends it."""

    csi_correlation: float  # r in E[scored gain] = r·known gain + (1 − r)·mean gain
    fading_correlation: float
    ir_scattered: float  # the fraction of the power that is not in a line of sight
    er_scattered: float
    eavesdroppers: str

    def entries(self) -> list[float]:
        return [*self[:4], *(name == self.eavesdroppers for name in EAVESDROPPERS)]


CONTEXT_SIZE = 4 + len(EAVESDROPPERS)


def space(size: int) -> spaces.Box:
    return spaces.Box(LOWEST, HIGHEST, (size,), np.float32)


@inlined
def squash(z: float) -> float:
    return log1p(z) * _PER_LOG_BASE


@inlined
def _gain_unit(slot: Slot, receiver: int) -> float:
    """Turns a gain into the SNR at equal power, or for an ER into the µW that it would receive."""
    equal = slot.budget / slot.gains.shape[1]
    return float(equal / (slot.noise if receiver < len(slot.weights) else MICROWATT))


@inlined
def _coverage_db(slot: Slot, er: int, power: Floats) -> float:
    """Harvest over demand, within ±10 dB. An ER with no demand looks amply served."""
    harvest, demand = harvest_at(slot, er, power), slot.demand[er]
    if harvest >= 10.0 * demand:
        return -LOWEST
    return 10.0 * math.log10(max(harvest / demand, 0.1))


@routine
def _write_hints(
    slot: Slot, out: Float32s, hints: Float32s, strength: Floats, power: Floats
) -> None:
    """A subcarrier's strength is its best weight·entry. Greedy power goes with strength⁴."""
    size, n_ers = len(strength), len(slot.demand)
    fill(strength, 0.0)
    for k in range(len(slot.weights)):
        weight, entries = slot.weights[k], out[k * size : (k + 1) * size]
        for n in range(size):
            strength[n] = max(strength[n], weight * entries[n])
    fill(power, min(slot.peak, slot.budget / size))
    for j in range(n_ers):
        hints[1 + j] = _coverage_db(slot, j, power)
    for n in range(size):
        power[n] = strength[n] ** 4 + 1e-200
    scale(power, 1.0 / total(power))
    hints[0] = min(10.0 * dot(power, strength), HIGHEST)
    scale(power, min(slot.budget, slot.peak * size))
    for j in range(n_ers):
        hints[1 + n_ers + j] = _coverage_db(slot, j, power)


@kernel
def observe_batch(gains: Floats, terms: Floats, observations: Float32s) -> None:
    _, n_receivers, size = gains.shape
    strength, power = np.empty(size), np.empty(size)
    for row in range(len(gains)):
        slot, out = unpack(gains[row], terms[row]), observations[row]
        n_irs, n_ers, equal = len(slot.weights), len(slot.demand), slot.budget / size
        for k in range(n_receivers):
            unit = _gain_unit(slot, k)
            source, target = slot.gains[k], out[k * size : (k + 1) * size]
            for n in range(size):
                target[n] = squash(source[n] * unit)
        rest = out[n_receivers * size :]
        for k in range(n_irs):
            rest[k] = squash(slot.weights[k])
        for j in range(n_ers):
            rest[n_irs + j] = squash(slot.demand[j] / size / MICROWATT)
            rest[n_irs + n_ers + j] = squash(efficiency_at(slot, j, slot.demand[j]))
            rest[n_irs + 2 * n_ers + j] = squash(slot.penalty[j])
        rest = rest[n_irs + 3 * n_ers :]
        rest[0], rest[1] = squash(equal / MILLIWATT), squash(slot.peak / equal)
        rest[2] = squash(slot.noise / PICOWATT)
        _write_hints(slot, out, rest[3:], strength, power)


@kernel
def observe_mean_gains(gains: Floats, terms: Floats, means: Floats, out: Float32s) -> None:
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        for k in range(means.shape[1]):
            out[row, k] = squash(means[row, k] * _gain_unit(slot, k))
