"""An env's arguments in the one JSON form that agents, results and env specs store."""

import os
from collections.abc import Mapping
from enum import Enum
from typing import Any

from swipt_gym.channels.custom import ChannelSource
from swipt_gym.channels.recorded import Channels
from swipt_gym.channels.stored import channels_to_json
from swipt_gym.envs.setup.variation import explicit_vary
from swipt_gym.model.scenario import PRESETS, Scenario, scenario_table
from swipt_gym.support.files import plain


def is_preset(scenario: Any) -> bool:
    return isinstance(scenario, str) and scenario in PRESETS


def to_json(value: Any) -> Any:
    """Env arguments as strict JSON, which the env accepts as they are."""
    if isinstance(value, Channels | ChannelSource):
        return channels_to_json(value)
    if isinstance(value, Scenario):
        return to_json(scenario_table(value))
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
    is_in_memory = isinstance(channels, ChannelSource) or (
        isinstance(channels, Channels) and channels_to_json(channels)["path"] is None
    )
    kept = {"channels": stored.pop("channels")} if is_in_memory else {}
    return dict(to_json(stored)) | kept
