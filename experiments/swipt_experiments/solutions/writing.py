"""Writes solutions as CSV, NumPy or MATLAB files."""

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_experiments.console import output
from swipt_gym import BeamProblem, Problem, Solution, SplitProblem
from swipt_gym.internal import arguments_of, files, matched_problem

FILES = {
    "csv": ("solutions.csv", "allocations.csv"),
    "npz": ("solutions.npz",),
    "mat": ("solutions.mat",),
}
CERTIFICATES = "certificates.jsonl"  # beside CSV files, which cannot hold them
FIGURES = ("status", "rate", "reward", "upper_bound", "dual_bound", "gap", "nodes", "budget_price")
ENERGY_EFFICIENCY = "energy_efficiency"  # as `efficiency` is the harvesters'
LATER_FIGURES = ("max_demand_fraction", "stop_reason", ENERGY_EFFICIENCY)  # a table's last columns
SPLIT, WHOLE_GAINS = "split", "gains"  # with splitting receivers
SETTINGS = "settings.json"
ALLOCATION = ("assignment", "power_w", "an_share")
GAINS = ("ir_gains", "er_gains")  # those along any beams, or at any splits
# With several antennas, each of these is stored as two real arrays, as JSON has no complex numbers.
CHANNELS, PARTS = ("ir_channels", "er_channels"), ("real", "imag")
BEAMS = tuple(f"beams_{part}" for part in PARTS)
# The JSON in `terms` has these too. They also stand alone, for programs that do not parse it.
PLAIN_TERMS = (
    "noise_power_w",
    "total_power_w",
    "peak_power_w",
    "weights",
    "demand_w",
    "efficiency",
    "penalty",
    "eavesdroppers",
)


def demand_fraction(solution: Solution) -> float:
    """How much of the demands can be met; NaN where all of them can."""
    return solution.infeasibility.max_demand_fraction if solution.infeasibility else math.nan


def _parts(name: str, values: Any) -> dict[str, NDArray[Any]]:
    return {f"{name}_{part}": getattr(np.asarray(values), part) for part in PARTS}


def solution_record(solution: Solution) -> dict[str, Any]:
    names = (*FIGURES, "demand_prices", "stop_reason")
    figures = {name: getattr(solution, name) for name in names}
    allocation = {name: getattr(solution.allocation, name) for name in ALLOCATION}
    if solution.allocation.beams is not None:
        allocation |= _parts("beams", solution.allocation.beams)
    if solution.allocation.split is not None:
        allocation[SPLIT] = solution.allocation.split
    if not math.isnan(solution.efficiency):
        figures[ENERGY_EFFICIENCY] = solution.efficiency
    proof = solution.infeasibility and dataclasses.asdict(solution.infeasibility)
    return figures | {"allocation": allocation, "infeasibility": proof}


def _terms_text(problem: Problem) -> str:
    terms = {name: value for name, value in arguments_of(problem).items() if name not in GAINS}
    return json.dumps(files.plain(terms))


def columns_of(
    slots: range, problems: list[Any], solutions: list[Solution], tolerance: float
) -> dict[str, NDArray[Any]]:
    """One array for each field, with the slots first."""
    columns = {"slot": np.array(slots)}
    for name in (*FIGURES, "demand_prices", "stop_reason"):
        columns[name] = np.array([getattr(one, name) for one in solutions])
    for name in ALLOCATION:
        columns[name] = np.array([getattr(one.allocation, name) for one in solutions])
    columns["max_demand_fraction"] = np.array([demand_fraction(one) for one in solutions])
    if isinstance(problems[0], BeamProblem):
        beams = [one.allocation.beams for one in solutions]
        columns |= _parts("beams", beams)
        for name in CHANNELS:
            columns |= _parts(name, [getattr(problem, name) for problem in problems])
        problems = [problem.along(own) for problem, own in zip(problems, beams, strict=True)]
    if isinstance(problems[0], SplitProblem):
        columns[SPLIT] = np.array([one.allocation.split for one in solutions])
        columns[WHOLE_GAINS] = np.array([problem.gains for problem in problems])
        problems = list(map(SplitProblem.at, problems, columns[SPLIT]))
    if not math.isnan(solutions[0].efficiency):
        columns[ENERGY_EFFICIENCY] = np.array([one.efficiency for one in solutions])
    for name in GAINS:
        columns[name] = np.array([getattr(problem, name) for problem in problems])
    columns["terms"] = np.array([_terms_text(problem) for problem in problems])
    if proofs := [one.certificate.to_json() for one in solutions if one.certificate]:
        columns["certificate"] = np.array(proofs, object)
        # With these a file can be checked alone: what "optimal" means, and whether a slot is lost.
        columns["tolerance"] = np.full(len(slots), tolerance)
        columns["slot_count"] = np.full(len(slots), len(slots))
    return columns


def tables_of(columns: Mapping[str, Any]) -> dict[str, tuple[list[str], Iterable[Sequence[Any]]]]:
    """The header and the rows of each CSV file, by its name."""
    prices = {f"demand_price_{j}": column for j, column in enumerate(columns["demand_prices"].T)}
    table = {name: columns[name] for name in ("slot", *FIGURES)} | prices
    table |= {name: columns[name] for name in LATER_FIGURES if name in columns}
    table |= {f"split_{k}": own for k, own in enumerate(np.transpose(columns.get(SPLIT, [])))}
    each = {name: columns[name] for name in ALLOCATION}
    for part, name in zip(PARTS, BEAMS, strict=True):
        for beam, m in np.ndindex(columns[name].shape[2:]) if name in columns else ():
            each[f"{('data', 'energy')[beam]}_beam_{m}_{part}"] = columns[name][:, :, beam, m]
    entries = (
        [slot, n, *entry]
        for row, slot in enumerate(columns["slot"])
        for n, entry in enumerate(zip(*(column[row] for column in each.values()), strict=True))
    )
    return {
        FILES["csv"][0]: (list(table), zip(*table.values(), strict=True)),
        FILES["csv"][1]: (["slot", "subcarrier", *each], entries),
    }


def _write_lines(path: Path, columns: dict[str, NDArray[Any]]) -> None:
    with files.replacing(path) as file:
        for row in range(len(columns["slot"])):
            record = {name: column[row] for name, column in columns.items()}
            record |= {name: json.loads(record[name]) for name in ("terms", "certificate")}
            line = json.dumps(files.plain({"format_version": output.FORMAT_VERSION, **record}))
            file.write(f"{line}\n".encode())


def _plain_terms(problems: list[Problem]) -> dict[str, NDArray[Any]]:
    plain = [matched_problem(one) for one in problems]
    return {name: np.array([getattr(one, name) for one in plain]) for name in PLAIN_TERMS}


def _for_matlab(arrays: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Texts become cells, and each ER's harvester a struct. All slots share the harvesters."""
    texts = ("status", "stop_reason", "terms", "eavesdroppers")
    cells = {name: arrays[name].astype(object) for name in texts}
    if (given := problem.harvester) is not None:
        harvesters = given if isinstance(given, tuple) else (given,) * problem.n_ers
        cells["harvester"] = np.array([one.to_dict() for one in harvesters], object)
    return arrays | cells


def write_solutions(
    folder: Path, kind: str, problems: list[Problem], columns: dict[str, NDArray[Any]]
) -> None:
    if kind == "csv":
        for name, (header, rows) in tables_of(columns).items():
            output.write_csv(folder / name, header, rows)
        if "certificate" in columns:
            _write_lines(folder / CERTIFICATES, columns)
        return
    arrays: dict[str, Any] = {"format_version": output.FORMAT_VERSION, **columns}
    arrays |= _plain_terms(problems)
    with files.replacing(folder / FILES[kind][0]) as file:
        if kind == "mat":
            from scipy.io import savemat

            savemat(file, _for_matlab(arrays, problems[0]), oned_as="column")
            return
        if "certificate" in columns:  # as lines of one text: an array would pad all to the longest
            arrays["certificate"] = np.array("\n".join(columns["certificate"]).encode())
        np.savez(file, **arrays)
