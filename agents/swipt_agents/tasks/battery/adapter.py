"""The battery task's adapter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from swipt_agents.network.features import Features, FeatureSizes, fading_features
from swipt_agents.network.margins import ValueFunction
from swipt_agents.network.slots import Context, read_slots
from swipt_agents.sb3.adapter import LossAt
from swipt_agents.tasks.base.adapter import BaseAdapter
from swipt_agents.tasks.battery.memory import memory_size, with_history
from swipt_agents.tasks.battery.state import (
    BatteryFeatures,
    n_er_features,
    tradeoff_features,
    with_batteries,
)
from swipt_agents.tasks.battery.value_function import StorageValue
from swipt_agents.tasks.battery.value_gradients import return_losses
from swipt_gym import InputError
from swipt_gym.internal import Layout, Options


class BatteryAdapter(BaseAdapter):
    """The network also sees the battery levels, and a learnt price of the energy that it stores."""

    task = "battery"
    gamma = 0.9  # stored energy is mostly spent within ten slots
    needs_statistics = True
    demand_range = (0.9, 1.7)  # storing pays only if many slots cannot meet the demands alone

    def read(self, observations: Tensor, layout: Layout, context: Context) -> Features:
        blocks = self.task_blocks(observations, layout)
        levels, capacity, slots_left = (block.expm1() for block in blocks.values())
        slots = read_slots(observations, layout, context)
        return with_batteries(slots, levels, capacity, slots_left)

    def extend(self, features: Features, context: Context) -> Features:
        extended = super().extend(features, context)
        assert extended.er_features is not None
        own = fading_features(features.known, context), tradeoff_features(features.known)
        return replace(extended, er_features=torch.cat([extended.er_features, *own], dim=2))

    def memory_size(self, layout: Layout, revision: int) -> int:
        return memory_size(layout.n_irs, layout.n_ers) if revision > 2 else 0

    def recall(self, features: Features, memory: Tensor) -> tuple[Features, Tensor]:
        assert isinstance(features, BatteryFeatures)
        return with_history(features, memory)

    def feature_sizes(self, revision: int) -> FeatureSizes:
        return FeatureSizes(per_er=n_er_features(revision))

    def extra_inputs(self, layout: Layout) -> dict[str, int]:
        return {"battery": layout.n_ers, "slots_left": 1}

    def observe_extra(
        self, inputs: Sequence[Tensor], units: Tensor, options: Options
    ) -> list[Tensor]:
        levels, slots_left = inputs
        capacity = torch.full_like(slots_left, options.task_settings["battery_slots"])
        return [part.log1p() for part in (levels, capacity, slots_left)]

    def make_value_function(self, revision: int) -> ValueFunction:
        return StorageValue(revision)

    def check_can_ascend(self, is_shared: bool) -> None:
        if not is_shared:
            raise InputError(
                'With batteries, following the reward\'s gradient needs policy="subcarrier", whose '
                "critic prices stored energy. Train a stock policy by RL."
            )

    def reward_losses(
        self, model: Any, settings: list[Options], batch_size: int, seed: int, guided: bool = False
    ) -> LossAt:
        return return_losses(model, settings, batch_size, seed, guided)
