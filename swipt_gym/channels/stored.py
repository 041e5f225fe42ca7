"""The `channels` option in each form that users give it, and in the JSON form that files keep."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from swipt_gym.channels.custom import ChannelSource
from swipt_gym.channels.load import load_channels
from swipt_gym.channels.recorded import Channels
from swipt_gym.migration import upgraded_recording
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

FORMAT_VERSION = 2


def channels_to_json(channels: Channels | ChannelSource) -> dict[str, Any]:
    if not isinstance(channels, Channels):
        return {"path": None, "source": type(channels).__qualname__}
    recording, slots = channels._recording, channels._slots
    return {
        "format_version": FORMAT_VERSION,
        **(recording.origin or {"path": None}),
        "irs": None if channels.irs is None else list(channels.irs),
        "ers": None if channels.ers is None else list(channels.ers),
        "includes_path_loss": recording.includes_path_loss,
        "slots": [slots.start, slots.stop, slots.step],
        "sha256": recording.digest,
    }


def slot_numbers(channels: Channels) -> range:
    """Where in its recording a stretch lies."""
    return channels._slots


def _reloaded(path: Any, arguments: dict[str, Any]) -> Channels:
    """Also for options that only earlier releases took. The stored digest then checks the result.

    Those read a table's columns even where they differ in kind, and took `trace.csi.3` for
    `trace.3.csi` in MATLAB's version 7.3.
    """
    try:
        return load_channels(path, **arguments)
    except InputError:
        if isinstance(variable := arguments.get("variable"), str):
            arguments["variable"] = re.sub(r"\.([^.]+)\.(\d+)(?=\.|$)", r".\2.\1", variable)
        elif arguments.get("columns") is None:
            arguments["columns"] = "*"
        with suppress(InputError):
            return load_channels(path, **arguments)
        raise


def channels_from_json(stored: Mapping[str, Any]) -> Channels:
    arguments = upgraded_recording(stored)
    checks.format_version(arguments.pop("format_version", 1), FORMAT_VERSION)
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
    channels = _reloaded(path, arguments) if digest else load_channels(path, **arguments)
    if digest not in (None, channels._recording.digest):
        raise InputError(
            f"{path} has changed since these options were stored, or an earlier release misread "
            "it. Pass channels= anew."
        )
    return channels[slice(*slots)]


def resolve_channels(channels: Any) -> Channels | ChannelSource | None:
    """For an env, which must know whether a recording's gains are the true ones."""
    if isinstance(channels, Mapping):
        channels = channels_from_json(channels)
    if channels is None or isinstance(channels, ChannelSource):
        return channels
    if not isinstance(channels, Channels | np.ndarray | str | os.PathLike | list | tuple):
        raise InputError(
            f"channels must come from load_channels, or be a ChannelSource, got "
            f"{checks.shown(channels)}."
        )
    if not isinstance(channels, Channels) or channels.includes_path_loss is None:
        raise InputError(
            "Say whether the channels hold their path loss: load_channels(..., "
            "includes_path_loss=True) takes the gains as they are, and False takes only their "
            "fading, under the scenario's path loss. A command takes --includes-path-loss or "
            "--no-includes-path-loss."
        )
    return channels
