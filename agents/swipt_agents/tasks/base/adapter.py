"""The base task's adapter. Slots are independent, and the agent knows their channels."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network.decoding.choices import decode_assignment
from swipt_agents.network.features import Features
from swipt_agents.network.formulas import best_rates, powers_from_amplitudes
from swipt_agents.network.slots import Context, ScaledSlots, read_slots
from swipt_agents.sb3.adapter import LossAt, TrainingAdapter
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.shared_weights import blueprint_for
from swipt_agents.sb3.vec_env import SwiptVecEnv, independent_slots
from swipt_agents.training.actions import regularised_actions
from swipt_agents.training.ascent import reward_scale, training_rewards
from swipt_agents.training.regularisers import GUIDE_OPTIONS
from swipt_gym.internal import Layout, Options


class BaseAdapter(TrainingAdapter):
    task = "base"
    can_be_guided = True
    # The standard deviation of the noise that `reward_losses` adds to idle subcarriers' logits.
    exploration = 0.0

    def read(self, observations: Tensor, layout: Layout, context: Context) -> Features:
        slots = read_slots(observations, layout, context)
        return Features(known=slots, expected=slots)

    def rates(
        self, features: Features, scored: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
    ) -> Tensor:
        if action_mode != "full" and scored is features.known:
            return best_rates(scored, x)  # the same as below, in one pass
        return decode_assignment(features.known, x, actions, action_mode).rates(scored, x)

    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        solve_options.setdefault("objective", "reward")
        return np.array([best.action for best in env.env_method("solve_optimal", **solve_options)])

    def scored_slots(
        self, env: SwiptVecEnv, known: ScaledSlots, context: Context
    ) -> ScaledSlots | None:
        """The slots that the next step is scored on; None if those are the known ones."""
        return None

    def guide_powers(self, env: SwiptVecEnv, features: Features) -> Tensor:
        """The expert's powers in the slot that each env is at, (B, N)."""
        actions = torch.as_tensor(self.expert_actions(env, **GUIDE_OPTIONS))
        return powers_from_amplitudes(features.known, actions.to(features.known.h))

    def reward_losses(
        self, model: Any, settings: list[Options], batch_size: int, seed: int, guided: bool = False
    ) -> LossAt:
        envs = [independent_slots(options, batch_size) for options in settings]
        for index, env in enumerate(envs):
            env.seed(derive_seed(seed, "ascent", index))
        blueprints = [blueprint_for(model, options) for options in settings]

        def loss_at(step: int) -> Tensor:
            env, blueprint = envs[step % len(envs)], blueprints[step % len(envs)]
            observations = torch.as_tensor(env.reset(), device=model.device)
            features = blueprint.read(observations)
            guide = self.guide_powers(env, features) if guided else None
            actions, regulariser = regularised_actions(
                model, observations, features, guide, self.exploration
            )
            scored = self.scored_slots(env, features.known, blueprint.context(observations))
            rewards = training_rewards(features, actions, blueprint, scored)
            scale = reward_scale(features.known, rewards, is_mixed=bool(settings[0].vary))
            return regulariser - (rewards / scale).mean()

        return loss_at
