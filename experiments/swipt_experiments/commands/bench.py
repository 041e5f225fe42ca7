from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.libraries import can_run_agents
from swipt_experiments.console.terminal import TextTable, note, print_table, progress_bar
from swipt_gym import Scenario
from swipt_gym.internal import PRESETS, files, tasks_with

_TIMED_PRESETS = ("paper", "tight", "edge")


def _text_rows(rows: list[dict[str, Any]]) -> list[list[str]]:
    return [[f"{v:.3g}" if isinstance(v, float) else str(v) for v in row.values()] for row in rows]


def bench_tables(record: dict[str, Any]) -> Iterator[TextTable]:
    timings = [
        (
            row["what"],
            f"{row['value']:,.1f} {row['unit']}",
            row["peer"],
            f"{row['peer_value']:,.1f} {row['unit']}",
            f"{row['ratio']:.2f}× {row['meaning']}",
        )
        for row in record["timings"]
    ]
    yield TextTable(
        "Speed and memory", ("What", "Measured", "Against", "Measured", "Ratio"), timings
    )
    rates = [[str(value) for value in row.values()] for row in record["agreement"]]
    header = ("Scenario", "Slots compared", "Peer better", "Peer worse")
    yield TextTable("Objectives that differ by more than the tolerance", header, rates)
    columns = (
        "Scenario",
        "Tolerance",
        "Slots",
        "Optimal",
        "Worst gap",
        "Median nodes",
        "Most nodes",
    )
    yield TextTable("Exactness, on feasible slots", columns, _text_rows(record["exactness"]))
    columns = (
        "Family",
        "Slots",
        "Optimal",
        "Worst gap",
        "Median (ms)",
        "Mean (ms)",
        "Mean over median",
    )
    yield TextTable("Hard families of slots, for the reward", columns, _text_rows(record["tails"]))


def _measure(slots: int, onnx: bool, seed: int) -> dict[str, Any]:
    from swipt_experiments.bench import envs, measurements, oracle_calls, start_up, tails

    if onnx:
        import swipt_agents  # noqa: F401 (without torch, fail now and not minutes later)
    elif not can_run_agents():
        note("Agents need torch and stable-baselines3, so their timings are left out.")
    cases = [
        (name, Scenario.preset(name), tolerance, 5 * slots)
        for name in PRESETS
        if not Scenario.preset(name).splits_power
        for tolerance in (1e-4, 1e-6)
    ]
    cases.append(("edge, n_taps=1", Scenario(n_taps=1), 1e-4, slots))
    rows, agreement, exactness = [], [], []
    families, tail_rows = list(tails.tail_cases(slots)), []
    with progress_bar("Measuring", len(_TIMED_PRESETS) + 1 + len(cases) + len(families)) as advance:
        for name in _TIMED_PRESETS:
            timings, rates = measurements.oracle_rows(name, slots, seed)
            rows += [*timings, *measurements.scaling_rows(name, slots, seed)]
            agreement.append(rates)
            advance()
        for task in tasks_with("hedged"):
            timing, rewards = measurements.hedged_rows(task, max(slots // 20, 1), seed)
            rows += [timing, measurements.hedged_scaling_row(task, max(slots // 100, 1), seed)]
            agreement.append(rewards)
        rows += oracle_calls.rows(slots, seed)
        rows.append(measurements.episode_row(max(slots // 40, 1), seed))
        rows += [*envs.base_rows(5 * slots), *envs.part_rows(slots)]
        rows += [envs.steering_row(), envs.render_row(), *start_up.start_up_rows()]
        if can_run_agents():
            from swipt_experiments.bench import agents

            rows += agents.predict_rows(slots // 4, seed)
            rows.append(agents.evaluation_row(max(slots // 8, 1), seed))
            rows += agents.onnx_rows(seed) if onnx else []
        advance()
        for case in cases:
            exactness.append(measurements.exactness(*case, seed))
            advance()
        for family in families:
            tail_rows.append(tails.tail_row(family, seed))
            advance()
    figures = {"timings": [row._asdict() for row in rows], "agreement": agreement}
    return figures | {"exactness": exactness, "tails": tail_rows}


def _measure_beams(slots: int, seed: int) -> dict[str, Any]:
    from swipt_experiments.bench import beams, measurements

    cases, exactness = beams.exactness_cases(slots), []
    with progress_bar("Measuring", 2 + len(cases)) as advance:
        tails, searches = zip(
            *(beams.corner_rows(one, slots, seed) for one in beams.CORNERS), strict=True
        )
        advance()
        rows, agreement = beams.oracle_rows(slots, seed)
        rows += beams.agent_rows(seed)
        advance()
        for case in cases:
            exactness.append(measurements.exactness(*case, seed))
            advance()
    timings = [row._asdict() for row in rows]
    figures = {"timings": timings, "agreement": [agreement, *searches]}
    return figures | {"exactness": exactness, "tails": list(tails)}


def bench(
    slots: Annotated[
        int, Option(min=1, help="Slots timed per preset. Exactness takes five times as many.")
    ] = 2000,
    onnx: Annotated[
        bool, Option("--onnx", help="Also time an exported agent in onnxruntime.")
    ] = False,
    beams: Annotated[
        bool, Option("--beams", help="Measure several antennas instead, against CVXPY.")
    ] = False,
    seed: flags.SeedFlag = 0,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Time the oracle against SciPy's SLSQP and the envs against CartPole, and count proven optima.

    It also times the agents, `render` and the command's start. Run it on an idle machine.
    It takes about five minutes.
    """
    destination = folders.prepare(out, ["bench.json"], force) if out else None
    figures = _measure_beams(slots, seed) if beams else _measure(slots, onnx, seed)
    record = output.stamped(figures | {"seed": seed})
    if json:
        print(files.json_text(record), end="")
    else:
        for table in bench_tables(record):
            print_table(*table)
    if destination:
        with destination.writing() as new:
            output.write_json(new / "bench.json", record)
