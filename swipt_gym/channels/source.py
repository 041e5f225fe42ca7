"""What a channel source is, and the placing of receivers that sources share."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.channels.keys import ESTIMATION, POSITIONS, SHADOWING, child, complex_normal, uniform
from swipt_gym.model.beams import matched_gains
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.arrays import Complexes, Floats, Ints, Keys
from swipt_gym.support.compiled import kernel


class Episodes(NamedTuple):
    """The channels of a batch of episodes. Slots come first, so that a step reads one block."""

    gains: Floats  # (slots, B, K1 + K2, N)
    estimates: Floats  # the gains as they were measured; the same array, if that is without error
    mean_gains: Floats  # (B, K1 + K2): what fading varies around, at each antenna
    distances: Floats  # (B, K1 + K2), in metres; NaN where the gains came with their path loss
    recorded_slots: Ints  # (slots, B): where in a recording each slot lies, or −1
    # (slots, B, K1 + K2, M, N), where beams are formed. The gains are then those of matched beams.
    coefficients: Any = None
    estimated_coefficients: Any = None  # as they were measured

    @classmethod
    def empty(
        cls,
        scenario: Scenario,
        n_slots: int,
        batch: int,
        *,
        is_exact: bool = True,
        has_phases: bool = False,
    ) -> "Episodes":
        shape = (batch, scenario.n_irs + scenario.n_ers)
        gains = np.empty((n_slots, *shape, scenario.n_subcarriers))
        estimates = gains if is_exact else np.empty_like(gains)
        by_antenna = n_slots, *shape, scenario.n_antennas, scenario.n_subcarriers
        coefficients = np.empty(by_antenna, complex) if has_phases else None
        return cls(
            gains=gains,
            estimates=estimates,
            mean_gains=np.empty(shape),
            distances=np.full(shape, np.nan),
            recorded_slots=np.full((n_slots, batch), -1),
            coefficients=coefficients,
            estimated_coefficients=coefficients if is_exact else copy.copy(coefficients),
        )

    def coefficients_at(self, slots: int | slice, rows: int | slice) -> Complexes | None:
        return None if self.coefficients is None else self.coefficients[slots, rows]

    @property
    def as_estimated(self) -> "Episodes":
        """The same arrays, with the estimates in the place of the true channels."""
        return self._replace(gains=self.estimates, coefficients=self.estimated_coefficients)

    def match_gains(self, rows: slice) -> None:
        """Set the gains, once the coefficients are written."""
        for row in range(self.gains.shape[1])[rows]:
            self.gains[:, row] = matched_gains(self.coefficients[:, row])


class Csi(NamedTuple):
    """The channel state information: what the base station knows of the channels that count."""

    delay: int = 0  # slot t + delay is scored, and the estimates up to slot t are known
    error: float = 0.0  # the fraction of an estimate's power that is noise
    correlation: float = 1.0  # r in E[scored gain] = r·known gain + (1 − r)·mean gain
    coding: str = "matched"  # or "fixed", if the code rates must be chosen on that knowledge

    @property
    def is_exact(self) -> bool:
        return not (self.delay or self.error)


# (t, rows, count, purpose) → gains that slot t + delay may have, (rows, count, K1 + K2, N).
# Each purpose gives draws of its own.
Belief = Callable[[int, slice, int, int], Floats]


@kernel
def _estimate_gains(
    keys: Keys, error: float, means: Floats, gains: Floats, estimates: Floats, first_row: int
) -> None:
    """The noise is circular, so it does not matter that the phases are unknown."""
    n_slots, _, n_receivers, size = gains.shape
    for row in range(first_row, first_row + len(keys)):
        for k in range(n_receivers):
            key, spread = (
                child(child(keys[row - first_row], ESTIMATION), k),
                math.sqrt(error * means[row, k]),
            )
            for t in range(n_slots):
                for n in range(size):
                    real, imag = complex_normal(key, t * size + n)
                    in_phase = math.sqrt((1.0 - error) * gains[t, row, k, n]) + spread * real
                    estimates[t, row, k, n] = in_phase**2 + (spread * imag) ** 2


@kernel
def _estimate_coefficients(
    keys: Keys, error: float, means: Floats, true: Complexes, estimates: Complexes, first_row: int
) -> None:
    n_slots, _, n_receivers, n_antennas, size = true.shape
    for row in range(first_row, first_row + len(keys)):
        for k in range(n_receivers):
            key = child(child(keys[row - first_row], ESTIMATION), k)
            kept, spread = math.sqrt(1.0 - error), math.sqrt(error * means[row, k])
            for i in range(n_slots * n_antennas * size):
                t, m, n = i // (n_antennas * size), i // size % n_antennas, i % size
                real, imag = complex_normal(key, i)
                noise = spread * complex(real, imag)
                estimates[t, row, k, m, n] = kept * true[t, row, k, m, n] + noise


class BatchSource(ABC):
    """Threads call `draw` and `estimate` at once for different rows."""

    @abstractmethod
    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        """Write the episode of each key into the rows of `episodes` from `first_row` on.

        Slot t depends on the key alone, and not on how many slots are asked for.
        """

    def estimate(self, keys: Keys, episodes: Episodes, first_row: int, error: float) -> None:
        """Write the estimates of what `draw` wrote. With no taps, each subcarrier is noisy
        alone."""
        means, known = episodes.mean_gains, episodes.as_estimated
        if known.coefficients is None:
            _estimate_gains(keys, error, means, episodes.gains, known.gains, first_row)
            return
        true = episodes.coefficients
        _estimate_coefficients(keys, error, means, true, known.coefficients, first_row)
        known.match_gains(slice(first_row, first_row + len(keys)))

    @abstractmethod
    def why_no_belief(self, csi: Csi) -> str | None:
        """The reason, if there is no model to draw today's channels from."""

    def belief(self, keys: Keys, episodes: Episodes, csi: Csi) -> Belief:
        """It stays valid when `episodes` are drawn anew."""
        raise NotImplementedError


@kernel
def _place(
    keys: Keys, ranges: Floats, gain_at_1m: float, exponent: float, distances: Floats, gains: Floats
) -> None:
    for row in range(len(keys)):
        key = child(keys[row], POSITIONS)
        for k in range(len(ranges)):
            distances[row, k] = ranges[k, 0] + (ranges[k, 1] - ranges[k, 0]) * uniform(key, k)
            gains[row, k] = gain_at_1m * distances[row, k] ** -exponent


@kernel
def _shadow(keys: Keys, deviation_db: float, gains: Floats) -> None:
    for row in range(len(keys)):
        key = child(keys[row], SHADOWING)
        for k in range(gains.shape[1]):
            normal = math.sqrt(2.0) * complex_normal(key, k)[0]
            gains[row, k] *= 10.0 ** (deviation_db * normal / 10.0)


def _ranges_of(
    count: int, drawn: tuple[float, float], fixed: tuple[float, ...] | None
) -> list[tuple[float, float]]:
    return [drawn] * count if fixed is None else [(distance, distance) for distance in fixed]


class PathLoss:
    """Places receivers at distances d, fixed or uniform, for a gain of g₁·d^−exponent·shadowing."""

    def __init__(self, scenario: Scenario) -> None:
        self._ranges = np.array(
            _ranges_of(scenario.n_irs, scenario.ir_distance_m, scenario.fixed_ir_distances_m)
            + _ranges_of(scenario.n_ers, scenario.er_distance_m, scenario.fixed_er_distances_m)
        )
        self._gain_at_1m = 10.0 ** (scenario.path_gain_db / 10.0)
        self._exponent, self._shadowing_db = scenario.path_loss_exponent, scenario.shadowing_db

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> Floats:
        """Write the distances and the mean gains, and return the latter."""
        rows = slice(first_row, first_row + len(keys))
        distances, means = episodes.distances[rows], episodes.mean_gains[rows]
        _place(keys, self._ranges, self._gain_at_1m, self._exponent, distances, means)
        if self._shadowing_db:
            _shadow(keys, self._shadowing_db, means)
        return means
