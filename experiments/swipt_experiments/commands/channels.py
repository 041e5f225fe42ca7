import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.inventory import inventory
from swipt_experiments.console.terminal import note, percent, print_table
from swipt_gym import Channels, InputError, solve_many
from swipt_gym.internal import checks, files, printable, read_options, recorded_problems

_SIZES = ("slots", "receivers", "antennas", "subcarriers")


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
    entries = inventory(paths, env.max_bytes or checks.MAX_CHANNEL_BYTES)
    record: dict[str, Any] = {"variables": entries}
    if not json:
        rows = [
            (
                e["variable"] or "(unnamed)",
                " × ".join(map(str, e["shape"])),
                e["type"],
                "-" if e["options"] is None else e["options"] or "none",
                e["note"],
            )
            for e in entries
        ]
        print_table(
            str(paths[0]),
            ("Variable", "Shape", "Type", "Likely options (check them)", "Note"),
            rows,
        )
    try:
        recording = env.recording()
    except InputError as error:
        if env.reading_options() or env.stretch or all(e["options"] is None for e in entries):
            raise
        recording, record["needs"] = None, str(error)
        note(f"{error} Run this again with the options that fit.")
    if recording is not None:
        from swipt_experiments.figures.pictures import recording_figure

        folder = out or folders.default_folder("channels", force)
        destination = folders.prepare(folder, ["channels.png"], force)
        record |= dict(
            zip(("slots", "receivers", "subcarriers"), recording.gains.shape, strict=True)
        )
        if recording.coefficients is not None:
            record["antennas"] = recording.n_antennas
        record |= _feasibility(recording, scenario_options, seed)
        with destination.writing() as new:
            output.write_figure(new / "channels.png", recording_figure(recording.gains))
        if not json:
            sizes = (size for size in _SIZES if size in record)
            print(f"Read {' × '.join(f'{record[size]} {size}' for size in sizes)}.")
            if "feasible_slots" in record:
                share = percent(record["feasible_fraction"], 1)
                name, count = printable(env.scenario or "edge"), record["feasible_slots"]
                print(f"Feasible under {name}: {count:,} slots ({share}).")
        note(f"Saved the picture {folder / 'channels.png'}")
    if json:
        print(files.json_text(output.stamped(record)), end="")
