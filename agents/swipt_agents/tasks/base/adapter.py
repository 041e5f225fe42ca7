"""The base task's adapter."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network.features import Features
from swipt_agents.network.formulas import (
    Prior,
    ScaledSlots,
    best_rates,
    powers_from_amplitudes,
    read_slots,
)
from swipt_agents.network.reward import chosen_rates, stale_rates
from swipt_agents.sb3.adapter import LossAt, TrainingAdapter
from swipt_agents.sb3.shared_weights import blueprint_for
from swipt_agents.sb3.vec_env import SwiptVecEnv, derive_seed, independent_slots
from swipt_agents.training.actions import regularised_actions
from swipt_agents.training.ascent import ascent_scale, mixed_over_repair
from swipt_agents.training.regularisers import GUIDE_OPTIONS
from swipt_gym.internal import Layout, Options


class BaseAdapter(TrainingAdapter):
    task = "base"
    can_be_guided = True
    exploration = 0.0  # the deviation of the noise on idle subcarriers' logits

    def read(self, observations: Tensor, layout: Layout, prior: Prior) -> Features:
        slots = read_slots(observations, layout, prior)
        return Features(slots, slots)

    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        solve_options.setdefault("objective", "reward")
        return np.array([best.action for best in env.env_method("solve_optimal", **solve_options)])

    def rates(
        self, features: Features, scored: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
    ) -> Tensor:
        if action_mode == "full":
            return chosen_rates(scored, x, actions)
        known = features.known
        return best_rates(known, x) if scored is known else stale_rates(known, scored, x)

    def scored_slots(
        self, env: SwiptVecEnv, known: ScaledSlots, prior: Prior
    ) -> ScaledSlots | None:
        """The slots that the next step is scored on, where those are not the known ones."""
        return None

    def _guide(self, env: SwiptVecEnv, features: Features) -> Tensor:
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
            guide = self._guide(env, features) if guided else None
            actions, regulariser = regularised_actions(
                model, observations, features, guide, self.exploration
            )
            scored = self.scored_slots(env, features.known, blueprint.prior(observations))
            rewards = mixed_over_repair(features, actions, blueprint, scored)
            scale = ascent_scale(features.known, rewards, bool(settings[0].vary))
            return regulariser - (rewards / scale).mean()

        return loss_at
