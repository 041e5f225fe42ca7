"""Finds what stood between a model and its env in training, so that it is scored the same way.

Stable-Baselines3's classes are known by name, as this package never imports torch.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from swipt_gym.channels.custom import ChannelSource
from swipt_gym.envs.core import Core
from swipt_gym.envs.holder import core_of
from swipt_gym.envs.rounds.search import rounds_of_spaces
from swipt_gym.envs.setup.options import Options
from swipt_gym.envs.setup.stored import to_json
from swipt_gym.envs.steering.control import LIMIT
from swipt_gym.envs.wrappers import WATCHERS
from swipt_gym.support.checks import InputError

_CHANGING = (
    "ObservationWrapper",
    "ActionWrapper",
    "VecFrameStack",
    "FrameStackObservation",
    "VectorObservationWrapper",
    "VectorActionWrapper",
)
_REWARDING = ("RewardWrapper", "VectorRewardWrapper", "NormalizeReward")
_APPLIED = ("PerSubcarrier", "PriceRounds", "Steering", "VecNormalize")  # by `evaluate` itself
_LEAST_DISORDER = 0.002


class Wrappers(NamedTuple):
    """The names of those around an env, but for any that only watch."""

    changing: list[str]  # observations or actions
    rewarding: list[str]
    unknown: list[str]


def _attributes(env: Any) -> dict[str, Any]:
    """Its own, as SB3's wrappers pass `hasattr` on to what they wrap."""
    return getattr(env, "__dict__", {})


def _layers(env: Any) -> Iterator[Any]:
    """Each wrapper of a single, vector or SB3 env, outermost first. Of several envs, each one's."""
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        yield env
        yield from _layers(env.env)
    elif "venv" in _attributes(env):
        yield env
        yield from _layers(env.venv)
    elif "envs" in _attributes(env):
        for one in env.envs:
            yield from _layers(one)
    elif "env_fns" in _attributes(env):  # Gymnasium's async env, whose own are in other processes
        with closing(env.env_fns[0]()) as one:
            yield from _layers(one)


def _kinds(layer: Any) -> set[str]:
    return {kind.__name__ for kind in type(layer).__mro__}


def wrappers_of(env: Any) -> Wrappers:
    found = Wrappers([], [], [])
    for layer in _layers(env):
        name, kinds = type(layer).__name__, _kinds(layer)
        if kinds.isdisjoint(WATCHERS + _APPLIED) and not any(name in names for names in found):
            group = 0 if kinds & {*_CHANGING} else 1 if kinds & {*_REWARDING} else 2
            found[group].append(name)
    if "remotes" in _attributes(base := getattr(env, "unwrapped", env)):  # envs in other processes
        remote = gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation
        found.changing.extend(kind.__name__ for kind in remote if any(base.env_is_wrapped(kind)))
        if any(base.env_is_wrapped(gym.RewardWrapper)):
            found.rewarding.append("RewardWrapper")
    return found


def _of_first_env(env: Any, name: str) -> Any:
    """An attribute of a single, vector or SB3 env, from under any wrappers."""
    if isinstance(env, gym.Env):
        return env.get_wrapper_attr(name)
    base: Any = env.unwrapped if isinstance(env, gym.vector.VectorEnv) else env
    if hasattr(base, "env_method"):  # SB3's
        return base.get_attr(name, 0)[0]
    return base.get_attr(name)[0] if hasattr(base, "get_attr") else getattr(base, name, base)


def core_under(env: Any) -> Core:
    """The core of a single, vector or SB3 env, however it is wrapped; of several, the first."""
    return core_of(_of_first_env(env, "unwrapped"))


def options_of(env: Any) -> Options:
    """The options of that core, with those of any `PriceRounds` or `Steering` around it."""
    return dataclasses.replace(core_under(env).options, **_of_first_env(env, "_way"))


def cores_under(env: Any) -> list[Core]:
    """Of a single, native vector or SB3 env, in the order of its envs. One core may step many."""
    bases = env.get_attr("unwrapped") if hasattr(env, "env_method") else [env]
    return list(dict.fromkeys(map(core_of, bases)))


def settings_of(env: Any) -> list[Options]:
    """The distinct options among those cores."""
    cores, way = cores_under(env), options_of(env).way
    # Two sources of one class have one JSON form. Those of other processes are copies, though.
    are_here = "remotes" not in _attributes(getattr(env, "unwrapped", env))
    distinct: dict[str, Options] = {}
    for options in (dataclasses.replace(core.options, **way) for core in cores):
        is_source = are_here and isinstance(options.channels, ChannelSource)
        key = to_json(options.as_arguments()), is_source and id(options.channels)
        distinct.setdefault(repr(key), options)
    return list(distinct.values())


def normaliser_of(model: Any) -> Any:
    """The `VecNormalize` that scales a model's observations, or None."""
    statistics = getattr(model, "get_vec_normalize_env", lambda: None)()
    return statistics if statistics is not None and statistics.norm_obs else None


def looks_normalised(observations: Any, n_gains: int, way: Mapping[str, Any]) -> bool:
    """No raw observation has a negative entry among its gains, which come first. In price rounds
    it ends in a one-hot vector, and under steering in a 1."""
    if not isinstance(observations, np.ndarray):
        return False
    if way:
        return not np.isin(
            observations[..., -way.get("rounds", 1) :], (0, 1) if "rounds" in way else 1
        ).all()
    return bool(np.any(observations[..., :n_gains] < 0))


def way_of_spaces(observation_space: Any, action_space: Any) -> dict[str, Any]:
    """As `Options.way`, for a policy with these spaces."""
    if not isinstance(observation_space, gym.spaces.Box):
        return {}
    if observation_space.low.flat[-1] == 0.0 and observation_space.high.flat[0] == LIMIT:
        return {"steering": True}
    rounds = rounds_of_spaces(observation_space, action_space)
    return {} if rounds is None else {"rounds": rounds}


def check_plays_bare(model: Any, options: Options) -> None:
    """Refuse a model that was trained behind wrappers, when it is to play without them."""
    changing, _, unknown = wrappers_of(getattr(model, "env", None))
    changing += unknown + getattr(model, "_wrappers", [])  # an agent remembers its own
    cure = "Pass the same wrappers as wrap=, or wrap=lambda env: env to play without them."
    if changing:
        raise InputError(
            f"The policy was trained under {', '.join(changing)}, which the score would leave out. "
            f"{cure}"
        )
    n_irs, n_ers, size, _ = options.layout
    by_subcarrier = isinstance(getattr(model, "action_space", None), gym.spaces.Discrete)
    n_gains, last = (
        (n_irs + n_ers) * (2 if by_subcarrier else size),
        getattr(model, "_last_obs", None),
    )
    if normaliser_of(model) is None and looks_normalised(last, n_gains, options.way):
        raise InputError(
            "The model was trained on normalised observations, and has no statistics. Load it with "
            "its VecNormalize as env=, or on the command line write model.zip+statistics.pkl."
        )


def check_noise_is_not_undone(env: Any, core: Core, raw: list[Any], seen: list[Any]) -> None:
    """A scaling keeps the order of a gain's entries from slot to slot, and noise or lag does
    not."""
    sees_channels = core.options.repair or core.options.action_mode != "full"
    rescales = any("NormalizeObservation" in _kinds(layer) for layer in _layers(env))
    if not sees_channels or rescales or len(raw) < 2 or np.shape(seen[0]) != np.shape(raw[0]):
        return
    n_gains = (core.layout.n_irs + core.layout.n_ers) * core.layout.n_subcarriers
    moves = np.diff(raw, axis=0)[:, :n_gains] * np.diff(seen, axis=0)[:, :n_gains]
    if min(np.mean(moves > 0), np.mean(moves < 0)) > _LEAST_DISORDER:
        raise InputError(
            "A wrapper blurs the channels that the policy sees, but decoding and repair see the "
            'true ones, so the score would be too high. Use csi_error= with task="delayed" or '
            '"outage", or else action_mode="full" with no repair.'
        )
