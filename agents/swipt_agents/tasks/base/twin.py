"""The base task's twin."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network.features import Features
from swipt_agents.network.formulas import Prior, ScaledSlots, best_rates, read_slots
from swipt_agents.network.reward import chosen_rates, stale_rates
from swipt_agents.sb3.shared_weights import blueprint_for, mean_actions
from swipt_agents.sb3.twin import LossAt, Twin
from swipt_agents.sb3.vec_env import SwiptVecEnv, derive_seed, independent_slots
from swipt_agents.training.supervised import ascent_scale, mixed_over_repair
from swipt_gym.internal import Layout, Options


class BaseTwin(Twin):
    task = "base"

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

    def reward_losses(
        self, model: Any, settings: list[Options], batch_size: int, seed: int
    ) -> LossAt:
        envs = [independent_slots(options, batch_size) for options in settings]
        for index, env in enumerate(envs):
            env.seed(derive_seed(seed, "ascent", index))
        blueprints = [blueprint_for(model, options) for options in settings]

        def loss_at(step: int) -> Tensor:
            env, blueprint = envs[step % len(envs)], blueprints[step % len(envs)]
            observations = torch.as_tensor(env.reset(), device=model.device)
            features = blueprint.read(observations)
            actions = mean_actions(model, observations, features)
            scored = self.scored_slots(env, features.known, blueprint.prior(observations))
            rewards = mixed_over_repair(features, actions, blueprint, scored)
            scale = ascent_scale(features.known, rewards, bool(settings[0].vary))
            return -(rewards / scale).mean() if scale.ndim else -rewards.mean() / scale

        return loss_at
