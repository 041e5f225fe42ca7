import math
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Exit, Option

import swipt_gym
from swipt_experiments.comparison.reports import flat_figures
from swipt_experiments.comparison.seeds import spread
from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.runs import RUNS, runs_in
from swipt_experiments.console.terminal import note, percent, print_table, progress_bar
from swipt_experiments.sweeps.cells import Cell
from swipt_experiments.sweeps.cluster import connected, run_cells
from swipt_experiments.sweeps.store import CELLS, Finished, Store
from swipt_experiments.sweeps.sweep_file import read_sweep
from swipt_gym.internal import CONSTRAINED_BOUND, files, n_cores

_SUMMARIES = ("summary.json", "summary.csv")
_CURVE = "learning-curve"


def _prepare(folder: Path, cells: list[Cell], force: bool) -> folders.Destination:
    """The summaries and the curves follow from the cells, so a rerun replaces them unasked."""
    folders.claim(folder)
    trains = any(cell.method.plan for cell in cells)
    has_anothers_curve = trains and "training" in runs_in(folder)
    is_rerun = (folder / CELLS).is_dir() and not has_anothers_curve
    names = RUNS["sweep"] if trains else _SUMMARIES
    return folders.prepare(folder, names, force, carries_on=is_rerun)


def _compute(client: Any, cells: dict[str, Cell], store: Store) -> dict[str, Finished | str]:
    """Store each cell as it finishes. One that fails gives its error."""
    outcomes: dict[str, Finished | str] = {}
    with progress_bar(f"Running {len(cells):,} cells", len(cells)) as advance:
        for cell, outcome in run_cells(client, cells):
            if isinstance(outcome, Exception):
                outcomes[cell.identity] = error = f"{type(outcome).__name__}: {outcome}"
                note(f"Failed: {cell}: {error}")
            else:
                outcomes[cell.identity] = finished = store.add(cell, *outcome)
                for message in finished.record["warnings"]:
                    note(f"Warning: {cell}: {message}")
            advance()
    return outcomes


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
                bound_name = learning["bound_name"]
        name = _CURVE + (f"-{number}" if len(scenarios) > 1 else "")
        figure = learning_curve(methods, rule_shares, bound_name, scenario)
        output.write_figure(folder / f"{name}.png", figure)
    rows = (
        (cell.scenario_name, cell.method_name, cell.seed, *point)
        for cell, learning in trained
        for point in learning["curve"]
    )
    header = ("scenario", "method", "seed", "env_steps", "share")
    output.write_csv(folder / f"{_CURVE}.csv", header, rows)


def _print_summary(rows: list[dict[str, Any]]) -> None:
    groups, figures = defaultdict(list), ("share", "rate_share", "limits_met_fraction", "cost")
    for row in rows:
        groups[row["scenario"], row["method"], row["bound_name"]].append(
            list(map(row.get, figures))
        )
    header = ["Scenario", "Method", "Share of", "Seeds", "Mean", "Std", "Min", "Max"]
    if any(bound == CONSTRAINED_BOUND for *_, bound in groups):
        header += ["Rate share", "Limits met", "Cost per slot"]
    lines = []
    for names, seeds in groups.items():
        values = np.array(seeds, float)  # JSON holds NaN as null
        _, rate_share, met, cost = values.mean(axis=0)
        shares = map(percent, spread(values[:, 0].tolist()).values())
        line = [*names, str(len(seeds)), *shares, percent(rate_share), percent(met), f"{cost:.3f}"]
        lines.append(line[: len(header)])
    print_table("Share over seeds", header, lines)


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
    methods = ["oracle", "ignore-demands+closest"]
    seeds = [0, 1, 2]
    ```
    """
    cells = read_sweep(file, trust_pickle)
    folder = out or Path("runs", file.stem)
    destination, store = _prepare(folder, cells, force), Store(folder)
    outcomes: dict[str, Finished | str] = {
        cell.identity: found for cell in cells if not force and (found := store.find(cell))
    }
    missing = {cell.identity: cell for cell in cells if cell.identity not in outcomes}
    note(f"{len(cells):,} cells, of which {len(missing):,} are to run.")
    if missing:
        with connected(scheduler, min(workers or n_cores(), len(missing))) as client:
            (folder / CELLS).mkdir(exist_ok=True)
            outcomes |= _compute(client, missing, store)

    rows, failed, trained = [], [], []
    for cell in cells:
        names = {"scenario": cell.scenario_name, "method": cell.method_name, "seed": cell.seed}
        if isinstance(outcome := outcomes[cell.identity], str):
            failed.append(names | {"error": outcome})
        else:
            origin = {"cell": outcome.name, "swipt_gym_version": swipt_gym.__version__}
            rows.append(names | outcome.record["figures"] | origin)
            trained += [(cell, outcome.record["learning"])] if cell.method.plan else []
    record = output.stamped({"results": rows, "failed": failed})
    flat = [flat_figures(row) for row in rows]
    header = list(dict.fromkeys(name for row in flat for name in row))
    with destination.writing() as new:
        output.write_json(new / _SUMMARIES[0], record)
        output.write_csv(
            new / _SUMMARIES[1], header, ([row.get(name) for name in header] for row in flat)
        )
        if trained:
            _write_learning_curves(new, trained)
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
