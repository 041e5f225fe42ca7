"""What an action mode is, and what the continuous ones share."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from swipt_gym.envs.observation import Layout
from swipt_gym.model.allocation import batch_of
from swipt_gym.model.beams import matched_problem
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.model.scoring import choose_receivers_batch
from swipt_gym.oracle.solution import Solution
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError, UnfitError


def checked_actions(action: ArrayLike, batch_shape: tuple[int, ...], size: int) -> Floats:
    """One action, or a batch, as a float64 batch."""
    array = checks.real_array("action", action)
    if array.shape != (*batch_shape, size):
        raise UnfitError(f"action must have shape {(*batch_shape, size)}, got shape {array.shape}.")
    if math.isnan(array.item(array.argmin())):  # which finds any NaN, and is quicker than `min`
        position = np.argwhere(np.isnan(array))[0].tolist()
        raise InputError(f"action{position} is NaN, but must be a number.")
    return array if batch_shape else array[None]


class ActionMode(ABC):
    """Turns actions into allocations and back. Repair runs between `set_powers` and `complete`.

    An action is the mode's own entries, and then any that the env's parts add. Arrays are batches,
    and the slots are those that the agent knows.
    """

    plays_allocations = True  # whether `encode` has an answer

    def __init__(self, layout: Layout, parts_size: int = 0) -> None:
        self.layout, self.parts_size = layout, parts_size
        self.size = self.own_size + parts_size

    @property
    @abstractmethod
    def own_size(self) -> int:
        """The number of the mode's own entries."""

    @abstractmethod
    def set_powers(self, actions: Floats, slots: Slots, power: Floats) -> None:
        """Write powers that keep the limits."""

    @abstractmethod
    def encode(self, slots: Slots, allocations: Allocations) -> NDArray[Any]:
        """The own entries that play the allocations, or come nearest."""

    def complete(self, actions: Floats, slots: Slots, out: Allocations) -> None:
        """Write the IRs and AN fractions; unless a mode says otherwise, the best for the powers."""
        choose_receivers_batch(slots.gains, slots.terms, *out.sent)

    def encode_solution(self, problem: Problem, solution: Solution) -> NDArray[Any]:
        """A batch of one."""
        return self.encode(slots_of(matched_problem(problem)), batch_of(solution.allocation))

    def parts_entries(self, actions: Floats) -> Floats:
        """The parts' entries, (B, parts_size), each from −1 to 1."""
        entries = actions[:, self.own_size :]
        return entries.clip(-1.0, 1.0) if self.parts_size else entries

    def with_parts_entries(self, own: NDArray[Any], entries: Floats) -> NDArray[Any]:
        return np.hstack([own, entries.astype(np.float32)])

    def make_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    def checked(self, action: ArrayLike, batch_shape: tuple[int, ...]) -> Floats:
        return checked_actions(action, batch_shape, self.size)
