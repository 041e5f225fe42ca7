"""`levels` mode: `power` mode with each amplitude chosen from a few steps."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from swipt_gym.envs.actions.power import PowerMode, amplitudes_for
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.support.arrays import Floats, Ints

N_LEVELS = 8


def _from_levels(levels: Floats) -> Floats:
    return np.rint(levels) * (2 / (N_LEVELS - 1)) - 1


def _to_levels(entries: Floats) -> Ints:
    return np.rint((entries + 1) / 2 * (N_LEVELS - 1)).astype(np.int64)


class LevelsMode(PowerMode):
    def make_space(self) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(np.full(self.size, N_LEVELS))

    def set_powers(self, actions: Floats, slots: Slots, power: Floats) -> None:
        super().set_powers(_from_levels(actions), slots, power)

    def encode(self, slots: Slots, allocations: Allocations) -> NDArray[Any]:
        return _to_levels(amplitudes_for(slots, allocations.power))

    def parts_entries(self, actions: Floats) -> Floats:
        return super().parts_entries(_from_levels(actions))

    def with_parts_entries(self, own: NDArray[Any], entries: Floats) -> NDArray[Any]:
        """Rounded down: a part's entry may be a claim, such as a code rate, that must not grow."""
        return np.hstack([own, _to_levels(entries - (1 - 1e-9) / (N_LEVELS - 1))])
