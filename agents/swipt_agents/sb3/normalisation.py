"""A `VecNormalize` as plain settings and arrays, so that it is stored without pickle."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecNormalize, unwrap_vec_normalize

from swipt_agents.sb3.vec_env import as_vec_env
from swipt_gym import InputError

_SETTINGS = ("training", "norm_obs", "norm_reward", "clip_obs", "clip_reward", "gamma", "epsilon")
_PREFIX = "vec_normalize"  # of the arrays' names, among the network's weights
_MOMENTS = ("mean", "var", "count")


def normalised(env: Any, **settings: Any) -> VecNormalize:
    """A single env gets a monitor beneath, as SB3 gives it, so that logged returns stay raw."""
    if not isinstance(env, VecEnv):
        env = as_vec_env(env if is_wrapped(env, Monitor) else Monitor(env))
    elif unwrap_vec_normalize(env) is not None:
        raise InputError("The env has a VecNormalize already, so leave out normalize=True.")
    return VecNormalize(env, **settings)


def normalisation_settings(normaliser: VecNormalize) -> dict[str, Any]:
    return {name: getattr(normaliser, name) for name in _SETTINGS}


def _running_moments(model: Any) -> dict[str, Any]:
    if (normaliser := model.get_vec_normalize_env()) is None:
        return {}
    names = ("obs_rms", "ret_rms") if normaliser.norm_obs else ("ret_rms",)
    return {f"{_PREFIX}.{name}": getattr(normaliser, name) for name in names}


def statistics_of(model: Any) -> dict[str, NDArray[Any]]:
    """Copies of the means and variances of a model's `VecNormalize`; none if it has none."""
    return {
        f"{name}.{moment}": np.array(getattr(running, moment))
        for name, running in _running_moments(model).items()
        for moment in _MOMENTS
    }


def set_statistics(model: Any, arrays: dict[str, NDArray[Any]]) -> None:
    for name, running in _running_moments(model).items():
        running.mean, running.var, count = (np.array(arrays[f"{name}.{m}"]) for m in _MOMENTS)
        running.count = float(count)


def is_statistic(name: str) -> bool:
    return name.startswith(f"{_PREFIX}.")
