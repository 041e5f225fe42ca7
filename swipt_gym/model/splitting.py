"""One slot's problem when each receiver both decodes and harvests.

Receiver k sends the fraction ρ of what arrives to its harvester, on all subcarriers alike. With σ²
the decoder's noise and σₐ² the antenna's, and s = σₐ²/(σ² + σₐ²),

    SNR = (1 − ρ)·H·p / ((1 − ρ)·σₐ² + σ²) = g·H·p/(σ² + σₐ²),    g = (1 − ρ)/(1 − s·ρ)
    harvest = ψ(ρ·Σ p·H).

A receiver that listens in does not split, and so hears with g = 1. At fixed splits this is a
`Problem` with the IR gains g·H and the ER gains ρ·H, in which no receiver listens to itself.

Packed, a slot whose splits are still open has the gains H for both. Where the ERs have copies, as
in `HarvestWorth`, ER j belongs to receiver j mod K.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.formulas import (
    best_an_share,
    eavesdropper_gain,
    efficiency_at,
    harvested_power,
    listeners_of,
    received_power,
    secrecy_rate,
    shortfall,
)
from swipt_gym.model.harvesting.harvester import LINEAR_EFFICIENCY
from swipt_gym.model.packed import Slot, Slots, named_terms, sizes_of, unpack
from swipt_gym.model.problem import OpenProblem, Problem, checked_gains, problem_at, slots_of
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import LARGEST, SMALLEST, InputError
from swipt_gym.support.compiled import inlined, kernel, routine
from swipt_gym.support.numerics import fill

_SWEEPS, _ZOOMS, _GRID = 2, 4, 6  # of the search for the best splits


def checked_split(split: ArrayLike, count: int | None = None) -> Floats:
    values = checks.within("split", checks.real_array("split", split), 0, 1)
    if count is not None and values.ndim == 0:
        return np.full(count, values)
    if values.ndim != 1 or len(values) != (count or len(values)):
        raise InputError(
            f"split must have shape ({count or 'receivers'},), got shape {values.shape}."
        )
    return values


@inlined
def decoded_share(split: Any, antenna_share: Any) -> Any:
    """g."""
    return (1.0 - split) / (1.0 - antenna_share * split + 1e-300)


def slots_at(whole: Slots, split: Floats) -> Slots:
    """What is left of a batch once the splits, (B, K), are fixed."""
    n_irs, n_ers = sizes_of(whole.terms)
    decoded = decoded_share(split, named_terms(whole.terms).antenna_share[:, None])
    shares = np.concatenate([decoded, *[split] * (n_ers // n_irs)], axis=1)
    return Slots(shares[..., None] * whole.gains, whole.terms)


class SplitProblem(OpenProblem):
    """One slot in which each of K receivers splits its power. Immutable; inputs are copied.

    The other arguments are those of `Problem`, with one number or one per receiver where that takes
    one per IR or per ER. All receivers are IRs, so `eavesdroppers="irs"` equals `"strongest"`.

    Args:
        gains: linear power gains |h|², (K, N).
        noise_power_w: the decoder's noise on one subcarrier, which is added after the split.
        antenna_noise_w: the noise on one subcarrier that is added before it.

    Examples:
        >>> problem = SplitProblem([[9.0], [1.0]], noise_power_w=1, total_power_w=1, demand_w=0.3)
        >>> problem.at([0.25, 1.0]).ir_gains.tolist()
        [[6.75], [0.0]]
    """

    __slots__ = ("_noises",)
    _own_arguments = ("gains", "antenna_noise_w", "eavesdroppers")

    @checks.known_keywords("SplitProblem argument")
    def __init__(
        self,
        gains: ArrayLike,
        *,
        noise_power_w: float,
        total_power_w: float,
        demand_w: ArrayLike,
        antenna_noise_w: float = 0.0,
        efficiency: ArrayLike = LINEAR_EFFICIENCY,
        weights: ArrayLike = 1.0,
        peak_power_w: float = math.inf,
        penalty: ArrayLike = 100.0,
        eavesdroppers: str = "strongest",
        harvester: Any = None,
        power_cost: float = 0.0,
    ) -> None:
        whole = checked_gains("gains", gains)
        if whole.ndim != 2 or not whole.size:
            raise InputError(
                "gains must have shape (receivers, subcarriers), with at least one of each, "
                f"got shape {whole.shape}."
            )
        decoder = checks.number("noise_power_w", noise_power_w, SMALLEST, LARGEST)
        antenna = checks.number("antenna_noise_w", antenna_noise_w, 0, LARGEST)
        self._noises = decoder, antenna
        self._matched = Problem(
            whole,
            whole,
            noise_power_w=decoder + antenna,
            total_power_w=total_power_w,
            demand_w=demand_w,
            efficiency=efficiency,
            weights=weights,
            peak_power_w=peak_power_w,
            penalty=penalty,
            eavesdroppers=eavesdroppers,
            harvester=harvester,
            power_cost=power_cost,
            antenna_noise_share=antenna / (decoder + antenna),
        )

    @property
    def n_receivers(self) -> int:
        return self._matched.n_irs

    @property
    def gains(self) -> Floats:
        return self._matched.ir_gains

    @property
    def noise_power_w(self) -> float:  # type: ignore[override]
        return self._noises[0]

    @property
    def antenna_noise_w(self) -> float:
        return self._noises[1]

    @property
    def eavesdroppers(self) -> str:
        return self._matched.eavesdroppers

    def at(self, split: ArrayLike) -> Problem:
        """The `Problem` that is left once the splits are fixed.

        Args:
            split: the fraction that each receiver harvests, from 0 to 1; one number or one each.
        """
        return problem_at(
            slots_at(slots_of(self._matched), checked_split(split, self.n_irs)[None]), 0
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SplitProblem) and self._matched == other._matched

    def __hash__(self) -> int:
        return hash(self._matched)

    def __repr__(self) -> str:
        return f"<SplitProblem: {self.n_irs} receivers, {self.n_subcarriers} subcarriers>"


def split_problems_of(whole: Slots) -> list[SplitProblem]:
    """Copies of slots that are known to be valid."""
    problems, terms = (
        [SplitProblem.__new__(SplitProblem) for _ in whole.gains],
        named_terms(whole.terms),
    )
    for row, problem in enumerate(problems):
        antenna = float(terms.noise[row] * terms.antenna_share[row])
        problem._noises = max(float(terms.noise[row]) - antenna, SMALLEST), antenna
        problem._matched = problem_at(whole, row)
    return problems


@routine
def _write_rates(slot: Slot, k: int, split: float, power: Floats, b: Floats, rates: Floats) -> None:
    """Receiver k's weighted rate, if it had each subcarrier."""
    per_gain = decoded_share(split, slot.antenna_share) / slot.noise
    for n in range(len(power)):
        h = per_gain * slot.gains[k, n]
        rates[n] = slot.weights[k] * secrecy_rate(
            h, b[n], power[n], best_an_share(h, b[n], power[n])
        )


@routine
def _earned(slot: Slot, k: int, harvested_from: float, own: Floats, others: Floats) -> float:
    """What receiver k adds to the others' rates, less its penalties."""
    earned = 0.0
    for n in range(len(own)):
        earned += max(own[n] - others[n], 0.0)
    for j in range(k, len(slot.demand), len(slot.weights)):
        earned -= slot.penalty[j] * shortfall(
            harvested_power(slot, j, harvested_from), slot.demand[j]
        )
    return earned


@inlined
def _just_enough(slot: Slot, er: int, received: float) -> float:
    needed = slot.demand[er] / (efficiency_at(slot, er, slot.demand[er]) + 1e-300)
    return float(min(needed / (received + 1e-300), 1.0))


@routine
def _best_split(slot: Slot, k: int, power: Floats, b: Floats, others: Floats, own: Floats) -> float:
    """Of the splits that just meet a demand, and a grid below them that zooms in on its best."""
    received, best, most, top = received_power(slot.gains[k], power), 1.0, -math.inf, 0.0
    for j in range(k, len(slot.demand), len(slot.weights)):
        split = _just_enough(slot, j, received)
        _write_rates(slot, k, split, power, b, own)
        earned = _earned(slot, k, split * received, own, others)
        if earned > most:
            best, most = split, earned
        top = max(top, split)
    low, high = 0.0, top
    for _ in range(_ZOOMS):
        step = (high - low) / _GRID
        for i in range(_GRID):
            _write_rates(slot, k, low + i * step, power, b, own)
            earned = _earned(slot, k, (low + i * step) * received, own, others)
            if earned > most:
                best, most = low + i * step, earned
        low, high = max(best - step, 0.0), min(best + step, top)
    return best


@kernel
def write_best_splits(
    gains: Floats, terms: Floats, power: Floats, are_hard: bool, splits: Floats
) -> None:
    """For given powers: the splits that just meet the demands, if those are hard.

    For the reward, each receiver in turn then moves to its best split, given the others'. One that
    is left with no subcarrier harvests all.
    """
    for row in range(len(gains)):
        slot, x, split = unpack(gains[row], terms[row]), power[row], splits[row]
        count, listeners = len(split), listeners_of(slot, gains[row, : len(split)])
        b, rates, others = np.empty((count, len(x))), np.empty((count, len(x))), np.empty(len(x))
        for k in range(count):
            for n in range(len(x)):
                b[k, n] = eavesdropper_gain(listeners, k, n) / slot.noise
            split[k] = _just_enough(slot, k, received_power(slot.gains[k], x))
            _write_rates(slot, k, split[k], x, b[k], rates[k])
        for turn in range(count * (1 if are_hard else 1 + _SWEEPS)):
            k = turn % count
            fill(others, 0.0)
            for other in range(count):
                for n in range(len(x) if other != k else 0):
                    others[n] = max(others[n], rates[other, n])
            if turn < count * _SWEEPS and not are_hard:
                split[k] = _best_split(slot, k, x, b[k], others, rates[k])
            elif not (rates[k] > others).any():
                split[k] = 1.0
            _write_rates(slot, k, split[k], x, b[k], rates[k])


def best_splits(whole: Slots, power: Floats, are_hard: bool = False) -> Floats:
    splits = np.empty((len(power), sizes_of(whole.terms)[0]))
    write_best_splits(*whole, power, are_hard, splits)
    return splits


def splits_for_equal_powers(whole: Slots) -> Floats:
    terms, size = named_terms(whole.terms), whole.gains.shape[2]
    return best_splits(whole, np.minimum(terms.peak, terms.budget / size)[:, None].repeat(size, 1))
