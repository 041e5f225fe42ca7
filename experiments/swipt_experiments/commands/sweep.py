import json as json_module
import math
from collections import Counter, defaultdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Exit, Option

import swipt_gym
from swipt_experiments.comparison.paired import spread
from swipt_experiments.comparison.reports import flat_figures
from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.terminal import note, percent, print_table, progress_bar
from swipt_experiments.sweeps.cells import Cell
from swipt_experiments.sweeps.cluster import connected, submit_cells
from swipt_experiments.sweeps.sweep_file import read_sweep
from swipt_gym.internal import checks, files, n_cores

_SUMMARIES = ("summary.json", "summary.csv")
_CURVE = "learning-curve"


def _stored(path: Path) -> dict[str, Any] | None:
    """A finished cell's record; None if it is missing or damaged."""
    try:
        record: dict[str, Any] = json_module.loads(path.read_bytes())
        version, _ = record["format_version"], record["figures"]["share"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    with checks.prefixed(f"Cannot read {path}: "):
        checks.format_version(version, output.FORMAT_VERSION)
    return record


def _compute(client: Any, cells: dict[str, Cell], folder: Path) -> dict[str, str]:
    """Store each cell as it finishes, and return the errors of those that fail."""
    from distributed import as_completed

    keys, errors = submit_cells(client, cells), {}
    with progress_bar(f"Running {len(cells):,} cells", len(cells)) as advance:
        for future in as_completed(list(keys), loop=client.loop):
            key = keys.pop(future)
            try:
                record, agent = future.result()
            except Exception as error:  # whatever the cell raised, or the loss of its workers
                errors[key] = f"{type(error).__name__}: {error}"
                note(f"Failed: {cells[key]}: {errors[key]}")
            else:
                for name, content in agent.items():
                    files.write_bytes(folder / key / name, content)
                output.write_json(folder / f"{key}.json", record)  # last, as it marks the cell done
                for message in record["warnings"]:
                    note(f"Warning: {cells[key]}: {message}")
            future.release()
            advance()
    return errors


def _write_learning_curves(folder: Path, trained: list[tuple[Cell, dict[str, Any]]]) -> None:
    """A picture for each scenario, and one table, from each cell's record of its learning."""
    from swipt_agents.internal import learning_curve

    scenarios = dict.fromkeys(cell.scenario_name for cell, _ in trained)
    for number, scenario in enumerate(scenarios, 1):
        methods, rule_shares = defaultdict(list), []
        for cell, learning in trained:
            if cell.scenario_name == scenario:
                # JSON holds a share that is NaN as null.
                methods[cell.method_name].append(np.array(learning["curve"], float).tolist())
                shares = learning["rule_shares"].items()
                rule_shares.append({k: math.nan if v is None else v for k, v in shares})
                task = cell.setting["task"]
        name = _CURVE + (f"-{number}" if len(scenarios) > 1 else "")
        figure = learning_curve(methods, rule_shares, task, scenario)
        output.write_figure(folder / f"{name}.png", figure)
    rows = (
        (cell.scenario_name, cell.method_name, cell.seed, *point)
        for cell, learning in trained
        for point in learning["curve"]
    )
    header = ("scenario", "method", "seed", "env_steps", "share")
    output.write_csv(folder / f"{_CURVE}.csv", header, rows)


def _print_summary(rows: list[dict[str, Any]]) -> None:
    shares = defaultdict(list)
    for row in rows:
        shares[row["scenario"], row["method"]].append(
            math.nan if row["share"] is None else row["share"]
        )
    lines = [
        [*names, str(len(values)), *map(percent, spread(values).values())]
        for names, values in shares.items()
    ]
    print_table(
        "Share over seeds", ("Scenario", "Method", "Seeds", "Mean", "Std", "Min", "Max"), lines
    )


def sweep(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="Scenarios, methods and seeds.")],
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="A running Dask scheduler, on a trusted network."),
    ] = None,
    workers: Annotated[
        int | None, Option(min=1, help="Of the local cluster; one per core by default.")
    ] = None,
    trust_pickle: flags.TrustPickleFlag = False,
    out: flags.OutFlag = None,
    force: Annotated[bool, Option("--force", help="Run finished cells again.")] = False,
    json: flags.JsonFlag = False,
) -> None:
    """Run a grid of scenarios × methods × seeds on Dask, training included.

    Each finished cell is stored under `--out`, by default `runs/` and the file's name, and a rerun
    does only what is missing. Exits 1 if a cell failed. The smallest file is:

    ```
    scenarios = ["edge", "tight"]
    methods = ["oracle", "ignore-demands+repair"]
    seeds = [0, 1, 2]
    ```
    """
    cells = [(cell.key, cell) for cell in read_sweep(file, trust_pickle)]
    folder = out or Path("runs", file.stem)
    store = folder / "cells"
    reports = (*_SUMMARIES, *(path.name for path in folder.glob(f"{_CURVE}*")))
    folders.prepare(folder, reports, force or store.is_dir())  # these follow from the cells
    missing = {key: cell for key, cell in cells if force or _stored(store / f"{key}.json") is None}
    note(f"{len(cells):,} cells, of which {len(missing):,} are to run.")
    errors = {}
    if missing:
        with connected(scheduler, min(workers or n_cores(), len(missing))) as client:
            store.mkdir(exist_ok=True)
            errors = _compute(client, missing, store)

    rows, failed, trained = [], [], []
    for key, cell in cells:
        names = {"scenario": cell.scenario_name, "method": cell.method_name, "seed": cell.seed}
        if key in errors:
            failed.append(names | {"error": errors[key]})
        else:
            stored = _stored(store / f"{key}.json") or {}
            version = stored.get("versions", {}).get("swipt-gym")
            rows.append(names | stored["figures"] | {"cell": key, "swipt_gym_version": version})
            trained += [(cell, stored["learning"])] if "learning" in stored else []
    for version, count in Counter(row["swipt_gym_version"] for row in rows).items():
        if version != swipt_gym.__version__:
            note(
                f"Warning: {count:,} of the cells are kept from swipt-gym {version}, and this is "
                f"{swipt_gym.__version__}. Its results may differ: --force runs them again."
            )
    record = output.stamped({"results": rows, "failed": failed})
    output.write_json(folder / _SUMMARIES[0], record)
    flat = [flat_figures(row) for row in rows]
    header = list(dict.fromkeys(name for row in flat for name in row))
    output.write_csv(
        folder / _SUMMARIES[1], header, ([row.get(name) for name in header] for row in flat)
    )
    if trained:
        _write_learning_curves(folder, trained)
    if json:
        print(files.json_text(record), end="")
    else:
        _print_summary(rows)
    note(
        f"Wrote {folder / _SUMMARIES[1]}."
        + (f" {len(failed)} cells failed; a rerun tries them again." if failed else "")
    )
    if failed:
        raise Exit(1)
