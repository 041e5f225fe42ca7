import math
from collections import Counter
from typing import Annotated

import numpy as np
from typer import Option

from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.terminal import note, percent, print_table, progress_bar
from swipt_experiments.solutions.writing import (
    CERTIFICATES,
    FIGURES,
    FILES,
    SETTINGS,
    columns_of,
    demand_fraction,
    solution_record,
    write_solutions,
)
from swipt_gym import InputError, Problem, Solution, score, solve_many
from swipt_gym.internal import (
    MAX_NODES,
    OPEN_TOLERANCE,
    TOLERANCE,
    checks,
    consumption_for,
    files,
    read_options,
    recorded_problems,
    slot_numbers,
    to_json,
    warn_of_poor_settings,
)

_UNITS = {
    "rate_per_watt": "Unweighted rate: {:.4g} bit/s/Hz per watt sent.",
    "throughput_mbps": "Secret data: {:.4g} Mbit/s.",
}
_SLOTS_AT_ONCE = 500


def _efficiency(
    problems: list[Problem], solutions: list[Solution], spacing_mhz: float
) -> dict[str, float]:
    sent = sum(one.allocation.power_w.sum() for one in solutions) or math.nan
    scores = map(score, problems, (one.allocation for one in solutions))
    unweighted_rate = float(sum(one.ir_rates.sum() for one in scores))
    figures = {"rate_per_watt": unweighted_rate / sent}
    if not math.isnan(spacing_mhz):
        figures["throughput_mbps"] = spacing_mhz * unweighted_rate / len(solutions)
    return figures


def _print_one(problem: Problem, solution: Solution) -> None:
    numbers = [(name, f"{getattr(solution, name):.6g}") for name in FIGURES[1:]]
    numbers = [
        ("stop_reason", str(solution.stop_reason)),
        ("rate (weighted)", numbers[0][1]),
        *numbers[1:],
    ]
    if solution.infeasibility:
        numbers.append(("max_demand_fraction", f"{solution.infeasibility.max_demand_fraction:.6g}"))
    if not math.isnan(solution.efficiency):
        numbers.insert(3, ("efficiency (per watt drawn)", f"{solution.efficiency:.6g}"))
    if solution.allocation.split is not None:
        numbers.append(("split", ", ".join(f"{one:.3f}" for one in solution.allocation.split)))
    print_table("Solution", ("status", solution.status), numbers)
    if solution.infeasibility:
        print(solution.infeasibility.reason, end="\n\n")
    allocation, result = solution.allocation, score(problem, solution.allocation)
    irs = [
        (
            f"IR {k}",
            str(np.count_nonzero(allocation.assignment == k)),
            f"{1e3 * allocation.power_w[allocation.assignment == k].sum():.1f}",
            f"{rate:.2f}",
        )
        for k, rate in enumerate(result.ir_rates)
    ]
    print_table("Information", ("Receiver", "Subcarriers", "Power (mW)", "Rate (bit/s/Hz)"), irs)
    ers = [
        (
            f"ER {j}",
            f"{1e6 * got:.2f}",
            f"{1e6 * problem.demand_w[j]:.2f}",
            f"{solution.demand_prices[j]:.4g}",
        )
        for j, got in enumerate(result.harvested_w)
    ]
    if ers:
        print_table("Energy", ("Receiver", "Harvested (µW)", "Demand (µW)", "Price per W"), ers)


def _print_many(solutions: list[Solution]) -> None:
    rows, value = [], "reward" if math.isnan(solutions[0].efficiency) else "efficiency"
    for status, count in Counter(one.status for one in solutions).most_common():
        alike = [one for one in solutions if one.status == status]
        means = (
            np.mean([getattr(one, name) for one in alike])
            for name in ("rate", value, "upper_bound")
        )
        rows.append(
            (
                status,
                f"{count:,}",
                *(f"{mean:.3f}" for mean in means),
                f"{max(one.gap for one in alike):.1e}",
            )
        )
    header = (
        "Status",
        "Slots",
        "Mean weighted rate",
        f"Mean {value}",
        "Mean upper bound",
        "Worst gap",
    )
    print_table(f"{len(solutions):,} slots", header, rows)
    if fractions := [demand_fraction(one) for one in solutions if one.infeasibility]:
        lowest, median, highest = map(percent, np.quantile(fractions, [0, 0.5, 1]))
        print(
            f"In the {len(fractions):,} infeasible slots, {median} of the demand can be met at the "
            f"median (from {lowest} to {highest})."
        )


@flags.with_flag_groups
def solve(
    env: flags.EnvFlags,
    slots: Annotated[
        int | None, Option(min=1, help="How many slots; by default one, or all of a recording.")
    ] = None,
    objective: Annotated[
        str, Option(help="rate (meet every demand), reward or efficiency.")
    ] = "rate",
    circuit_power_w: Annotated[
        float | None, Option(help="For the efficiency: drawn beside the amplifier (0.1).")
    ] = None,
    amplifier_efficiency: Annotated[
        float | None, Option(help="For the efficiency: the power sent over that drawn (0.35).")
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="The gap at which to stop: 1e-4; with antennas or splits 1e-3.")
    ] = None,
    an_share: Annotated[float | None, Option(help="Fix the AN fraction.")] = None,
    max_nodes: Annotated[int, Option(help="The most nodes to search per slot.")] = MAX_NODES,
    time_limit_s: Annotated[float | None, Option(help="The most seconds per slot.")] = None,
    certificates: Annotated[
        bool, Option("--certificates", help="Also write the proofs, for `swipt-gym verify`.")
    ] = False,
    kind: Annotated[str, Option("--format", help="What `--out` writes: csv, npz or mat.")] = "csv",
    seed: flags.SeedFlag = 0,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Run the oracle on slots drawn from a scenario, or on each slot of a recording.

    `--out` writes the allocations and their bounds. With `--json`, each figure is a single value
    if one slot is drawn by default, and otherwise a list with one value per slot.

    Example: `swipt-gym solve --scenario tight --set demand_uw=400 --slots 1000`
    """
    recording = env.recording()
    options = read_options(**env.scenario_options(), channels=recording)
    if "objective" in options.task_settings:
        raise InputError("Give solve the efficiency by its own flags: --objective efficiency.")
    if of_parts := sorted(env.scenario_options().keys() & options.task_settings):
        raise InputError(
            f"solve takes each slot alone, on its exact channels, so it has no {of_parts[0]}. "
            "Use: swipt-gym evaluate oracle clairvoyant"
        )
    if tolerance is None:
        is_open = options.scenario.n_antennas > 1 or options.scenario.splits_power
        tolerance = OPEN_TOLERANCE if is_open else TOLERANCE
    how = {
        "objective": objective,
        "tolerance": tolerance,
        "an_share": an_share,
        "max_nodes": max_nodes,
        "time_limit_s": time_limit_s,
    }
    if consumption := consumption_for(objective, circuit_power_w, amplifier_efficiency):
        how |= consumption._asdict()
    solve_many([], **how)  # checks them before anything is written
    names = FILES[checks.one_of("--format", kind, FILES)]
    if certificates:
        out = out or folders.default_folder("solve", force)
        names += (CERTIFICATES,) * (kind == "csv")
    destination = folders.prepare(out, (*names, SETTINGS), force) if out else None
    if recording is None:
        problems, numbers = options.scenario.sample(slots or 1, seed=seed), range(slots or 1)
    else:
        stretch = recording[:slots]
        problems, numbers = (
            recorded_problems(options.scenario, stretch, seed),
            slot_numbers(stretch),
        )
    warn_of_poor_settings(options)
    solutions: list[Solution] = []
    with progress_bar("Solving", len(problems)) as advance:
        for start in range(0, len(problems), _SLOTS_AT_ONCE):
            some = problems[start : start + _SLOTS_AT_ONCE]
            solutions += solve_many(some, **how, certificate=certificates)
            advance(len(solutions) - start)
    settings = {"env_options": to_json(options.as_arguments()), "seed": seed, "solve_options": how}
    efficiency = _efficiency(problems, solutions, options.spacing_mhz)
    if json:
        each = [solution_record(solution) for solution in solutions]
        is_single = slots is None and recording is None
        figures = each[0] if is_single else {name: [one[name] for one in each] for name in each[0]}
        print(files.json_text(output.stamped(figures | efficiency | settings)), end="")
    else:
        _print_one(problems[0], solutions[0]) if len(solutions) == 1 else _print_many(solutions)
        print(*(_UNITS[name].format(value) for name, value in efficiency.items()), sep="\n")
    if destination:
        with destination.writing() as new:
            write_solutions(
                new, kind, problems, columns_of(numbers, problems, solutions, tolerance)
            )
            output.write_json(new / SETTINGS, output.stamped(settings))
        note(f"Wrote {', '.join(names)} and {SETTINGS} to {out}")
