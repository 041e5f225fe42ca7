"""`levels` mode: `power` mode with each amplitude chosen from a few steps."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from swipt_gym.envs.actions.power import PowerMode, amplitudes_for
from swipt_gym.model.problem import Allocation, Problem
from swipt_gym.support.arrays import Floats

N_LEVELS = 8


class LevelsMode(PowerMode):
    def make_space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(np.full(self.size, N_LEVELS))

    def set_powers(self, actions: Floats, gains: Floats, terms: Floats, power: Floats) -> None:
        super().set_powers(np.rint(actions) * (2 / (N_LEVELS - 1)) - 1, gains, terms, power)

    def encode(self, problem: Problem, allocation: Allocation) -> NDArray[Any]:
        amplitudes = amplitudes_for(problem, allocation.power_w)
        return np.rint((amplitudes + 1) / 2 * (N_LEVELS - 1)).astype(np.int64)
