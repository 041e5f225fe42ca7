"""A trained model together with the env it was made for."""

import os
import threading
import warnings
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

import swipt_gym
from swipt_agents.sb3 import models
from swipt_agents.sb3.blueprint import UNTOLD_FIELDS
from swipt_agents.sb3.normalisation import is_statistic, set_statistics, statistics_of
from swipt_agents.sb3.shared_weights import blueprint_for, shared_actor
from swipt_agents.sb3.threads import one_thread
from swipt_agents.sb3.vec_env import SwiptVecEnv
from swipt_agents.storage.folder import MANIFEST, Weights, read_agent, write_agent
from swipt_agents.storage.graph import write_onnx
from swipt_gym import InputError
from swipt_gym.internal import (
    PRESETS,
    Options,
    check_agents_task,
    checks,
    core_under,
    env_id_for,
    files,
    normaliser_of,
    options_of,
    spaces_of,
    task_of,
    to_json,
    with_overrides,
    wrappers_of,
)

# SB3 keeps a prediction's distribution in the policy, and torch's number of threads is global.
_ONE_PREDICTION = threading.Lock()
_SHIPPED = Path(__file__).parent.parent / "pretrained"
_FOR_PRESETS = "general"  # the agent that a preset's name stands for
_PRESETS = [name for name in PRESETS if not task_of({"scenario": name}).part_types]


def shipped_names() -> list[str]:
    return [*sorted(path.parent.name for path in _SHIPPED.glob(f"*/{MANIFEST}")), *_PRESETS]


def find_agent(name: str | os.PathLike[str]) -> tuple[Path, dict[str, Any]]:
    """The agent's folder, and any env options that its name sets."""
    folder = Path(name)
    if not (isinstance(name, str) and name == folder.name) or (folder / MANIFEST).exists():
        return folder, {}
    if name in _PRESETS:
        return _SHIPPED / _FOR_PRESETS, {"scenario": name}
    if name in shipped_names() or not folder.exists():
        return _SHIPPED / checks.one_of("agent or folder", name, shipped_names()), {}
    return folder, {}


def make_env_for(algorithm: str, env_options: dict[str, Any]) -> gym.Env[Any, Any]:
    env = gym.make(env_id_for(env_options), **env_options)
    return swipt_gym.PerSubcarrier(env) if algorithm == "dqn" else env


def make_envs_for(algorithm: str, env_options: dict[str, Any], count: int) -> VecEnv:
    if algorithm == "dqn":
        return DummyVecEnv([partial(make_env_for, algorithm, env_options)] * count)
    return SwiptVecEnv(count, **env_options)


def weights_of(model: Any) -> Weights:
    """All that the model has learnt: its network, and the statistics of any `VecNormalize`."""
    network = model.policy.state_dict().items()
    return {name: value.cpu().numpy().copy() for name, value in network} | statistics_of(model)


def set_weights(model: Any, weights: Weights) -> None:
    network = {name: torch.as_tensor(w) for name, w in weights.items() if not is_statistic(name)}
    model.policy.load_state_dict(network)
    set_statistics(model, weights)


def _restore(
    description: dict[str, Any],
    weights: Weights,
    env_options: dict[str, Any],
    device: str,
    n_envs: int = 1,
) -> Any:
    algorithm = description["algorithm"]
    env = (
        make_env_for(algorithm, env_options)
        if n_envs == 1
        else make_envs_for(algorithm, env_options, n_envs)
    )
    with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")  # said before
        model = models.rebuild(description, env, device)
    for name, value in model.policy.state_dict().items():
        if name in weights and weights[name].shape != value.shape:
            raise checks.UnfitError(
                f"The agent does not fit this env: its {name} has shape {weights[name].shape}, "
                f"where {tuple(value.shape)} is needed. Only the shared-weight policy runs at "
                "other numbers of subcarriers and receivers."
            )
    set_weights(model, weights)
    return model


class Agent:
    """An SB3 model with the options of its env. `evaluate` takes it as a policy.

    Args:
        model: a PPO, A2C, SAC, TD3, DDPG or DQN model on a swipt-gym env, with the shared-weight
            policy or a stock `MlpPolicy`. `VecNormalize`, `PriceRounds` and `Steering` are kept,
            and other wrappers are not: `evaluate` then asks for them as `wrap=`, and a model whose
            wrappers change the spaces cannot be saved.
        training: notes on how it was trained, as JSON values, which are saved with it.

    Attributes:
        model: the ordinary SB3 model; `model.learn()` carries on training.
        env_options: the arguments of `gym.make` that `make_env` uses.

    Examples:
        >>> envs = SwiptVecEnv(2, task="battery", steering=True)
        >>> Agent(make_model("ppo", envs)).save("my-agent")
        >>> load("my-agent").make_env().action_space.shape  # a price for each ER
        (4,)
    """

    def __init__(self, model: Any, *, training: dict[str, Any] | None = None) -> None:
        models.describe(model)
        self.model, self.training = model, dict(training or {})
        self._made_for = options_of(model.env)
        self.env_options = self._made_for.as_arguments()
        wrappers = wrappers_of(model.env)
        self._wrappers = wrappers.changing + wrappers.unknown
        self._loaded: tuple[Weights, Any] | None = None  # the stored weights, and their recording

    @property
    def trained_on(self) -> Any:
        """The recorded channels that it was last trained on, in JSON form, or None."""
        recording = to_json(self._made_for.channels)
        if self._loaded is None:
            return recording
        stored, earlier = self._loaded
        has_learnt = recording and not all(
            np.array_equal(value, stored[name]) for name, value in weights_of(self.model).items()
        )
        return recording if has_learnt else earlier

    @property
    def action_space(self) -> Any:
        return self.model.action_space

    def make_env(self, **overrides: Any) -> gym.Env[Any, Any]:
        """A new env with the agent's options, and any others that leave its spaces as they are."""
        arguments = with_overrides(self.env_options, overrides)
        env = make_env_for(models.algorithm_of(self.model), arguments)
        options = options_of(env)
        if not self._fits(options):
            raise InputError(
                "The agent does not fit an env with these options. Pass them to load() instead."
            )
        if not self._expects(options):
            raise InputError(
                "The agent is set up for another delay or correlation, or other eavesdroppers or "
                "harvesters, than this env has. Pass these options to load() instead."
            )
        return env

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """As SB3's `predict`, but with no exploration noise unless that is asked for.

        It takes the env's raw observations, and normalises them if the model has a `VecNormalize`.
        """
        shape = self.model.observation_space.shape
        if getattr(observation, "shape", shape)[-1:] != shape:
            raise InputError(
                f"The agent takes observations of shape {shape}, got {observation.shape}. Use "
                "agent.make_env(), or pass the env's options to load()."
            )
        if (statistics := normaliser_of(self.model)) is not None:
            observation = statistics.normalize_obs(np.asarray(observation))
        with _ONE_PREDICTION, one_thread():
            action, state = self.model.predict(observation, state, episode_start, deterministic)
        return action, state

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write plain weights and JSON, atomically. Optimiser state and buffers are left out."""
        self._check_can_load()
        manifest = {
            "swipt_gym_version": swipt_gym.__version__,
            "model": models.describe(self.model),
            "env_options": to_json(self.env_options),
            "trained_on": self.trained_on,
            "training": self.training,
            "wrappers": self._wrappers,
        }
        write_agent(Path(folder), manifest, weights_of(self.model), overwrite)

    def export_onnx(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one ONNX graph from the gains to the allocation, for the agent's scenario.

        Its float32 inputs are `ir_gains` and `er_gains`, each (slots, receivers, subcarriers), and
        what the task also observes. Its outputs are `assignment`, `power_w`, `an_share`, and on
        the outage task `code_rate`. With beams the inputs are `ir_channels` and `er_channels`, and
        there is an output `beams`; a last axis holds their real and imaginary parts. It needs
        the `onnx` extra, and any action mode but `prices`. An agent with a memory also takes
        `memory`: zeros in an episode's first slot, and then the last output `next_memory`.
        """
        if not overwrite:
            files.refuse_existing(Path(path), how_to_force="overwrite=True")
        if self._wrappers:
            raise InputError(
                f"A graph holds no wrapper, but the agent's env has {self._wrappers[0]}."
            )
        with _ONE_PREDICTION:
            write_onnx(self.model, self._made_for, Path(path))

    def _check_can_load(self) -> None:
        core, model = core_under(self.model.env), self.model
        own = model.observation_space.shape, model.action_space.shape
        bare = tuple(space.shape for space in spaces_of(core, self._made_for.way))
        if own != bare and (self._wrappers or models.algorithm_of(model) != "dqn"):
            raise InputError(
                "The agent could not be loaded again: its wrappers change the shapes of "
                f"observations and actions from {bare} to {own}, and an Agent keeps no wrappers. "
                "Use model.save()."
            )

    def _expects(self, options: Options) -> bool:
        """The shared-weight policy is told how stale its channels are, and who eavesdrops."""
        actor = shared_actor(self.model.policy)
        if actor is None:
            return True
        if (hidden := sorted(options.vary.keys() & UNTOLD_FIELDS)) and not options.observe_context:
            warnings.warn(
                f"The env varies its {hidden[0]}, which the agent sees only with "
                "observe_context=True.",
                stacklevel=3,
            )
        told = actor.blueprint._replace(width=0, rounds=0, repair=options.repair)
        return told == blueprint_for(self.model, options)

    def _fits(self, options: Options) -> bool:
        own = self._made_for
        check_agents_task("The agent", own.task, {"task": options.task})
        shaping = attrgetter("task", "layout", "action_mode", "observe_context", "way")
        return bool(shaping(own) == shaping(options))

    def _fitted_to(self, options: Options) -> "Agent":
        """This agent, built again if the env has other sizes, or staler or fresher channels."""
        if self._fits(options) and self._expects(options):
            return self
        description = models.describe(self.model)
        _check_action_mode(description, self._made_for.action_mode, options.action_mode)
        device = str(self.model.device)
        return Agent(_restore(description, weights_of(self.model), options.as_arguments(), device))


def _check_action_mode(description: dict[str, Any], own: str, asked: str) -> None:
    if own != asked and not (description["policy"] == "subcarrier" and asked in ("power", "full")):
        raise InputError(f"The agent does not fit action_mode={asked!r}: it acts in {own!r} mode.")


def load(
    name: str | os.PathLike[str], *, device: str = "cpu", n_envs: int = 1, **env_options: Any
) -> Agent:
    """Load a shipped agent by name, or a saved one from its folder. No stored code is run.

    `env_options` override the agent's own. The shared-weight policy runs at any numbers of
    subcarriers and receivers. A preset's name gives `general`, set up for that preset. A saved
    agent wins over a shipped one of its name. `agent.model.learn()` goes on with `n_envs` envs.

    Examples:
        >>> agent = load("general", n_subcarriers=16)
        >>> obs, info = agent.make_env().reset(seed=0)
        >>> agent.predict(obs)[0].shape
        (16,)
    """
    (folder, named), n_envs = find_agent(name), checks.integer("n_envs", n_envs, 1)
    manifest, weights = read_agent(folder)
    stored = manifest["env_options"]
    try:
        own_mode = stored["action_mode"]
        check_agents_task("The agent", task_of(stored).name, env_options)
        _check_action_mode(manifest["model"], own_mode, env_options.get("action_mode", own_mode))
        arguments = with_overrides(stored | named, env_options)
        model = _restore(manifest["model"], weights, arguments, device, n_envs)
        agent = Agent(model, training=manifest["training"])
        agent._loaded = weights_of(model), manifest["trained_on"]  # noqa: SLF001
        agent._wrappers = manifest["wrappers"]  # noqa: SLF001
    except (KeyError, TypeError, AttributeError, AssertionError, RuntimeError) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(f"Cannot load the agent in {folder}: it is damaged ({cause}).") from error
    return agent
