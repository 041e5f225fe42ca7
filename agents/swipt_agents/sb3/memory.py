"""An agent's memory of its episode, as the `state` that SB3's `predict` takes and returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from swipt_gym import InputError


@dataclass
class Memory:
    """`state` is None at first, and then a tuple of one array, which has a row for each env."""

    state: Any
    episode_start: Any

    def rows(self, shape: tuple[int, int]) -> Any:
        """Zeros for an env whose episode starts."""
        if self.state is None:
            return np.zeros(shape)
        if np.shape(self.state) != (1, *shape):
            raise InputError(
                "state must be None, or what predict last returned for the same envs. It has "
                f"the shape {np.shape(self.state)}, where {(1, *shape)} is needed."
            )
        starts = False if self.episode_start is None else self.episode_start
        return np.where(np.reshape(starts, (-1, 1)), 0.0, self.state[0])
