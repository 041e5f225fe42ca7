"""An SB3 `VecEnv` on the batched core."""

import math
import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor, unwrap_vec_normalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from swipt_agents.sb3.gymnasium_envs import GymnasiumVecEnv
from swipt_agents.sb3.seeds import SeededApart
from swipt_gym import InputError
from swipt_gym.internal import (
    Options,
    env_id_for,
    options_of,
    refuse_dead_setting,
    row_views,
    with_ways_defaults,
    wrappers_of,
)

_OF_THE_BATCH = ("problems", "num_envs", "single_observation_space", "single_action_space")


def normalises_observations(env: Any) -> bool:
    statistics = unwrap_vec_normalize(env) if isinstance(env, VecEnv) else None
    return statistics is not None and statistics.norm_obs


class SwiptVecEnv(SeededApart):
    """Many envs in one step, for SB3. With seed s, env i equals the single env with s + i·2³².

    It takes the single env's options. In place of its id it takes `task`, and `rounds` for
    `SecureSwiptPrices-v0` or `steering=True` for `SecureSwiptSteering-v0`. All envs start and end
    their episodes together.

    Examples:
        >>> envs = SwiptVecEnv(4, scenario="small", action_mode="power")
        >>> observations = envs.reset()
        >>> observations, rewards, dones, infos = envs.step(np.zeros((4, 8)))
        >>> rewards.shape
        (4,)
    """

    def __init__(self, num_envs: int, **options: Any) -> None:
        self._take_over(gym.make_vec(env_id_for(options), num_envs, **with_ways_defaults(options)))

    def _take_over(self, vector: Any) -> None:
        self._vector, num_envs = vector, vector.num_envs
        self._actions: Any = None
        self._is_in_rounds = options_of(vector).rounds is not None
        self._returns, self._length, self._start_s = np.zeros(num_envs), 0, time.monotonic()
        spaces = self._vector.single_observation_space, self._vector.single_action_space
        super().__init__(num_envs, *spaces)

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise InputError("All envs reset together, so they need the same reset options.")
        observations, _ = self._vector.reset(seed=self._seeds, options=self._options[0])
        self._returns[:], self._length = 0.0, 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._vector.step(self._actions)
        # Before a slot's last price round, each env's info is the same zeros.
        rows = slice(1 if self._is_in_rounds and not terminated[0] else None)
        columns = {
            name: values[rows].tolist() if values.ndim == 1 else values[rows]
            for name, values in info.get("final_info", info).items()
            if not name.startswith("_")
        }
        columns["TimeLimit.truncated"] = truncated[rows].tolist()
        self._returns, self._length = self._returns + rewards, self._length + 1
        if terminated[0] or truncated[0]:
            columns["terminal_observation"] = info.get("final_obs", observations)
            if "final_obs" not in info:  # the vector env would reset only in its next step
                observations, _ = self._vector.reset()
            elapsed_s = time.monotonic() - self._start_s  # and the rest as SB3's Monitor gives it
            columns["episode"] = [
                {"r": r, "l": self._length, "t": elapsed_s} for r in self._returns.tolist()
            ]
            self._returns[:], self._length = 0.0, 0
        infos = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        infos += [infos[0].copy() for _ in range(len(infos), self.num_envs)]
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def solve_optimal(self, **options: Any) -> Any:
        """Each env's solution, found on all cores. `.action` is the batch of their actions."""
        return self._vector.solve_optimal(**options)

    def solve_hedged(self, **options: Any) -> Any:
        """With imperfect channels, each env's hedged plan, found on all cores."""
        return self._vector.solve_hedged(**options)

    def update_scenario(self, **fields: Any) -> None:
        """Change scenario fields in all envs, from their next episodes on."""
        self._vector.update_scenario(**fields)

    def __setattr__(self, name: str, value: Any) -> None:
        refuse_dead_setting(self, name)
        super().__setattr__(name, value)

    def get_images(self) -> Sequence[Any]:
        return self._vector.render() or [None] * self.num_envs

    def close(self) -> None:
        self._vector.close()

    def has_attr(self, attr_name: str) -> bool:
        (view,) = row_views(self._vector, [0])
        return hasattr(type(view), attr_name) or attr_name in vars(view)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """That of each single env."""
        rows = [range(self.num_envs)[row] for row in self._get_indices(indices)]
        if attr_name in _OF_THE_BATCH:
            return [getattr(self._vector, attr_name)] * len(rows)
        if attr_name in ("step", "reset"):
            raise InputError(
                f"All envs {attr_name} together, so call the VecEnv's own {attr_name}()."
            )
        return [getattr(view, attr_name) for view in row_views(self._vector, rows)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(
            f"Cannot set {attr_name!r}: options are fixed when the envs are made. "
            "update_scenario() changes a scenario field."
        )

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        if method_name == "solve_optimal" and indices is None and not method_args:
            return list(self.solve_optimal(**options))  # on all cores
        if method_name == "update_scenario" and len({*self._get_indices(indices)}) < self.num_envs:
            raise InputError("All envs share one scenario, so leave out indices.")
        return [method(*method_args, **options) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """It reports each episode's raw return as `Monitor` does, which SB3 asks about here."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


class _AdoptedVecEnv(SwiptVecEnv):
    """Steps a native vector env that the user has made."""

    def __init__(self, vector: Any) -> None:
        self._take_over(vector)


def independent_slots(options: Options, count: int) -> SwiptVecEnv:
    """Envs whose episodes are one slot long, so that no two slots share positions."""
    return SwiptVecEnv(count, **options.as_arguments() | {"episode_length": 1})


def whole_episodes(options: Options, slots: int) -> SwiptVecEnv:
    """Enough envs that one episode of each holds this many slots."""
    return SwiptVecEnv(math.ceil(slots / options.scenario.episode_length), **options.as_arguments())


def as_vec_env(env: Any) -> VecEnv:
    """The same envs, and no copy of them, so that `update_scenario` on `env` still counts."""
    options_of(env)  # which refuses any other env
    if not isinstance(env, gym.vector.VectorEnv):
        return env if isinstance(env, VecEnv) else DummyVecEnv([lambda: env])
    if isinstance(env, gym.vector.VectorWrapper):
        if wrappers := [name for names in wrappers_of(env) for name in names]:
            raise InputError(
                f"Stable-Baselines3 cannot take over the vector wrapper {wrappers[0]}. Wrap a "
                "SwiptVecEnv instead."
            )
        env = env.unwrapped
    if isinstance(env, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        return VecMonitor(GymnasiumVecEnv(env))
    return _AdoptedVecEnv(env)
