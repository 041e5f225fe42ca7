"""What an action mode is, and what the continuous ones share."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from swipt_gym.envs.observation import Layout
from swipt_gym.model.packed import Allocations
from swipt_gym.model.problem import Allocation, Problem
from swipt_gym.model.scoring import choose_receivers_batch
from swipt_gym.oracle.solution import Solution
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats


class ActionMode(ABC):
    """Turns actions into allocations and back. Repair runs between `set_powers` and `complete`.

    Arrays are batches, and `gains` are those that the agent knows.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of entries in an action."""

    @abstractmethod
    def set_powers(self, actions: Floats, gains: Floats, terms: Floats, power: Floats) -> None:
        """Write powers that keep the limits."""

    @abstractmethod
    def encode(self, problem: Problem, allocation: Allocation) -> NDArray[Any]:
        """The action that plays an allocation, or comes nearest."""

    def complete(self, actions: Floats, gains: Floats, terms: Floats, out: Allocations) -> None:
        """Write the IRs and AN shares; unless a mode says otherwise, the best for the powers."""
        choose_receivers_batch(gains, terms, *out)

    def encode_solution(self, problem: Problem, solution: Solution) -> NDArray[Any]:
        return self.encode(problem, solution.allocation)

    def make_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1.0, 1.0, (self.size,), np.float32)

    def checked(self, action: ArrayLike, batch_shape: tuple[int, ...]) -> Floats:
        """One action, or a batch, as a float64 batch."""
        array = checks.real_array("action", action)
        if array.shape != (*batch_shape, self.size):
            raise ValueError(
                f"action must have shape {(*batch_shape, self.size)}, got shape {array.shape}."
            )
        if math.isnan(array.min()):
            position = np.argwhere(np.isnan(array))[0].tolist()
            raise ValueError(f"action{position} is NaN, but must be a number.")
        return array if batch_shape else array[None]
