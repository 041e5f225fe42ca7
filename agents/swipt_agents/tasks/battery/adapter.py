"""The battery task's adapter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from swipt_agents.network.features import Features, Notes, spread_notes
from swipt_agents.network.formulas import Prior, read_slots
from swipt_agents.network.margins import ValueFunction
from swipt_agents.sb3.adapter import LossAt
from swipt_agents.tasks.base.adapter import BaseAdapter
from swipt_agents.tasks.battery.lookahead import return_losses
from swipt_agents.tasks.battery.state import n_notes, steering_notes, with_battery
from swipt_agents.tasks.battery.value_function import StorageValue
from swipt_gym import InputError
from swipt_gym.internal import Layout, Options


class BatteryAdapter(BaseAdapter):
    task = "battery"
    gamma = 0.9
    repair_steps = 12  # its demands are often barely feasible
    needs_statistics, demand_range = True, (0.9, 1.7)

    def notes(self, revision: int) -> Notes:
        return Notes(on_ers=n_notes(revision))

    def enrich(self, features: Features, prior: Prior) -> Features:
        enriched = super().enrich(features, prior)
        assert enriched.er_notes is not None
        own = spread_notes(features.known, prior), steering_notes(features.known)
        return replace(enriched, er_notes=torch.cat([enriched.er_notes, *own], dim=2))

    def read(self, observations: Tensor, layout: Layout, prior: Prior) -> Features:
        state = (block.expm1() for block in self.task_blocks(observations, layout).values())
        return with_battery(read_slots(observations, layout, prior), *state)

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
