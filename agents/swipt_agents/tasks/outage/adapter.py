"""The outage task's adapter."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network.choices import Choices, best_choices, useful_powers
from swipt_agents.network.features import Features
from swipt_agents.network.formulas import ScaledSlots, best_an_share, of_winner, weighted_rates
from swipt_agents.network.reward import chosen_rates
from swipt_agents.sb3.vec_env import cores_under
from swipt_agents.tasks.delayed import outlook
from swipt_agents.tasks.delayed.adapter import DelayedAdapter
from swipt_agents.tasks.delayed.outlook import StaleFeatures
from swipt_gym import InputError
from swipt_gym.internal import Core, solve_hedged_rows

_LABEL_DRAWS = 128
_SOFTNESS = 0.06  # of the step at which a code is lost, in ln(gain)
_LARGEST_ENTRY = 0.999
_BACK_OFFS = (-2.0, -1.3, -0.7, 0.0)  # in deviations of the amplitude
_DECODED = tuple(0.5 * math.erfc(point / math.sqrt(2)) for point in _BACK_OFFS)
_SAFETY = 1 - 1e-4  # so that float32 cannot lose a code on channels that are known exactly


def _factor(entries: Tensor) -> Tensor:
    entries = entries.clamp(-_LARGEST_ENTRY, _LARGEST_ENTRY)
    return (1 + entries) / (1 - entries)


def _assuming(slots: ScaledSlots, entries: Tensor) -> ScaledSlots:
    return slots._replace(h=slots.h * _factor(entries))


class OutageAdapter(DelayedAdapter):
    task = "outage"
    n_heads = 1
    # The IR and α follow from the gain that the code assumes, so `power` mode loses nothing.
    env_defaults: ClassVar[dict[str, Any]] = {"action_mode": "power", "repair": False}

    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        """The hedged plan, as no policy can follow the oracle; with no model of the channels, the
        rule."""
        return np.concatenate([_expert_actions(core) for core in cores_under(env)])

    @torch.no_grad()
    def hoped_rates(self, features: StaleFeatures, x: Tensor) -> Tensor:
        """With the best of a few back-offs. Its AN fraction leaves (1 + hx)²/(4hx)."""
        hx = (outlook.gains_at(features, _BACK_OFFS) * x[..., None, :, None, :]).clamp_min(1.0)
        bits = (2 * hx.log1p() - (4 * hx).log()) * x.new_tensor(_DECODED)[:, None, None, None]
        return bits.amax(dim=-4) * (features.expected.weights[..., None] / math.log(2.0))

    def choose(self, features: Features, x: Tensor, heads: Tensor | None) -> Choices:
        """The network picks the back-off: in its first revision as a factor, and else in
        deviations."""
        assert isinstance(features, StaleFeatures)
        assert heads is not None
        if features.amplitude is None or features.deviation is None:
            entries = (heads / 4 - 0.3).tanh()  # a back-off of 2.6 dB to start from
            return best_choices(_assuming(features.expected, entries), x, entries)
        power = useful_powers(x)
        winner = self.hoped_rates(features, power).argmax(dim=1, keepdim=True)
        mean, deviation, expected = (
            of_winner(values, winner)
            for values in (features.amplitude, features.deviation, features.expected.h)
        )
        assumed = (mean + (3 * (heads[:, 0] / 8).tanh() - 1) * deviation).relu().square() * _SAFETY
        entries = (assumed - expected) / (assumed + expected + 1e-20)
        an_share = (0.5 + 0.5 / (assumed.detach() * power + 1e-20)).clamp_max(1.0)
        return Choices(lambda: (winner, an_share), entries[:, None])

    def decoding_slots(self, features: Features, actions: Tensor) -> ScaledSlots:
        return _assuming(features.expected, actions[:, None, -features.known.h.shape[2] :])

    def rates(
        self, features: Features, scored: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
    ) -> Tensor:
        """The step from decoding to outage has no gradient, so it is softened: to the spread of
        the draws, or with one draw by a fixed width."""
        size, n_irs = x.shape[1], scored.h.shape[-2]
        assumed = self.decoding_slots(features, actions)
        if action_mode == "full":
            rates = chosen_rates(assumed, x, actions)
            winner = actions.reshape(len(actions), -1, size)[:, 2 : 2 + n_irs].argmax(
                dim=1, keepdim=True
            )
        else:
            rates, winner = weighted_rates(assumed, x, best_an_share(assumed, x)).max(dim=1)
            winner = winner[:, None]
        today, needed = ((of_winner(slots.h, winner) + 1e-20).sqrt() for slots in (scored, assumed))
        if today.ndim == 2 or len(today) == 1:
            return rates * torch.sigmoid(2 * (today / needed).log() / _SOFTNESS)
        mean = today.mean(dim=0)
        decoded: Tensor = torch.special.ndtr((mean - needed) / (today.std(dim=0) + 1e-3 * mean))
        return rates * decoded


def _expert_actions(core: Core) -> NDArray[Any]:
    if core.has_belief and core.mode.plays_allocations:
        return np.array([plan.action for plan in solve_hedged_rows(core, _LABEL_DRAWS)])
    if not core.mode.plays_allocations:
        raise InputError(
            'On the outage task, no expert can act in action_mode="prices". Train by RL alone.'
        )
    allocate = core.task.baselines["back-off"](core)
    return np.array([core.action_for(allocate(row), row) for row in range(core.batch)])
