"""Env options as the commands pass them around, and as a table in a TOML file."""

import dataclasses
from pathlib import Path
from typing import Any

from swipt_gym import InputError
from swipt_gym.internal import (
    PRESETS,
    channels_from_json,
    checks,
    read_options,
    split_recording,
    with_files_in,
)


def fix_setting(env_options: dict[str, Any], stream: str = "test") -> dict[str, Any]:
    """Every env argument that decides the slots and their rewards, so no agent's own can."""
    options = read_options(**env_options, stream=stream)
    task = {"task": options.task, **options.task_settings}
    return (
        task
        | dataclasses.asdict(options.scenario)
        | {"channels": options.channels, "vary": options.vary}
    )


def without_files(env_options: dict[str, Any]) -> dict[str, Any]:
    """The same arguments, with what each file holds in place of its path."""
    read = read_options(**env_options).as_arguments()
    return {name: read.get(name, given) for name, given in env_options.items()}


def with_paths_from(folder: Path, name: str, value: Any) -> Any:
    """The value of the env option `name`, with its scenario and harvester files in `folder`."""
    if name == "harvester":
        return with_files_in(folder, value)
    if name == "scenario" and isinstance(value, str) and value not in PRESETS:
        path = folder / value
        return path if path.suffix or path.is_file() else value
    if name in ("scenario", "vary") and isinstance(value, dict):
        inner = with_paths_from if name == "scenario" else _choices_with_paths_from
        return {field: inner(folder, field, one) for field, one in value.items()}
    return value


def _choices_with_paths_from(folder: Path, name: str, choices: Any) -> Any:
    """`vary` takes a list, or a table that holds one."""
    if isinstance(choices, dict):
        return {kind: _choices_with_paths_from(folder, name, one) for kind, one in choices.items()}
    if isinstance(choices, list):
        return [with_paths_from(folder, name, one) for one in choices]
    return choices


def read_env_table(
    key: str, table: Any, folder: Path, *, for_training: bool, always_splits: bool = False
) -> dict[str, Any]:
    """Checked env arguments. Paths count from `folder`.

    `channels` is a table of `load_channels` arguments. The recording is split as on the command
    line. A stretch that `slots = [first, end]` picks is split only if it `always_splits`.
    """
    given = checks.table(key, table)
    options = {name: with_paths_from(folder, name, value) for name, value in given.items()}
    with checks.prefixed(f"in {key}: "):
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
            if always_splits or "slots" not in given:
                recording = split_recording(recording)[not for_training]
            options["channels"] = recording
        if "stream" in options:
            raise InputError("stream cannot be set: training and evaluation each have their own.")
        read_options(**options)
    return options
