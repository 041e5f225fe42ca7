"""The outage task's twin."""

from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network.features import Features
from swipt_agents.network.formulas import ScaledSlots, best_an_share, weighted_rates
from swipt_agents.sb3.vec_env import cores_under
from swipt_agents.tasks.delayed.twin import DelayedTwin
from swipt_gym import InputError
from swipt_gym.internal import Core, solve_hedged_rows

_LABEL_DRAWS = 128
_SOFTNESS = 0.06  # of the step at which a code is lost, in ln(gain)
_LARGEST_ENTRY = 0.999


def _factor(entries: Tensor) -> Tensor:
    entries = entries.clamp(-_LARGEST_ENTRY, _LARGEST_ENTRY)
    return (1 + entries) / (1 - entries)


def _assuming(slots: ScaledSlots, entries: Tensor) -> ScaledSlots:
    return slots._replace(h=slots.h * _factor(entries))


class OutageTwin(DelayedTwin):
    task = "outage"
    # The IR and α follow from the gain that the code assumes, so `power` mode loses nothing.
    env_defaults: ClassVar[dict[str, Any]] = {"action_mode": "power", "repair": False}

    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        """The hedged plan, as no policy can follow the oracle; with no model of the channels, the
        rule."""
        return np.concatenate([_expert_actions(core) for core in cores_under(env)])

    def task_entries(self, features: Features, x: Tensor, heads: Tensor) -> Tensor:
        return (heads / 4 - 0.3).tanh()  # a back-off of 2.6 dB to start from

    def assumed(self, features: Features, entries: Tensor) -> ScaledSlots:
        return _assuming(features.expected, entries)

    def rates(
        self, features: Features, scored: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
    ) -> Tensor:
        """The step from decoding to outage is softened, as it has no gradient."""
        size, n_irs = x.shape[1], scored.h.shape[1]
        assumed = _assuming(features.expected, actions[:, None, -size:])
        if action_mode == "full":
            rows = actions.clamp(-1.0, 1.0).reshape(len(actions), -1, size)
            highest, winner = rows[:, 2 : 2 + n_irs].max(dim=1, keepdim=True)
            rates = weighted_rates(assumed, x, (rows[:, 1:2] + 1) / 2).gather(1, winner) * (
                highest > -1
            )
        else:
            rates, winner = weighted_rates(assumed, x, best_an_share(assumed, x)).max(
                dim=1, keepdim=True
            )
        lead = (scored.h.gather(1, winner) + 1e-20).log() - (
            assumed.h.gather(1, winner) + 1e-20
        ).log()
        return (rates * torch.sigmoid(lead / _SOFTNESS))[:, 0]


def _expert_actions(core: Core) -> NDArray[Any]:
    if core.has_belief and core.mode.plays_allocations:
        return np.array([plan.action for plan in solve_hedged_rows(core, _LABEL_DRAWS)])
    if not core.mode.plays_allocations:
        raise InputError(
            'On the outage task, no expert can act in action_mode="prices". Train by RL alone.'
        )
    allocate = core.task.baselines["back-off"](core)
    return np.array([core.action_for(allocate(row), row) for row in range(core.batch)])
