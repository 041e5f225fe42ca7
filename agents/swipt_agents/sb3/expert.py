"""Steps played by the oracle."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from swipt_agents.sb3.adapter import stock_adapter_of
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.shared_weights import acting, blueprint_for
from swipt_agents.sb3.vec_env import as_vec_env, normalises_observations
from swipt_gym import InputError
from swipt_gym.internal import checks, normaliser_of, options_of


@dataclass(frozen=True, eq=False)
class Demonstrations:
    """One row per step. `actions` are the oracle's, in `action_mode`. `played` are those that led
    to the rewards and the next observations, if they were another policy's. `a + b` joins two."""

    observations: NDArray[Any]
    actions: NDArray[Any]
    rewards: NDArray[Any]
    next_observations: NDArray[Any]
    terminated: NDArray[Any]
    action_mode: str
    played: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.observations)

    def __add__(self, other: "Demonstrations") -> "Demonstrations":
        if not isinstance(other, Demonstrations):
            return NotImplemented
        if self._form != other._form:
            raise InputError(
                "Demonstrations can be joined only if their action_mode and the shapes of their "
                f"observations and actions agree, got {self._form} and {other._form}."
            )
        names = "observations", "actions", "rewards", "next_observations", "terminated"
        joined: Any = {n: np.concatenate([getattr(self, n), getattr(other, n)]) for n in names}
        return replace(self, **joined, played=np.concatenate([self._taken, other._taken]))

    @property
    def _form(self) -> tuple[Any, ...]:
        return self.action_mode, self.observations.shape[1:], self.actions.shape[1:]

    @property
    def _taken(self) -> NDArray[Any]:
        return self.actions if self.played is None else self.played


def record(
    env: VecEnv,
    act: Callable[[Any], Any],
    steps: int,
    seed: int,
    progress: Callable[[int], Any] = lambda _: None,
) -> Demonstrations:
    """Play `steps` steps in all, over the envs of `env`."""
    env.seed(seed)
    observations: Any = env.reset()
    rows = []
    for done_steps in range(0, steps, env.num_envs):
        actions = act(observations)
        following, rewards, dones, infos = env.step(actions)
        reached, terminated = np.array(following), dones.copy()
        for row in np.flatnonzero(dones):
            reached[row] = infos[row]["terminal_observation"]
            terminated[row] = not infos[row].get("TimeLimit.truncated")
        rows.append((observations, actions, rewards, reached, terminated))
        observations = following
        progress(min(env.num_envs, steps - done_steps))
    columns: Any = [np.concatenate(column)[:steps] for column in zip(*rows, strict=True)]
    return Demonstrations(*columns, action_mode=options_of(env).action_mode)  # type: ignore[misc]


def demonstrations(
    env: Any,
    *,
    slots: int = 20_000,
    seed: int = 0,
    played_by: Any = None,
    progress: Callable[[int], Any] = lambda _: None,
    **solve_options: Any,
) -> Demonstrations:
    """Let the oracle play `env`, and record it. This resets the env.

    Args:
        env: a single or vector env. A vector env is labelled on all cores.
        slots: how many steps to record.
        seed: picks the episodes.
        played_by: a model or an agent that acts in the oracle's place, so that the oracle labels
            the battery levels that it reaches (DAgger).
        progress: called with the number of newly labelled slots.
        solve_options: those of `solve`; `objective` is "reward" unless given.

    Examples:
        >>> envs = SwiptVecEnv(4, scenario="small", action_mode="power")
        >>> demonstrations(envs, slots=100).actions.shape
        (100, 8)
    """
    slots, vec_env = checks.integer("slots", slots, 1, checks.MAX_SLOTS), as_vec_env(env)
    if isinstance(vec_env.action_space, gym.spaces.Discrete):
        raise InputError("The oracle plays whole slots, so it cannot play under PerSubcarrier.")
    if options_of(vec_env).way:
        raise InputError("The oracle gives allocations, so it cannot play price rounds or steer.")
    if any(vec_env.env_is_wrapped(gym.ActionWrapper)):
        raise InputError(
            "The oracle gives the env's own actions, so it cannot play under an ActionWrapper."
        )
    adapter = stock_adapter_of(options_of(vec_env).task)

    def oracle(_: Any) -> NDArray[Any]:
        return adapter.expert_actions(vec_env, **solve_options)

    if played_by is None:
        return record(vec_env, oracle, slots, derive_seed(seed, "demonstrations"), progress)
    model, labels = getattr(played_by, "model", played_by), []
    if not isinstance(model, BaseAlgorithm):
        raise InputError(f"played_by must be a model or an agent, got {checks.shown(played_by)}.")
    if hasattr(model.policy, "lstm_actor"):
        raise InputError(
            "played_by cannot be a recurrent model, which would play without its memory."
        )
    own = acting(model, blueprint_for(model, options_of(vec_env)))
    statistics = None if normalises_observations(vec_env) else normaliser_of(model)

    def labelled(observations: Any) -> Any:
        labels.append(oracle(observations))
        return own(observations if statistics is None else statistics.normalize_obs(observations))

    steps = record(vec_env, labelled, slots, derive_seed(seed, "demonstrations"), progress)
    return replace(steps, actions=np.concatenate(labels)[:slots], played=steps.actions)
