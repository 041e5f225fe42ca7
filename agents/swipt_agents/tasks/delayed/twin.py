"""The delayed task's twin."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from swipt_agents.network.features import Features, Notes
from swipt_agents.network.formulas import (
    Prior,
    ScaledSlots,
    best_rates,
    read_slots,
    squash,
    unsquash,
)
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.sb3.vec_env import SwiptVecEnv, core_under
from swipt_agents.tasks.base.twin import BaseTwin
from swipt_gym.internal import Layout, observe_batch


def _with_mean_gains(observations: Tensor, layout: Layout, prior: Prior) -> Features:
    n_gains = (layout.n_irs + layout.n_ers) * layout.n_subcarriers
    stale = unsquash(observations[:, :n_gains])
    means = unsquash(observations[:, layout.size :]).repeat_interleave(layout.n_subcarriers, dim=1)
    known = read_slots(observations, layout, prior)
    expected, typical = (
        read_slots(
            torch.cat([squash(gains), observations[:, n_gains:]], dim=1),
            layout,
            prior,
        )
        for gains in (torch.lerp(means, stale, prior.memory), means)
    )
    # Today's gains scatter in proportion to the mean gains, which the expected ones do not tell.
    of_mean = (typical.coverage + 1e-3) / (expected.coverage + 1e-3)
    er_notes = torch.stack([of_mean.log(), torch.full_like(of_mean, prior.memory)], dim=2)
    power = known.cap.clamp_max(8 / layout.n_subcarriers).expand(-1, layout.n_subcarriers)
    rates = torch.stack([best_rates(slots, power) for slots in (known, typical)], dim=2)
    weight = known.weights.amax(dim=1)[:, None, None].clamp_min(1e-20)
    return Features(known, expected, er_notes, (rates / weight).log1p())


class DelayedTwin(BaseTwin):
    task = "delayed"
    # Repair and the closed-form IR and α go by the stale channels, and would undo the hedging.
    env_defaults: ClassVar[dict[str, Any]] = {"action_mode": "full", "repair": False}
    notes = Notes(on_ers=2, on_subcarriers=2, crowding=True)
    why_reward_is_hidden = "stale channels imply none"

    def read(self, observations: Tensor, layout: Layout, prior: Prior) -> Features:
        return _with_mean_gains(observations, layout, prior)

    def scored_slots(self, env: SwiptVecEnv, device: torch.device) -> ScaledSlots:
        core = core_under(env)
        today = np.empty((env.num_envs, core.layout.size), np.float32)
        observe_batch(*core.slots(), today)
        return read_slots(
            torch.as_tensor(today, device=device), core.layout, Blueprint.of(core.options).prior
        )
