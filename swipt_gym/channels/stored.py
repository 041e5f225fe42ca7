"""The `channels` option in each form that users give it, and in the JSON form that files keep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swipt_gym.channels.custom import ChannelSource
from swipt_gym.channels.load import load_channels
from swipt_gym.channels.recorded import Channels
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError


def channels_to_json(channels: Channels | ChannelSource) -> dict[str, Any]:
    if not isinstance(channels, Channels):
        return {"path": None, "source": type(channels).__qualname__}
    recording, slots = channels._recording, channels._slots
    roles = {"irs": list(channels.irs), "ers": list(channels.ers or ())} if channels.irs else {}
    return {
        **(recording.origin or {"path": None}),
        **roles,
        "includes_path_loss": recording.includes_path_loss,
        "slots": [slots.start, slots.stop, slots.step],
        "sha256": recording.digest,
    }


def slot_numbers(channels: Channels) -> range:
    """Where in its recording a stretch lies."""
    return channels._slots


def channels_from_json(stored: Mapping[str, Any]) -> Channels:
    arguments = dict(stored)
    path, slots = arguments.pop("path", None), arguments.pop("slots", [None])
    digest = arguments.pop("sha256", None)
    if path is None:
        raise InputError(
            "These options name channels that existed only in memory. Pass channels= again, or "
            "channels=None for simulated fading."
        )
    if not (
        isinstance(slots, list | tuple)
        and 1 <= len(slots) <= 3
        and all(isinstance(end, int | None) for end in slots)
    ):
        raise InputError(f"slots must be [first, end], got {checks.shown(slots)}.")
    channels = load_channels(path, **arguments)
    if digest not in (None, channels._recording.digest):
        raise InputError(
            f"{path} has changed since these options were stored. Pass channels= anew."
        )
    return channels[slice(*slots)]


def resolve_channels(channels: Any) -> Channels | ChannelSource | None:
    if channels is None or isinstance(channels, Channels | ChannelSource):
        return channels
    if isinstance(channels, Mapping):
        return channels_from_json(channels)
    is_real_array = isinstance(channels, np.ndarray) and channels.dtype.kind != "c"
    return load_channels(channels, values="power" if is_real_array else None)
