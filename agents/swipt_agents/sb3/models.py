"""Builds SB3 models, and describes them in JSON so that they can be built again."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import unwrap_vec_normalize
from torch import nn

from swipt_agents.network.reward import DIFFERENTIABLE_MODES
from swipt_agents.sb3.blueprint import REVISION, Blueprint
from swipt_agents.sb3.shared_weights import (
    SubcarrierPolicy,
    SubcarrierSACPolicy,
    SubcarrierTD3Policy,
    shared_actor,
)
from swipt_agents.sb3.twin import twin_of
from swipt_agents.sb3.vec_env import as_vec_env, core_under, normalises_observations, options_of
from swipt_gym import InputError
from swipt_gym.internal import checks

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "sac": SAC, "td3": TD3, "dqn": DQN}
POLICIES = ("subcarrier", "mlp")
_SHARED_POLICIES = {
    "ppo": SubcarrierPolicy,
    "a2c": SubcarrierPolicy,
    "sac": SubcarrierSACPolicy,
    "td3": SubcarrierTD3Policy,
}
# Applied to the shared-weight policy alone: "mlp" keeps SB3's own defaults.
_SHARED_DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": {"batch_size": 256, "n_epochs": 2, "target_kl": 0.1},
    "a2c": {"normalize_advantage": True},
    "sac": {"batch_size": 64, "ent_coef": 1e-4},
    "td3": {"batch_size": 64},
}
_SAMPLES_PER_UPDATE = {"ppo": 2048, "a2c": 256}
_BUFFER_SIZE = 20_000  # SB3's million observations would take 4 GiB
_NOT_STORED = {"env", "policy", "seed", "verbose", "device", "_init_setup_model", "tensorboard_log"}
_ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "GELU", "SiLU", "Mish", "Sigmoid", "Softplus")
_REBUILT_POLICY_OPTIONS = ("activation_fn", "features_extractor_class", "optimizer_class")


def hyperparameter_names(algorithm: str) -> list[str]:
    return [name for name in inspect.signature(ALGORITHMS[algorithm]).parameters if name != "env"]


def algorithm_of(model: Any) -> str:
    for name, kind in ALGORITHMS.items():
        if isinstance(model, kind):
            return name
    raise InputError(f"model must be a PPO, A2C, SAC, TD3 or DQN model, got {checks.shown(model)}.")


def action_noise(env: Any, deviation: float) -> NormalActionNoise:
    size = env.action_space.shape[0]
    return NormalActionNoise(np.zeros(size), np.full(size, deviation))


def _check_space(algorithm: str, env: Any) -> None:
    if algorithm == "dqn" and not isinstance(env.action_space, gym.spaces.Discrete):
        raise InputError('DQN needs action_mode="levels" under the PerSubcarrier wrapper.')
    if algorithm in ("sac", "td3") and not isinstance(env.action_space, gym.spaces.Box):
        raise InputError(f'{algorithm.upper()} needs continuous actions, not action_mode="levels".')


def make_model(
    algorithm: str,
    env: Any,
    *,
    policy: str = "subcarrier",
    width: int = 24,
    rounds: int = 6,
    revision: int = REVISION,
    **hyperparameters: Any,
) -> Any:
    """An ordinary SB3 model for `env`, on the CPU, with `gamma=0` unless it is DQN (0.98) or the
    ERs have batteries (0.9).

    Args:
        algorithm: "ppo", "a2c", "sac", "td3" or "dqn".
        env: a single env, or a vector env of Gymnasium or SB3. The shared-weight policy needs its
            raw observations.
        policy: "subcarrier" shares its weights across subcarriers and ERs, and works in the
            `power` and `full` modes. "mlp" is SB3's stock `MlpPolicy`.
        width: of the shared-weight network's states.
        rounds: how often that network revises its powers.
        revision: of that network. The second also sees the penalties and how uncertain its
            channels are.
        hyperparameters: any argument of the SB3 class.
    """
    checks.one_of("algorithm", algorithm, ALGORITHMS)
    for name in hyperparameters:
        checks.one_of(f"{algorithm.upper()} hyperparameter", name, hyperparameter_names(algorithm))
    env = as_vec_env(env) if isinstance(env, gym.vector.VectorEnv) else env
    options = options_of(env)
    _check_space(algorithm, env)
    twin = twin_of(options.task)
    gamma = 0.98 if algorithm == "dqn" else twin.gamma
    settings: dict[str, Any] = {"gamma": gamma, "device": "cpu"}
    if algorithm in ("sac", "td3", "dqn"):
        settings["buffer_size"] = _BUFFER_SIZE
    if algorithm == "td3":
        settings["action_noise"] = action_noise(env, 0.1)
    if checks.one_of("policy", policy, POLICIES) == "mlp":
        return ALGORITHMS[algorithm]("MlpPolicy", env, **settings | hyperparameters)

    if options.action_mode not in DIFFERENTIABLE_MODES:
        raise InputError(
            f'policy="subcarrier" works with action_mode "power" or "full", not '
            f'{options.action_mode!r}. Use policy="mlp".'
        )
    if hyperparameters.get("use_sde"):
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
    if twin.why_reward_is_hidden and algorithm in ("sac", "td3"):
        raise InputError(
            f'{algorithm.upper()} with policy="subcarrier" follows the reward that an observation '
            f'implies, and {twin.why_reward_is_hidden}. Use "ppo", "a2c" or policy="mlp".'
        )
    settings |= _SHARED_DEFAULTS[algorithm]
    if algorithm in _SAMPLES_PER_UPDATE:
        settings["n_steps"] = max(_SAMPLES_PER_UPDATE[algorithm] // getattr(env, "num_envs", 1), 1)
    settings |= hyperparameters
    blueprint = Blueprint.of(
        options,
        checks.integer("width", width, 1, 1024),
        checks.integer("rounds", rounds, 1, 64),
        checks.integer("revision", revision, 1, REVISION),
    )
    noise = {} if algorithm == "td3" else {"log_std_init": -2.0}
    given = settings.get("policy_kwargs") or {}
    settings["policy_kwargs"] = noise | given | {"blueprint": tuple(blueprint)}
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
    if model.env is not None and unwrap_vec_normalize(model.env) is not None:
        raise InputError("An Agent keeps no VecNormalize statistics. Train on the raw env.")
    description = {
        "algorithm": algorithm,
        "hyperparameters": _stored_hyperparameters(model, algorithm),
    }
    noise = getattr(model.action_noise, "base_noise", model.action_noise)
    if isinstance(noise, NormalActionNoise):
        description["action_noise"] = float(np.mean(noise._sigma))  # type: ignore[assignment]
    actor = shared_actor(model.policy)
    if actor is None:
        return description | _describe_mlp(model)
    network = {"width": actor.blueprint.width, "rounds": actor.blueprint.rounds}
    network |= {"revision": actor.blueprint.revision} if actor.blueprint.revision > 1 else {}
    return description | {"policy": "subcarrier", "network": network}


def rebuild(description: dict[str, Any], env: Any, device: str) -> Any:
    """A model as described, with fresh weights."""
    settings = {k: v for k, v in description["hyperparameters"].items() if k not in _NOT_STORED}
    if "train_freq" in settings:
        settings["train_freq"] = tuple(settings["train_freq"])
    if "action_noise" in description:
        settings["action_noise"] = action_noise(env, description["action_noise"])
    network = dict(description["network"])
    if description["policy"] == "subcarrier":
        network.setdefault("revision", 1)
    if description["policy"] == "mlp":
        activation = checks.one_of("activation", network.pop("activation"), _ACTIVATIONS)
        network = {"policy_kwargs": network | {"activation_fn": getattr(nn, activation)}}
    algorithm, policy = description["algorithm"], description["policy"]
    return make_model(algorithm, env, policy=policy, device=device, **network, **settings)
