"""A comparison as terminal tables, CSV, LaTeX and JSON."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from swipt_experiments.console import output
from swipt_experiments.console.terminal import TextTable, percent, print_table
from swipt_gym.internal import CAUSAL_BOUND, CONSTRAINED_BOUND, task_of

FILES = ("results.json", "results.csv", "results.tex")
OVER_SEEDS = "the intervals include the spread over seeds"
Columns = dict[str, Callable[[dict[str, Any]], str]]  # each heading, and its cell for a result


def shown_interval(ends: Sequence[float], scale: float = 100, sign: str = "") -> str:
    return (
        "n/a"
        if math.isnan(ends[0])
        else "{:{s}.2f} to {:{s}.2f}".format(*(scale * e for e in ends), s=sign)
    )


def _task_figure(name: str, row: dict[str, Any]) -> str:
    return percent(row[name], 1)


def task_in_words(setting: dict[str, Any], without: str = "") -> str:
    """The task with its options, or nothing for one that has none."""
    own = [f"{name}={setting[name]}" for name in task_of(setting).options if name != without]
    return f" of {setting['task']} ({', '.join(own)})" if own else ""


def met_columns(setting: dict[str, Any]) -> Columns:
    """How often the demands were met, and the task's own fractions."""
    mix = task_of(setting)
    names = {"demands_met_fraction": f"Demands met ({mix.labels.counted})"} | mix.figures
    return {heading: partial(_task_figure, name) for name, heading in names.items()}


def _played(record: dict[str, Any]) -> str:
    feasible = percent(record["results"][0]["feasible_fraction"], 1)
    played = f"{record['episodes']} test episodes{task_in_words(record['env_options'])}"
    has_seeds = any(row["seeds"] > 1 for row in record["methods"])
    return f"{played}, {feasible} of slots feasible" + f"; {OVER_SEEDS}" * has_seeds


def _closing_columns(record: dict[str, Any]) -> Columns:
    columns: Columns = {
        "Weighted rate (all slots)": lambda row: f"{row['rate']:.2f}",
        "Time (per decision)": lambda row: f"{row['decision_time_s'] * 1e6:,.0f} µs",
    }
    for name, heading in task_of(record["env_options"]).figures.items():
        columns[heading] = partial(_task_figure, name)
    return columns


def _demands_met_column(record: dict[str, Any]) -> Columns:
    counted = task_of(record["env_options"]).labels.counted
    return {f"Demands met ({counted})": lambda row: percent(row["demands_met_fraction"], 1)}


def _table_of(
    title: str, columns: Columns, rows: list[dict[str, Any]], captions: list[str]
) -> TextTable:
    cells = [
        [caption, *(cell(row) for cell in columns.values())]
        for caption, row in zip(captions, rows, strict=True)
    ]
    return TextTable(title, ["Policy", *columns], cells)


def _plain_table(record: dict[str, Any], captions: list[str]) -> TextTable:
    labels = task_of(record["env_options"]).labels
    heading, headline = f"{labels.headline.title()} (all slots)", labels.headline
    if labels.is_ratio:
        heading, headline = f"{labels.reward} ({labels.unit}, {labels.counted})", "counted_reward"
    columns: Columns = {
        f"Share ({labels.counted})": lambda row: percent(row["share"]),
        "95% interval": lambda row: shown_interval(row["share_interval"]),
        **_demands_met_column(record),
        heading: lambda row: f"{row[headline]:.2f}",
        **_closing_columns(record),
    }
    title = f"Share of {labels.bound}: {_played(record)}"
    return _table_of(title, columns, record["methods"], captions)


def limit_columns(setting: dict[str, Any]) -> Columns:
    """What stands beside a share of the constrained optimum."""
    units = "feasible episodes" if task_of(setting).has_state else "feasible slots"
    return {
        "Rate share (limits met or not)": lambda row: percent(row["rate_share"]),
        f"Limits met ({units})": lambda row: percent(row["limits_met_fraction"], 1),
        "Cost per slot (before repair)": lambda row: f"{row['cost']:.3f}",
    }


def _constrained_table(record: dict[str, Any], captions: list[str]) -> TextTable:
    columns: Columns = {
        "Share (a miss earns 0)": lambda row: percent(row["share"]),
        "95% interval": lambda row: shown_interval(row["share_interval"]),
        **limit_columns(record["env_options"]),
        **_closing_columns(record),
    }
    title = f"Share of {CONSTRAINED_BOUND}: {_played(record)}"
    return _table_of(title, columns, record["methods"], captions)


def _is_constrained(record: dict[str, Any]) -> bool:
    return bool(record["results"][0]["bound_name"] == CONSTRAINED_BOUND)


def _counted(record: dict[str, Any]) -> str:
    mix = task_of(record["env_options"])
    return "feasible episodes" if mix.has_state and _is_constrained(record) else mix.labels.counted


def _lead_cell(row: dict[str, Any]) -> str:
    if not (paired := row["paired"]):
        return ""
    interval = shown_interval(paired["expected_reward_interval"], 1, "+")
    return f"{paired['expected_reward']:+.2f} ({interval})"


def _causal_table(record: dict[str, Any], captions: list[str]) -> TextTable:
    first, differences = record["results"][0], [None, *record["method_differences"]]
    columns: Columns = {
        "Share (all slots)": lambda row: percent(row["share"]),
        "95% interval": lambda row: shown_interval(row["share_interval"]),
        "Expected reward (all slots)": lambda row: f"{row['expected_reward']:.2f}",
        **(
            {"Reward less the first's (paired, 95% interval)": _lead_cell}
            if differences[1:]
            else {}
        ),
        **_demands_met_column(record),
        **_closing_columns(record),
    }
    rows = [row | {"paired": one} for row, one in zip(record["methods"], differences, strict=True)]
    ends = shown_interval(first["causal_bound_interval"], 1)
    title = (
        f"Share of {CAUSAL_BOUND}, which is {first['causal_bound']:.2f} a slot ({ends}): "
        f"{_played(record)}"
    )
    return _table_of(title, columns, rows, captions)


def _is_causal(record: dict[str, Any]) -> bool:
    return any(result["bound_name"] == CAUSAL_BOUND for result in record["results"])


def _main_table(record: dict[str, Any], captions: list[str]) -> TextTable:
    if _is_constrained(record):
        return _constrained_table(record, captions)
    return (_causal_table if _is_causal(record) else _plain_table)(record, captions)


def _differences_tables(record: dict[str, Any]) -> list[TextTable]:
    """One, or none if there is only one policy, or if the causal table holds the differences."""
    header = [
        "Policy",
        f"Share points ({_counted(record)})",
        "95% interval",
        f"{task_of(record['env_options']).labels.reward} (all slots)",
        "95% interval",
    ]
    rows = [
        [
            row["policy"],
            f"{100 * row['share']:+.2f}",
            shown_interval(row["share_interval"], sign="+"),
            f"{row['reward']:+.2f}",
            shown_interval(row["reward_interval"], 1, "+"),
        ]
        for row in record["method_differences"]
    ]
    title = f"Paired differences from {record['methods'][0]['policy']}"
    return [TextTable(title, header, rows)] if rows and not _is_causal(record) else []


def _receivers_table(record: dict[str, Any]) -> TextTable:
    has_spacing = not math.isnan(record["results"][0]["throughput_mbps"])
    header = [
        "Policy",
        "Rate per IR",
        *["Mbit/s"] * has_spacing,
        "Rate per watt sent",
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
        for result in record["methods"]
    ]
    title = f"Receivers: unweighted rates over all slots, shortfalls over {_counted(record)}"
    return TextTable(title, header, rows)


def print_scores(record: dict[str, Any], captions: list[str]) -> None:
    print_table(*_main_table(record, captions))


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


def write_reports(folder: Path, record: dict[str, Any], captions: list[str]) -> None:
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
        folder / FILES[2], [_main_table(record, captions), *_differences_tables(record)]
    )
