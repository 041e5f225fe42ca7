"""The settings that `make_model` gives each algorithm, by policy and by what the env asks of it.

SB3 counts `n_steps` and `train_freq` per env, so its defaults make a vector env learn far too
seldom. These tables count in env steps over all envs. The values were tuned on training seeds, for
a few minutes on one core.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.noise import NormalActionNoise
from torch import nn

from swipt_agents.sb3.adapter import stock_adapter_of
from swipt_gym.internal import Options

ON_POLICY = ("ppo", "a2c")
PPO_ROLLOUT, MINIBATCH = 4096, 512  # of a stock network, in env steps
_SB3S_RATE = 3e-4
_BUFFER_SIZE = 20_000  # SB3's million observations would take 4 GiB
_DQN_GAMMA = 0.98  # it plays one subcarrier a step, and those of a slot share a budget


class Recipe(NamedTuple):
    """`arguments` go to the SB3 class as they are."""

    steps_per_update: int | None  # env steps per rollout, or if off-policy per gradient step
    arguments: dict[str, Any]
    noise: float | None = None  # of exploration, where the algorithm learns none of its own


_LITTLE_NOISE = {"policy_kwargs": {"log_std_init": -2.0}}
_SHARED_WEIGHTS = {
    "ppo": Recipe(2048, _LITTLE_NOISE | {"batch_size": 256, "n_epochs": 2, "target_kl": 0.1}),
    "a2c": Recipe(256, _LITTLE_NOISE | {"normalize_advantage": True}),
    "sac": Recipe(None, _LITTLE_NOISE | {"batch_size": 64, "ent_coef": 1e-4}),
    "td3": Recipe(None, {"batch_size": 64}, noise=0.1),
    "ddpg": Recipe(None, {"batch_size": 64}, noise=0.1),
}
_A2C = {"normalize_advantage": True, "learning_rate": 1e-3, "policy_kwargs": {"log_std_init": -1.0}}
# Small networks and few gradient steps, as on a CPU those cost far more than the env does.
_OFF_POLICY = {"learning_rate": 1e-3, "policy_kwargs": {"net_arch": [64, 64]}}
_PPO_NETWORK = {"log_std_init": -1.0, "activation_fn": nn.ReLU}
_STOCK_ON_SLOTS = {
    "ppo": Recipe(
        PPO_ROLLOUT, {"n_epochs": 4, "learning_rate": 2e-3, "policy_kwargs": _PPO_NETWORK}
    ),
    "a2c": Recipe(256, _A2C),
    "sac": Recipe(16, _OFF_POLICY),
    "td3": Recipe(16, _OFF_POLICY, noise=0.3),
    "ddpg": Recipe(16, _OFF_POLICY, noise=0.3),
    "dqn": Recipe(16, _OFF_POLICY | {"batch_size": 128, "target_update_interval": 1000}),
}
# Only a slot's best prices count, whichever round finds them, so there is little to discount.
_ON_POLICY_IN_ROUNDS = {"gamma": 1.0, "gae_lambda": 0.9}
_OFF_POLICY_IN_ROUNDS = _OFF_POLICY | {"gamma": 0.8, "buffer_size": 200_000}
_PPO_IN_ROUNDS = {"n_epochs": 4, "learning_rate": 7e-4, "policy_kwargs": {"log_std_init": -0.7}}
_STOCK_IN_ROUNDS = {
    "ppo": Recipe(PPO_ROLLOUT, _PPO_IN_ROUNDS | _ON_POLICY_IN_ROUNDS),
    "a2c": Recipe(256, _A2C | _ON_POLICY_IN_ROUNDS),
    "sac": Recipe(16, _OFF_POLICY_IN_ROUNDS | {"ent_coef": 0.01}),
    "td3": Recipe(16, _OFF_POLICY_IN_ROUNDS, noise=0.3),
    "ddpg": Recipe(16, _OFF_POLICY_IN_ROUNDS, noise=0.3),
}


# The shaped reward already holds most of what a state is worth, so the critic need not look far.
_STEERING_GAMMA = 0.9
# A slot's reward is noisy, and a larger actor learns that noise.
_SMALL_ACTOR = {"log_std_init": -1.0, "net_arch": {"pi": [16], "vf": [64, 64]}}
_PPO_STEERING = {"n_epochs": 4, "learning_rate": 1e-3, "policy_kwargs": _SMALL_ACTOR}
_OFF_POLICY_STEERING = _OFF_POLICY | {
    "buffer_size": 1_000_000,
    "batch_size": 512,
    "learning_starts": 4096,
}
_STOCK_STEERING = {
    "ppo": Recipe(PPO_ROLLOUT, _PPO_STEERING | {"gae_lambda": 0.7}),
    "a2c": Recipe(1024, _A2C | {"gae_lambda": 0.7}),
    "sac": Recipe(64, _OFF_POLICY_STEERING | {"ent_coef": 0.01}),
    "td3": Recipe(64, _OFF_POLICY_STEERING, noise=0.3),
    "ddpg": Recipe(64, _OFF_POLICY_STEERING, noise=0.3),
}


def action_noise(env: Any, deviation: float) -> NormalActionNoise:
    size = env.action_space.shape[0]
    return NormalActionNoise(np.zeros(size), np.full(size, deviation))


def _minibatch_size(rollout: int) -> int:
    """The largest that divides the rollout, as SB3 warns of any other; or else all of it."""
    sizes = range(MINIBATCH, MINIBATCH // 8, -1)
    return next((size for size in sizes if rollout % size == 0), rollout)


def _highest_rate(env: Any) -> float:
    """Adam moves every weight about as far, so a first layer with more inputs changes more."""
    return max(0.1 / math.prod(env.observation_space.shape), _SB3S_RATE)


def _pace(algorithm: str, steps_per_update: int, n_envs: int, rounds: int | None) -> dict[str, Any]:
    """The arguments that make one update in about so many env steps, of whole slots."""
    steps_of_each = max(steps_per_update // n_envs, 1)
    if algorithm in ON_POLICY:
        return {"n_steps": max(steps_of_each, rounds or 1)}
    return {"train_freq": steps_of_each, "gradient_steps": max(n_envs // steps_per_update, 1)}


def hyperparameters_for(
    algorithm: str, env: Any, options: Options, is_stock: bool, given: dict[str, Any]
) -> dict[str, Any]:
    """The arguments of the SB3 class. Those that are `given` win, also within `policy_kwargs`."""
    stock = _STOCK_ON_SLOTS if options.rounds is None else _STOCK_IN_ROUNDS
    stock = _STOCK_STEERING if options.steering else stock
    recipe, n_envs = (
        (stock if is_stock else _SHARED_WEIGHTS)[algorithm],
        getattr(env, "num_envs", 1),
    )
    settings: dict[str, Any] = {"device": "cpu"}
    settings["gamma"] = _DQN_GAMMA if algorithm == "dqn" else stock_adapter_of(options.task).gamma
    if options.steering:
        settings["gamma"] = _STEERING_GAMMA * options.mix.has_state
    if algorithm not in ON_POLICY:
        settings["buffer_size"] = _BUFFER_SIZE
    if recipe.noise is not None:
        settings["action_noise"] = action_noise(env, recipe.noise)
    if recipe.steps_per_update is not None:
        settings |= _pace(algorithm, recipe.steps_per_update, n_envs, options.rounds)
    settings |= recipe.arguments
    if is_stock:
        settings["learning_rate"] = min(settings["learning_rate"], _highest_rate(env))
    settings |= given
    if algorithm == "ppo":
        settings.setdefault("batch_size", _minibatch_size(settings["n_steps"] * n_envs))
    network = copy.deepcopy(recipe.arguments.get("policy_kwargs", {}))  # SB3 writes into it
    return settings | {"policy_kwargs": network | (given.get("policy_kwargs") or {})}
