import dataclasses
from typing import Annotated, Any

import numpy as np
from typer import Option

import swipt_gym
from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.terminal import note, percent, print_table
from swipt_gym.internal import DEFAULT_TASK, files, measure_fit, read_options, to_json

_FILE = "scenario.toml"


def _cells(value: Any) -> str:
    return ", ".join(f"{one:g}" for one in np.atleast_1d(value))


@flags.with_flag_groups
def calibrate(
    env: flags.EnvFlags,
    feasible_fraction: Annotated[
        float, Option(help="The fraction of slots that can meet the demands.")
    ] = 0.95,
    slots: Annotated[int, Option(min=1, help="How many slots to draw.")] = 4000,
    seed: flags.SeedFlag = 0,
    task: flags.TaskFlag = None,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Find demands that bind, and a penalty that makes them count, for a scenario or a recording.

    The result is checked on fresh slots. It is written as `scenario.toml` to `--out`, by default a
    new folder under `runs/`; pass that file as `--scenario` to the other commands.

    Example: `swipt-gym calibrate --set fading=tdl-c --out runs/cell`
    """
    given = read_options(
        task=task or DEFAULT_TASK, **env.scenario_options(), channels=env.recording()
    )
    folder = out or folders.default_folder("calibrate", force)
    destination = folders.prepare(folder, [_FILE], force)
    note("Calibrating, for the oracle on single slots and exact channels...")
    tuned = swipt_gym.calibrate(
        given.scenario,
        feasible_fraction=feasible_fraction,
        seed=seed,
        channels=given.channels,
        slots=slots,
        task=given.task,
    )
    with destination.writing() as new:
        tuned.save(new / _FILE)
    scenarios = {"given": given.scenario, "calibrated": tuned}
    fits = {
        name: measure_fit(dataclasses.replace(given, scenario=scenario), seed + 1, min(slots, 1000))
        for name, scenario in scenarios.items()
    }
    if json:
        found = {
            "demand_uw": tuned.demand_uw,
            "penalty": tuned.penalty,
            **fits["calibrated"]._asdict(),
        }
        record = found | {"scenario": to_json(tuned), "seed": seed}
        print(files.json_text(output.stamped(record)), end="")
    else:
        header = (
            "Scenario",
            "Demand (µW)",
            "Penalty",
            "Feasible",
            "The optimum meets the demands (feasible slots)",
        )
        rows = [
            (name, _cells(one.demand_uw), _cells(one.penalty), *(percent(f, 1) for f in fits[name]))
            for name, one in scenarios.items()
        ]
        print_table("On fresh slots", header, rows)
    note(f"Wrote {folder / _FILE}")
