"""Readies a cloned model for RL. Left at SB3's defaults, `learn()` would wipe the clone out."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from torch import Tensor, nn

from swipt_agents.network.margins import ValueFunction
from swipt_agents.sb3.expert import Demonstrations, record
from swipt_agents.sb3.hyperparameters import action_noise
from swipt_agents.sb3.models import algorithm_of
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.shared_weights import shared_actor

NOISE = 0.05  # the standard deviation of exploration after cloning
# Learning rates that keep a clone, by policy and algorithm. They were tuned. Some are very low, as
# a stock critic's gradient by the action is mostly noise.
LEARNING_RATES = {
    "subcarrier": {"ppo": 3e-5, "a2c": 1e-5, "sac": 3e-5, "td3": 3e-5, "ddpg": 3e-5},
    "mlp": {"ppo": 1e-5, "a2c": 3e-6, "sac": 1e-7, "td3": 1e-7, "ddpg": 1e-7},
}
_ENTROPY_WEIGHT = 1e-4  # SAC's, at most; its usual one would raise the noise again
_ENTROPY_SLOTS = 256  # on which SAC's target entropy is measured
_TARGET_KL = 0.1  # PPO ends an update once the policy has moved this far
# The critic is fitted on so many of the clone's own steps. These were tuned.
_CRITIC_SLOTS, _CRITIC_STEPS, _CRITIC_BATCH, _CRITIC_RATE = 2048, 300, 64, 1e-3
_LONGEST_HORIZON = 1000  # in steps; it keeps the mean return finite with no discount
_LEAST_DEVIATION = 1e-6  # avoids dividing by 0


@torch.no_grad()
def _set_noise(model: Any, noise: float, observations: Tensor) -> None:
    if isinstance(model, TD3):
        model.action_noise, model.target_policy_noise = action_noise(model, noise), noise
        return
    log_std = (
        model.actor.log_std if isinstance(model, SAC) else getattr(model.policy, "log_std", None)
    )
    if isinstance(log_std, nn.Parameter):
        # With state-dependent exploration there is one row per feature, and their noises add up.
        log_std.fill_(math.log(noise / math.sqrt(len(log_std) if log_std.ndim == 2 else 1)))
    elif log_std is not None:
        for name, parameter in log_std.named_parameters():
            parameter.fill_(math.log(noise) if name == "bias" else 0.0)
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        model.log_ent_coef.clamp_(max=math.log(_ENTROPY_WEIGHT))
        if model.use_sde:
            model.actor.reset_noise()
        model.target_entropy = -float(model.actor.action_log_prob(observations)[1].mean())


def _fill_buffer(model: Any, steps: Demonstrations) -> None:
    """Add as many of the last steps as fit, in rows of one step for each of the model's envs."""
    buffer, width = model.replay_buffer, model.n_envs
    seen = steps.observations, steps.next_observations
    if (statistics := model.get_vec_normalize_env()) is not None:  # a buffer keeps them raw
        seen = statistics.unnormalize_obs(seen[0]), statistics.unnormalize_obs(seen[1])
    rewards = steps.rewards if statistics is None else statistics.unnormalize_reward(steps.rewards)
    columns = *seen, steps._taken, rewards
    first = max(0, len(steps) - buffer.buffer_size * width)
    for start in range(first, len(steps) - width + 1, width):
        rows = slice(start, start + width)
        buffer.add(*(column[rows] for column in columns), steps.terminated[rows], [{}] * width)


def _own_parameters(critic: nn.Module) -> list[nn.Parameter]:
    """All but those of a task's value function, which has its own units and its own loss."""
    value_functions = [part for part in critic.modules() if isinstance(part, ValueFunction)]
    left_out = {parameter for part in value_functions for parameter in part.parameters()}
    return [parameter for parameter in critic.parameters() if parameter not in left_out]


def _fit(
    critic: nn.Module, value: Callable[[Tensor, Tensor], Tensor], model: Any, steps: Demonstrations
) -> None:
    """Fit `value(observations, actions)`, which `critic` computes, by temporal differences.

    With its last layer at 0, a critic gives only the part that is known: the reward for the
    shared-weight policy, and 0 for a stock one. The rest is learnt with its mean taken off and its
    deviation scaled to 1, which suits Adam. That mean and scale then go into the last layer.
    """
    following = model.predict(steps.next_observations, deterministic=True)[0]
    arrays = steps.observations, steps._taken, steps.next_observations, following, steps.rewards
    observations, actions, next_observations, next_actions, rewards = (
        torch.as_tensor(array, device=model.device).float() for array in arrays
    )
    discount = model.gamma * torch.as_tensor(~steps.terminated, device=model.device)
    last = [layer for layer in critic.modules() if isinstance(layer, nn.Linear)][-1]
    with torch.no_grad():
        last.weight.zero_()
        last.bias.zero_()
        known = value(observations, actions)[:, 0]
        next_known = value(next_observations, next_actions)[:, 0]
        residual = rewards + discount * next_known - known
        offset = residual.mean() / (1 - discount.mean()).clamp_min(1 / _LONGEST_HORIZON)
        unit = residual.std(correction=0) + _LEAST_DEVIATION
        scaled = (residual - (1 - discount) * offset) / unit
    optimizer = torch.optim.Adam(_own_parameters(critic), _CRITIC_RATE)
    for _ in range(_CRITIC_STEPS):
        rows = torch.randint(len(rewards), (_CRITIC_BATCH,))
        target = scaled[rows]
        if model.gamma:
            with torch.no_grad():
                ahead = value(next_observations[rows], next_actions[rows])[:, 0] - next_known[rows]
                target = target + discount[rows] * ahead
        learnt = value(observations[rows], actions[rows])[:, 0] - known[rows]
        nn.functional.mse_loss(learnt, target).backward()
        optimizer.step()
        model.policy.zero_grad()
    with torch.no_grad():
        last.weight.mul_(unit)
        last.bias.mul_(unit).add_(offset)


def _fit_critics(model: Any, steps: Demonstrations) -> None:
    policy = model.policy
    if not isinstance(model, OffPolicyAlgorithm):
        critic = nn.ModuleList([policy.mlp_extractor.value_net, policy.value_net])
        _fit(critic, lambda observations, _: policy.predict_values(observations), model, steps)
        return
    for index, network in enumerate(policy.critic.q_networks or [policy.critic]):
        _fit(network, lambda *pair, i=index: policy.critic(*pair)[i], model, steps)
    policy.critic_target.load_state_dict(policy.critic.state_dict())


def hand_over(
    model: Any, expert: Demonstrations, seed: int, noise: float, learning_rate: float | None
) -> None:
    """Set the exploration noise and the learning rate, fit the critic, and seed any buffer."""
    _set_noise(
        model, noise, torch.as_tensor(expert.observations[:_ENTROPY_SLOTS], device=model.device)
    )
    if learning_rate is None:
        kind = "mlp" if shared_actor(model.policy) is None else "subcarrier"
        learning_rate = min(model.lr_schedule(1.0), LEARNING_RATES[kind][algorithm_of(model)])
    model.learning_rate = learning_rate
    model._setup_lr_schedule()
    if isinstance(model, PPO) and model.target_kl is None:
        model.target_kl = _TARGET_KL
    random = np.random.default_rng(seed)

    def explore(observations: Any) -> Any:
        actions = model.predict(observations)[0]
        if isinstance(model, TD3):
            actions = np.clip(actions + random.normal(0, noise, actions.shape), -1, 1)
        return actions

    own = expert
    if model.env is not None:
        own = record(model.env, explore, _CRITIC_SLOTS, derive_seed(seed, "critic"))
        model._last_obs = None  # the env has moved on, so `learn` must reset it
    _fit_critics(model, own)
    if isinstance(model, OffPolicyAlgorithm):
        model.learning_starts = 0  # until then it would act at random
        _fill_buffer(model, expert)
