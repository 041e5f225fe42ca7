"""Builds SB3 models, and describes them in JSON so that they can be built again."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch import nn

from swipt_agents.network.decoding import DIFFERENTIABLE_MODES
from swipt_agents.sb3.adapter import adapter_of, has_shared_weights
from swipt_agents.sb3.blueprint import REVISION, Blueprint
from swipt_agents.sb3.hyperparameters import ON_POLICY, action_noise, hyperparameters_for
from swipt_agents.sb3.normalisation import normalisation_settings, normalised
from swipt_agents.sb3.shared_weights import (
    SubcarrierPolicy,
    SubcarrierSACPolicy,
    SubcarrierTD3Policy,
    shared_actor,
)
from swipt_agents.sb3.vec_env import as_vec_env, normalises_observations
from swipt_gym import InputError
from swipt_gym.internal import Options, checks, core_under, options_of

# DDPG is a subclass of TD3, so it must be found first.
ALGORITHMS: dict[str, Any] = {
    "ppo": PPO,
    "a2c": A2C,
    "sac": SAC,
    "ddpg": DDPG,
    "td3": TD3,
    "dqn": DQN,
}
POLICIES = ("subcarrier", "mlp")
_SHARED_POLICIES = {
    "ppo": SubcarrierPolicy,
    "a2c": SubcarrierPolicy,
    "sac": SubcarrierSACPolicy,
    "td3": SubcarrierTD3Policy,
    "ddpg": SubcarrierTD3Policy,
}
_NOT_STORED = {"env", "policy", "seed", "verbose", "device", "_init_setup_model", "tensorboard_log"}
_ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "GELU", "SiLU", "Mish", "Sigmoid", "Softplus")
_REBUILT_POLICY_OPTIONS = ("activation_fn", "features_extractor_class", "optimizer_class")


class _Default(str):
    """A default that can be told from the same word given by the user."""


_UNCHOSEN_POLICY = _Default("subcarrier")


def hyperparameter_names(algorithm: str) -> list[str]:
    return [name for name in inspect.signature(ALGORITHMS[algorithm]).parameters if name != "env"]


def algorithm_of(model: Any) -> str:
    for name, kind in ALGORITHMS.items():
        if isinstance(model, kind):
            return name
    raise InputError(
        f"model must be a PPO, A2C, SAC, TD3, DDPG or DQN model, got {checks.shown(model)}."
    )


def _check_space(algorithm: str, env: Any) -> None:
    if algorithm == "dqn" and not isinstance(env.action_space, gym.spaces.Discrete):
        raise InputError('DQN needs action_mode="levels" under the PerSubcarrier wrapper.')
    if algorithm not in (*ON_POLICY, "dqn") and not isinstance(env.action_space, gym.spaces.Box):
        raise InputError(f'{algorithm.upper()} needs continuous actions, not action_mode="levels".')


def _check_takes_shared_weights(
    algorithm: str, env: Any, options: Options, settings: dict[str, Any]
) -> None:
    if options.steering:
        raise InputError('policy="subcarrier" sets the powers itself. To steer, use policy="mlp".')
    if options.action_mode not in DIFFERENTIABLE_MODES:
        raise InputError(
            f'policy="subcarrier" works with action_mode "power" or "full", not '
            f'{options.action_mode!r}. Use policy="mlp".'
        )
    if settings.get("use_sde"):
        raise InputError(
            'policy="subcarrier" has no layer of features for use_sde=True to perturb. Leave it '
            'out, or use policy="mlp".'
        )
    raw_shape = core_under(env).observation_space().shape
    if normalises_observations(env) or env.observation_space.shape != raw_shape:
        raise InputError(
            'policy="subcarrier" reads the env\'s raw observations, so they must not be '
            'normalised, stacked or reshaped. Use policy="mlp".'
        )
    if (reason := adapter_of(options.task).why_reward_is_hidden) and algorithm not in ON_POLICY:
        raise InputError(
            f'{algorithm.upper()} with policy="subcarrier" follows the reward that an observation '
            f'implies, and {reason}. Use "ppo", "a2c" or policy="mlp".'
        )


def make_model(
    algorithm: str,
    env: Any,
    *,
    policy: str = _UNCHOSEN_POLICY,
    width: int = 24,
    rounds: int = 6,
    revision: int = REVISION,
    normalize: bool = False,
    **hyperparameters: Any,
) -> Any:
    """An ordinary SB3 model for `env`, on the CPU, with settings that suit that env.

    They depend on the algorithm, the policy, the number of envs, and whether the env has price
    rounds, steering or a state. The model's attributes, such as `gamma` and `n_steps`, show them.

    Args:
        algorithm: "ppo", "a2c", "sac", "td3", "ddpg" or "dqn".
        env: a single env, or a vector env of Gymnasium or SB3. The shared-weight policy needs its
            raw observations.
        policy: "subcarrier" shares its weights across subcarriers and ERs, and works in the
            `power` and `full` modes. "mlp" is SB3's stock `MlpPolicy`, which is the default in
            price rounds, under steering and with several parts.
        width: of the shared-weight network's states.
        rounds: that network's depth: how often it revises its powers. Price rounds are the env's.
        revision: of that network; by default the newest. With batteries, 2 leaves out its memory.
        normalize: put a `VecNormalize` around the env. A stock network learns much faster with it,
            except in price rounds and under steering, which need none. The model then takes
            normalised observations; `evaluate` and `Agent` see to that.
        hyperparameters: any argument of the SB3 class, which wins over ours.

    Examples:
        >>> envs = SwiptVecEnv(4, task="battery", action_mode="power")
        >>> model = make_model("ppo", envs, policy="mlp")
        >>> type(model).__name__, model.gamma
        ('PPO', 0.9)
    """
    checks.one_of("algorithm", algorithm, ALGORITHMS)
    for name in hyperparameters:
        checks.one_of(f"{algorithm.upper()} hyperparameter", name, hyperparameter_names(algorithm))
    env = as_vec_env(env) if isinstance(env, gym.vector.VectorEnv) else env
    options = options_of(env)
    _check_space(algorithm, env)
    is_covered = not options.way and has_shared_weights(options.task)
    if policy is _UNCHOSEN_POLICY and not is_covered:
        policy = "mlp"
    is_stock = checks.one_of("policy", policy, POLICIES) == "mlp"
    settings = hyperparameters_for(algorithm, env, options, is_stock, hyperparameters)
    if checks.flag("normalize", normalize):
        env = normalised(env, gamma=settings["gamma"])
    if is_stock:
        return ALGORITHMS[algorithm]("MlpPolicy", env, **settings)

    _check_takes_shared_weights(algorithm, env, options, settings)
    blueprint = Blueprint.of(
        options,
        checks.integer("width", width, 1, 1024),
        checks.integer("rounds", rounds, 1, 64),
        checks.integer("revision", revision, 1, REVISION),
    )
    settings["policy_kwargs"] |= {"blueprint": tuple(blueprint)}
    return ALGORITHMS[algorithm](_SHARED_POLICIES[algorithm], env, **settings)


def _stored_hyperparameters(model: Any, algorithm: str) -> dict[str, Any]:
    """Those that are plain values. A schedule is stored as its present value."""
    stored: dict[str, Any] = {}
    for name in hyperparameter_names(algorithm):
        value: Any = getattr(model, name, None)
        if name in ("learning_rate", "clip_range", "clip_range_vf") and callable(value):
            value = value(model._current_progress_remaining)
        if name == "train_freq":
            stored[name] = [value.frequency, value.unit.value]
        elif name not in _NOT_STORED and isinstance(value, bool | int | float | str | np.number):
            stored[name] = value.item() if isinstance(value, np.number) else value
    if getattr(model, "log_ent_coef", None) is not None:
        stored["ent_coef"] = f"auto_{model.log_ent_coef.exp().item()!r}"
    return stored


def _describe_mlp(model: Any) -> dict[str, Any]:
    policy = model.policy
    is_stock = type(policy) is model.policy_aliases["MlpPolicy"]
    if not (is_stock and policy.features_extractor_class is FlattenExtractor):
        raise InputError("Only MlpPolicy and the shared-weight policy can be an Agent.")
    named = (name for name in _ACTIVATIONS if policy.activation_fn is getattr(nn, name))
    activation = checks.one_of(
        "activation for an Agent", next(named, policy.activation_fn), _ACTIVATIONS
    )
    # Every other option is kept, as any of them may change how the policy acts.
    kept = {k: v for k, v in model.policy_kwargs.items() if k not in _REBUILT_POLICY_OPTIONS}
    kept.pop("optimizer_kwargs", None)  # they belong to the class, and neither affects acting
    return {
        "policy": "mlp",
        "network": kept | {"net_arch": policy.net_arch, "activation": activation},
    }


def describe(model: BaseAlgorithm) -> dict[str, Any]:
    """All but the weights that `rebuild` needs."""
    algorithm = algorithm_of(model)
    description: dict[str, Any] = {
        "algorithm": algorithm,
        "hyperparameters": _stored_hyperparameters(model, algorithm),
    }
    noise = getattr(model.action_noise, "base_noise", model.action_noise)
    if isinstance(noise, NormalActionNoise):
        description["action_noise"] = float(np.mean(noise._sigma))
    if (normaliser := model.get_vec_normalize_env()) is not None:
        description["vec_normalize"] = normalisation_settings(normaliser)
    actor = shared_actor(model.policy)
    if actor is None:
        return description | _describe_mlp(model)
    network = {name: getattr(actor.blueprint, name) for name in ("width", "rounds", "revision")}
    return description | {"policy": "subcarrier", "network": network}


def _with_infinities(stored: Any) -> Any:
    """JSON holds an infinite limit, such as `clip_obs` or `max_grad_norm`, as text."""
    if isinstance(stored, dict):
        return {name: _with_infinities(value) for name, value in stored.items()}
    return float(stored) if stored in ("inf", "-inf") else stored


def rebuild(description: dict[str, Any], env: Any, device: str) -> Any:
    """A model as described, with fresh weights."""
    description = _with_infinities(description)
    settings = {k: v for k, v in description["hyperparameters"].items() if k not in _NOT_STORED}
    if "train_freq" in settings:
        settings["train_freq"] = tuple(settings["train_freq"])
    if "action_noise" in description:
        settings["action_noise"] = action_noise(env, description["action_noise"])
    if "vec_normalize" in description:
        env = normalised(env, **description["vec_normalize"])
    algorithm, network = description["algorithm"], dict(description["network"])
    if description["policy"] == "mlp":
        activation = checks.one_of("activation", network.pop("activation"), _ACTIVATIONS)
        options = settings.pop("policy_kwargs", {}) | network
        network = {"policy_kwargs": options | {"activation_fn": getattr(nn, activation)}}
    policy = description["policy"]
    return make_model(algorithm, env, policy=policy, device=device, **network, **settings)
