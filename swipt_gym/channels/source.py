"""What a channel source is, and the placing of receivers that sources share."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from swipt_gym.channels.keys import POSITIONS, SHADOWING, child, complex_normal, uniform
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.arrays import Floats, Ints, Keys
from swipt_gym.support.compiled import kernel


class Episodes(NamedTuple):
    """The channels of a batch of episodes. Slots come first, so that a step reads one block."""

    gains: Floats  # (slots, B, K1 + K2, N)
    mean_gains: Floats  # (B, K1 + K2): what fading varies around
    distances: Floats  # (B, K1 + K2), in metres; NaN where the gains came with their path loss
    recorded_slots: Ints  # (slots, B): where in a recording each slot lies, or −1

    @classmethod
    def empty(cls, scenario: Scenario, n_slots: int, batch: int) -> "Episodes":
        shape = (batch, scenario.n_irs + scenario.n_ers)
        gains = np.empty((n_slots, *shape, scenario.n_subcarriers))
        return cls(gains, np.empty(shape), np.full(shape, np.nan), np.full((n_slots, batch), -1))


class BatchSource(Protocol):
    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        """Write the episode of each key into the rows of `episodes` from `first_row` on.

        Slot t depends on the key alone, and not on how many slots are asked for. Threads
        call this at once for different rows.
        """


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


class PathLoss:
    """Places receivers at uniform distances d, for a path gain of g₁·d^−exponent·shadowing."""

    def __init__(self, scenario: Scenario) -> None:
        self._ranges = np.array(
            [scenario.ir_distance_m] * scenario.n_irs + [scenario.er_distance_m] * scenario.n_ers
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
