"""A comparison as terminal tables, CSV, LaTeX and JSON."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from swipt_experiments.console import output
from swipt_experiments.console.terminal import percent, print_table
from swipt_gym.internal import task_of

FILES = ("results.json", "results.csv", "results.tex")


def _interval(ends: Sequence[float], scale: float = 100, sign: str = "") -> str:
    return (
        "n/a"
        if math.isnan(ends[0])
        else "{:{s}.2f} to {:{s}.2f}".format(*(scale * e for e in ends), s=sign)
    )


def yardstick_name(env_options: dict[str, Any]) -> str:
    return task_of(env_options).labels.bound


def _main_table(record: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    figure = task_of(record["env_options"]).labels.headline
    header = ["Policy", "Share", "95% interval", figure.title(), "Rate", "Demands met", "Decision"]
    return header, [
        [
            result["policy"],
            percent(result["share"]),
            _interval(result["share_interval"]),
            f"{result[figure]:.2f}",
            f"{result['rate']:.2f}",
            percent(result["demands_met_fraction"], 1),
            f"{result['decision_time_s'] * 1e6:,.0f} µs",
        ]
        for result in record["results"]
    ]


def print_scores(record: dict[str, Any]) -> None:
    feasible = percent(record["results"][0]["feasible_fraction"], 1)
    played = f"{record['episodes']} test episodes, {feasible} of slots feasible"
    print_table(f"Share of {yardstick_name(record['env_options'])}: {played}", *_main_table(record))


def print_details(record: dict[str, Any]) -> None:
    if differences := record["differences"]:
        header = ("Policy", "Share (points)", "95% interval", "Reward", "95% interval")
        rows = [
            (
                row["policy"],
                f"{100 * row['share']:+.2f}",
                _interval(row["share_interval"], sign="+"),
                f"{row['reward']:+.2f}",
                _interval(row["reward_interval"], 1, "+"),
            )
            for row in differences
        ]
        print_table(f"Paired differences from {differences[0]['against']}", header, rows)
    if spreads := record["spreads"]:
        statistics = ("mean", "std", "min", "max")
        lines = [
            [", ".join(row["policies"]), *(percent(row[s]) for s in statistics)] for row in spreads
        ]
        print_table("Share over training seeds", ("Policies", *map(str.title, statistics)), lines)
    receivers = [
        (
            result["policy"],
            "  ".join(f"{rate:.2f}" for rate in result["ir_rates"]),
            f"{result['fairness']:.3f}",
            "  ".join(map(percent, result["shortfall"])),
        )
        for result in record["results"]
    ]
    print_table(
        "Receivers", ("Policy", "Rate per IR", "Jain's index", "Shortfall per ER"), receivers
    )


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
    output.write_latex(folder / FILES[2], *_main_table(record))
