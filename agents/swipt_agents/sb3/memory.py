"""An agent's memory of its episode, as the `state` that SB3's `predict` takes and returns."""

from typing import Any

import numpy as np
import torch

from swipt_agents.network.features import Features
from swipt_agents.sb3.adapter import TrainingAdapter
from swipt_gym import InputError


class Memory:
    """`state` is None at first, and then a tuple of one array, which has a row for each env."""

    def __init__(self, adapter: TrainingAdapter, state: Any, episode_start: Any) -> None:
        self._adapter, self._episode_start, self.state = adapter, episode_start, state

    def recall(self, features: Features) -> Features:
        """The features with what is remembered. `state` then includes this slot."""
        memory = self._adapter.blank_memory(features)
        if self.state is not None:
            memory = torch.as_tensor(self._checked_rows(memory.shape)).to(memory)
        recalled, memory = self._adapter.recall(features, memory)
        self.state = (memory.cpu().numpy(),)
        return recalled

    def _checked_rows(self, shape: tuple[int, ...]) -> Any:
        if np.shape(self.state) != (1, *shape):
            raise InputError(
                "state must be None, or what predict last returned for the same envs. It has "
                f"the shape {np.shape(self.state)}, where {(1, *shape)} is needed."
            )
        starts = False if self._episode_start is None else self._episode_start
        return np.where(np.reshape(starts, (-1, 1)), 0.0, self.state[0])
