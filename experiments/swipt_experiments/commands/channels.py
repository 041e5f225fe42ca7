import dataclasses
import itertools
import shlex
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument

from swipt_experiments.console import flags, output
from swipt_experiments.console.terminal import note, percent, print_table, printable
from swipt_gym import Channels, InputError, solve_many
from swipt_gym.internal import (
    Columns,
    checks,
    files,
    read_options,
    readers,
    recorded_problems,
    select,
    variables,
)

_MOST_VARIABLES = 40


def _likely_axes(array: Any) -> str:
    """Slots first, subcarriers on the longest other axis, and receivers on the next."""
    names, free = ["0"] * array.ndim, list(range(array.ndim))
    if array.dtype.kind != "c" and array.ndim > 2 and array.shape[-1] == 2 and array.min() < 0:
        names[free.pop()] = "iq"
    names[free.pop(0)] = "slot"
    by_length = sorted(free, key=lambda axis: (array.shape[axis], axis), reverse=True)
    is_narrow = len(free) == 1 and array.shape[free[0]] < 12
    for axis, name in zip(
        by_length, ["receiver"] if is_narrow else ["subcarrier", "receiver"], strict=False
    ):
        names[axis] = name
    return ",".join(names)


def _inventory_entry(name: str, stored: Any) -> dict[str, Any]:
    """`options` is a guess, for the user to confirm; None if this cannot be channels."""
    options = ["--variable", name] if name else []
    if isinstance(stored, Columns):
        kind, array = next(iter(stored.kinds.items()))
        options += ["--values", kind] if len(stored.kinds) > 1 else []
        return {
            "variable": name,
            "shape": array.shape,
            "type": "rows",
            "options": shlex.join(options),
        }
    entry = {"variable": name, "shape": stored.shape, "type": str(stored.dtype), "options": None}
    if stored.dtype.kind in "fiuc" and stored.size > 1:
        axes = _likely_axes(stored)
        options += ["--axes", axes] if axes != "slot,receiver,subcarrier" else []
        if stored.dtype.kind != "c" and "iq" not in axes:
            options += ["--values", "db" if np.any(stored < 0) else "power"]
        entry["options"] = shlex.join(options)
    return entry


def _inventory(path: Path, max_bytes: int) -> list[dict[str, Any]]:
    entries = []
    with (
        readers.explaining(f"the channel file {path}"),
        readers.open_file(path, max_bytes) as content,
    ):
        for name in itertools.islice(variables(content), _MOST_VARIABLES):
            try:
                entries.append(_inventory_entry(name, select(content, name, max_bytes)))
            except ValueError as error:
                entries.append(
                    {"variable": name, "shape": (), "type": f"unreadable: {error}", "options": None}
                )
    return entries


def _feasibility(
    recording: Channels, scenario_options: dict[str, Any], seed: int
) -> dict[str, Any]:
    scenario = read_options(**scenario_options).scenario
    if recording.gains.shape[1] < scenario.n_irs + scenario.n_ers:
        note(
            f"The scenario needs {scenario.n_irs + scenario.n_ers} receivers, so none of the "
            "slots was solved. Use --as-receivers, or lower n_irs and n_ers with --set."
        )
        return {}
    scenario = read_options(**scenario_options, channels=recording).scenario
    solutions = solve_many(recorded_problems(scenario, recording, seed), max_nodes=0)
    feasible = sum(best.infeasibility is None for best in solutions)
    return {"feasible_slots": feasible, "feasible_fraction": feasible / len(recording)}


@flags.with_flag_groups
def channels(
    env: flags.EnvFlags,
    file: Annotated[list[Path] | None, Argument(metavar="FILE", help="The recording.")] = None,
    seed: flags.SeedFlag = 0,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Say what a channel file holds, suggest how to read it, plot it, and count its feasible slots.

    Gains without path loss are tried under one placing of the receivers, which `--seed` picks.
    The picture goes to `--out`, by default a new folder under `runs/`.
    """
    paths = file or env.channels
    if not paths:
        raise InputError("Name a channel file: swipt-gym channels FILE")
    env, scenario_options = dataclasses.replace(env, channels=paths), env.scenario_options()
    read_options(**scenario_options)
    entries = _inventory(paths[0], env.max_bytes or checks.MAX_CHANNEL_BYTES)
    record: dict[str, Any] = {"variables": entries}
    if not json:
        rows = [
            (
                e["variable"] or "(unnamed)",
                " × ".join(map(str, e["shape"])),
                e["type"],
                "-" if e["options"] is None else e["options"] or "none needed",
            )
            for e in entries
        ]
        print_table(
            str(paths[0]), ("Variable", "Shape", "Type", "Likely options (check them)"), rows
        )
    try:
        recording = env.recording()
    except InputError as error:
        if env.reading_options() or env.stretch or not any(entry["options"] for entry in entries):
            raise
        recording, record["needs"] = None, str(error)
        note(f"{error} Run this again with the options that fit.")
    if recording is not None:
        from swipt_experiments.figures.pictures import recording_figure

        folder = output.prepare(
            out or output.default_folder("channels", force), ["channels.png"], force
        )
        record |= dict(
            zip(("slots", "receivers", "subcarriers"), recording.gains.shape, strict=True)
        )
        record |= _feasibility(recording, scenario_options, seed)
        output.write_figure(folder / "channels.png", recording_figure(recording.gains))
        if not json:
            print(
                "Read {slots} slots × {receivers} receivers × {subcarriers} subcarriers.".format(
                    **record
                )
            )
            if "feasible_slots" in record:
                share = percent(record["feasible_fraction"], 1)
                name, count = printable(env.scenario or "edge"), record["feasible_slots"]
                print(f"Feasible under {name}: {count:,} slots ({share}).")
        note(f"Saved the picture {folder / 'channels.png'}")
    if json:
        print(files.json_text(output.stamped(record)), end="")
