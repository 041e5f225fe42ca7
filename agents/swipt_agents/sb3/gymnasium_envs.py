"""Gymnasium's sync and async vector envs, behind the interface that Stable-Baselines3 wants."""

from contextlib import closing
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from swipt_agents.sb3.seeds import SeededApart
from swipt_gym import InputError


def _row_of(info: dict[str, Any], row: int) -> dict[str, Any]:
    """One env's `info`. Gymnasium marks under `_name` which envs have the entry `name`."""
    return {
        name: _row_of(values, row) if isinstance(values, dict) else values[row]
        for name, values in info.items()
        if f"_{name}" in info and info[f"_{name}"][row]
    }


class GymnasiumVecEnv(SeededApart):
    """SB3 wants an env reset within the step that ends its episode, so this does that itself."""

    def __init__(self, vector: SyncVectorEnv | AsyncVectorEnv) -> None:
        self._vector, self.env_fns = vector, vector.env_fns  # which `evaluate` looks into
        self._resets_itself = vector.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP
        if not (self._resets_itself or getattr(vector, "shared_memory", True)):
            # Such a worker forgets that it was reset, and would drop the next action.
            raise InputError(
                "With shared_memory=False, the env needs the same-step autoreset_mode."
            )
        spaces = vector.single_observation_space, vector.single_action_space
        super().__init__(vector.num_envs, *spaces)

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise InputError("All envs reset together, so they need the same reset options.")
        seeds: Any = self._seeds
        observations, _ = self._vector.reset(seed=seeds, options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return np.array(observations)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, terminated, truncated, info = self._vector.step(self._actions)
        observations, dones = np.array(seen), terminated | truncated
        infos = [_row_of(info, row) for row in range(self.num_envs)]
        for row in np.flatnonzero(dones):
            last = infos[row].get("final_obs", observations[row])
            infos[row] = infos[row].get("final_info", infos[row]) | {
                "terminal_observation": last,
                "TimeLimit.truncated": not terminated[row],
            }
        if dones.any() and not self._resets_itself:
            fresh: Any = self._vector.reset(options={"reset_mask": dones})[0]
            observations = observations.copy()
            observations[dones] = fresh[dones]
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self._vector.close()

    @property
    def closed(self) -> bool:
        return self._vector.closed

    def has_attr(self, attr_name: str) -> bool:
        # An error in an async env's worker would end that worker.
        return all(self._vector.call("has_wrapper_attr", attr_name))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if not self.has_attr(attr_name):
            raise AttributeError(f"The envs have no attribute {attr_name!r}.")
        values = self._vector.call("get_wrapper_attr", attr_name)
        return [values[row] for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._check_is_all(indices)
        self._vector.set_attr(attr_name, [value] * self.num_envs)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        self._check_is_all(indices)
        return list(self._vector.call(method_name, *method_args, **options))

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        with closing(self.env_fns[0]()) as env:
            return [is_wrapped(env, wrapper_class) for _ in self._get_indices(indices)]

    def _check_is_all(self, indices: VecEnvIndices) -> None:
        if len({*self._get_indices(indices)}) < self.num_envs:
            raise InputError("Gymnasium's vector env reaches all its envs at once. Omit indices.")
