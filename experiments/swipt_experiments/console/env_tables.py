"""Env options as the commands pass them around, and as a table in a TOML file."""

import dataclasses
from pathlib import Path
from typing import Any

from swipt_experiments.console.flags import split_recording
from swipt_gym import InputError
from swipt_gym.internal import PRESETS, channels_from_json, checks, read_options


def fix_setting(env_options: dict[str, Any]) -> dict[str, Any]:
    """Every env argument that decides the slots and their rewards, so no agent's own can."""
    options = read_options(**env_options)
    task = {"task": options.task, **options.task_settings}
    return (
        task
        | dataclasses.asdict(options.scenario)
        | {"channels": options.channels, "vary": options.vary}
    )


def read_env_table(key: str, table: Any, folder: Path, *, for_training: bool) -> dict[str, Any]:
    """Checked env arguments. Paths count from `folder`.

    `channels` is a path, or a table of `load_channels` arguments. Without `slots = [first, end]`
    in it, the recording is split as on the command line.
    """
    options = dict(checks.table(key, table))
    with checks.prefixed(f"in {key}: "):
        if isinstance(options.get("scenario"), str) and options["scenario"] not in PRESETS:
            path = folder / options["scenario"]
            options["scenario"] = path if path.suffix or path.is_file() else options["scenario"]
        if "channels" in options:
            given = options["channels"]
            given = dict(given) if isinstance(given, dict) else {"path": given}
            paths = given.get("path")
            if not all(
                isinstance(one, str) for one in (paths if isinstance(paths, list) else [paths])
            ):
                raise InputError(f"channels needs a path, got {checks.shown(paths)}.")
            given["path"] = (
                [folder / one for one in paths] if isinstance(paths, list) else folder / str(paths)
            )
            recording = channels_from_json(given)
            options["channels"] = (
                recording if "slots" in given else split_recording(recording)[not for_training]
            )
        if "stream" in options:
            raise InputError("stream cannot be set: training and evaluation each have their own.")
        read_options(**options)
    return options
