"""A comparison as terminal tables, CSV, LaTeX and JSON."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from swipt_experiments.console import output
from swipt_experiments.console.terminal import TextTable, percent, print_table
from swipt_gym.internal import task_of

FILES = ("results.json", "results.csv", "results.tex")


def _interval(ends: Sequence[float], scale: float = 100, sign: str = "") -> str:
    return (
        "n/a"
        if math.isnan(ends[0])
        else "{:{s}.2f} to {:{s}.2f}".format(*(scale * e for e in ends), s=sign)
    )


def _task_figure(name: str, row: dict[str, Any]) -> str:
    return percent(row[name], 1)


def _main_table(record: dict[str, Any]) -> TextTable:
    labels = task_of(record["env_options"]).labels
    columns: dict[str, Callable[[dict[str, Any]], str]] = {
        "Policy": lambda row: row["policy"],
        f"Share ({labels.counted})": lambda row: percent(row["share"]),
        "95% interval": lambda row: _interval(row["share_interval"]),
        f"Demands met ({labels.counted})": lambda row: percent(row["demands_met_fraction"], 1),
        f"{labels.headline.title()} (all slots)": lambda row: f"{row[labels.headline]:.2f}",
        "Weighted rate (all slots)": lambda row: f"{row['rate']:.2f}",
        "Decision": lambda row: f"{row['decision_time_s'] * 1e6:,.0f} µs",
    }
    for name, heading in task_of(record["env_options"]).figures.items():
        columns[heading] = partial(_task_figure, name)
    feasible = percent(record["results"][0]["feasible_fraction"], 1)
    played = f"{record['episodes']} test episodes, {feasible} of slots feasible"
    rows = [[cell(result) for cell in columns.values()] for result in record["results"]]
    return TextTable(f"Share of {labels.bound}: {played}", list(columns), rows)


def _causal_tables(record: dict[str, Any]) -> list[TextTable]:
    """One, or none if no causal bound was asked for."""
    first, rows = record["results"][0], []
    if math.isnan(first["causal_bound"]):
        return []
    for result, paired in zip(record["results"], [None, *record["differences"]], strict=True):
        lead = ["", ""]
        if paired:
            lead = [
                f"{paired['expected_reward']:+.2f}",
                _interval(paired["expected_reward_interval"], 1, "+"),
            ]
        share = percent(result["causal_share"]), _interval(result["causal_share_interval"])
        rows.append([result["policy"], *share, f"{result['expected_reward']:.2f}", *lead])
    bound = f"{first['causal_bound']:.2f} a slot ({_interval(first['causal_bound_interval'], 1)})"
    header = [
        "Policy",
        "Causal share (all slots)",
        "95% interval",
        "Expected reward (all slots)",
        "Less the first's",
        "95% interval",
    ]
    return [TextTable(f"Share of the most that any policy can expect: {bound}", header, rows)]


def _differences_tables(record: dict[str, Any]) -> list[TextTable]:
    """One, or none if there is only one policy."""
    counted = task_of(record["env_options"]).labels.counted
    header = [
        "Policy",
        f"Share points ({counted})",
        "95% interval",
        "Reward (all slots)",
        "95% interval",
    ]
    rows = [
        [
            row["policy"],
            f"{100 * row['share']:+.2f}",
            _interval(row["share_interval"], sign="+"),
            f"{row['reward']:+.2f}",
            _interval(row["reward_interval"], 1, "+"),
        ]
        for row in record["differences"]
    ]
    title = f"Paired differences from {record['results'][0]['policy']}"
    return [TextTable(title, header, rows)] if rows else []


def _receivers_table(record: dict[str, Any]) -> TextTable:
    has_spacing = not math.isnan(record["results"][0]["throughput_mbps"])
    header = [
        "Policy",
        "Rate per IR",
        *["Mbit/s"] * has_spacing,
        "Rate per watt",
        "Jain's index",
        "Shortfall per ER",
    ]
    rows = [
        [
            result["policy"],
            "  ".join(f"{rate:.2f}" for rate in result["ir_rates"]),
            *[f"{result['throughput_mbps']:.4g}"] * has_spacing,
            f"{result['rate_per_watt']:.4g}",
            f"{result['fairness']:.3f}",
            "  ".join(map(percent, result["shortfall"])),
        ]
        for result in record["results"]
    ]
    counted = task_of(record["env_options"]).labels.counted
    return TextTable(
        f"Receivers: unweighted rates over all slots, shortfalls over {counted}", header, rows
    )


def print_scores(record: dict[str, Any]) -> None:
    for table in (*_causal_tables(record), _main_table(record)):
        print_table(*table)


def print_details(record: dict[str, Any]) -> None:
    for table in _differences_tables(record):
        print_table(*table)
    if spreads := record["spreads"]:
        statistics = ("mean", "std", "min", "max")
        lines = [
            [", ".join(row["policies"]), *(percent(row[s]) for s in statistics)] for row in spreads
        ]
        print_table("Share over training seeds", ("Policies", *map(str.title, statistics)), lines)
    print_table(*_receivers_table(record))


def flat_figures(figures: dict[str, Any]) -> dict[str, Any]:
    """Figures with one number to a column."""
    flat: dict[str, Any] = {}
    for name, value in figures.items():
        if name.endswith("_interval"):
            flat |= {f"{name[:-9]}_low": value[0], f"{name[:-9]}_high": value[1]}
        elif name in ("ir_rates", "shortfall"):
            flat |= {f"{name}_{index}": item for index, item in enumerate(value)}
        elif name != "training":
            flat[name] = value
    return flat


def write_reports(folder: Path, record: dict[str, Any]) -> None:
    rows = []
    differences: list[dict[str, Any]] = [{}, *record["differences"]]
    for result, difference in zip(record["results"], differences, strict=True):
        paired = {
            f"difference_{k}": v for k, v in flat_figures(difference).items() if k != "policy"
        }
        rows.append(flat_figures(result) | {k: record[k] for k in ("episodes", "seed")} | paired)
    header = list(rows[-1])
    output.write_json(folder / FILES[0], record)
    output.write_csv(folder / FILES[1], header, ([row.get(k) for k in header] for row in rows))
    output.write_latex(
        folder / FILES[2],
        [*_causal_tables(record), _main_table(record), *_differences_tables(record)],
    )
