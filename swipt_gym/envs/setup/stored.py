"""An env's arguments in the one JSON form that agents, results and env specs store."""

import dataclasses
import os
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from swipt_gym.channels.custom import ChannelSource
from swipt_gym.channels.recorded import Channels
from swipt_gym.channels.stored import channels_to_json
from swipt_gym.envs.registry import DEFAULT_TASK, task_of
from swipt_gym.envs.setup.variation import explicit_vary
from swipt_gym.model.scenario import FIXED_DISTANCES, LATER_FIELDS, PRESETS, Scenario
from swipt_gym.support.files import plain


def unused_fields(scenario: Scenario) -> set[str]:
    """Fixed distances are stored only where they are set, so that other files keep their form."""
    return {name for name in FIXED_DISTANCES.values() if getattr(scenario, name) is None}


def is_preset(scenario: Any) -> bool:
    return isinstance(scenario, str) and scenario in PRESETS


def as_first_stored(env_options: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that came after the first release, where they are at their defaults.

    So the same env keeps the same stored form, by which runs resume and sweeps find their cells.
    """
    defaults = {"task": DEFAULT_TASK, "vary": {}, "observe_context": False, "rounds": None}
    task, given = task_of(env_options), env_options.get("scenario", "")
    # Where the preset has another value, a field's default overrides that, and so must stay.
    changed = PRESETS[given] | task.preset_fields(given) if is_preset(given) else {}
    defaults |= {name: getattr(Scenario, name) for name in LATER_FIELDS if name not in changed}
    defaults |= {name: own.default for name, own in task.options.items() if own.is_later}
    kept = {k: v for k, v in env_options.items() if k not in defaults or v != defaults[k]}
    if isinstance(kept.get("scenario"), Mapping):
        kept["scenario"] = as_first_stored(kept["scenario"])
    return kept


def to_json(value: Any) -> Any:
    """Env arguments as strict JSON, which the env accepts as they are."""
    if isinstance(value, Channels | ChannelSource):
        return channels_to_json(value)
    if isinstance(value, Scenario):
        fields, unused = dataclasses.asdict(value), unused_fields(value)
        if value.n_antennas == 1 and not value.antenna_correlation:
            unused |= {"n_antennas", "antenna_correlation"}  # which keeps the released form
        return to_json({name: item for name, item in fields.items() if name not in unused})
    if isinstance(value, Mapping):
        return {name: to_json(item) for name, item in value.items()}
    if isinstance(value, os.PathLike | Enum):
        return value.value if isinstance(value, Enum) else os.fspath(value)
    return [to_json(item) for item in value] if isinstance(value, list | tuple) else plain(value)


def spec_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for an `EnvSpec`, which make the same env after `to_json` and `from_json`.

    Channels that exist only in memory have no such form, and stay as they are.
    """
    stored = dict(arguments)
    if stored.get("vary"):
        stored["vary"] = explicit_vary(stored["vary"])
    channels = stored.get("channels")
    is_in_memory = isinstance(channels, np.ndarray | ChannelSource | list) or (
        isinstance(channels, Channels) and channels_to_json(channels)["path"] is None
    )
    kept = {"channels": stored.pop("channels")} if is_in_memory else {}
    return dict(to_json(stored)) | kept


def shared_slots(one: Any, other: Any) -> int:
    """How many slots of the same recording two channel options, or their JSON forms, both hold."""
    one, other = to_json(one), to_json(other)
    if not (one and other and "sha256" in one) or one["sha256"] != other.get("sha256"):
        return 0
    return len(np.intersect1d(np.arange(*one["slots"]), np.arange(*other["slots"])))
