"""Plays policies on each scenario of a task's suite, and reports their shares."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from swipt_experiments.comparison.contenders import Contender, Word, load_contender
from swipt_experiments.comparison.grid import Scoring, scorer
from swipt_experiments.comparison.reports import OVER_SEEDS
from swipt_experiments.comparison.seeds import methods_of, over_seeds
from swipt_experiments.console import output
from swipt_experiments.console.env_tables import fix_setting
from swipt_experiments.console.terminal import TextTable, note, progress_bar
from swipt_gym import InputError
from swipt_gym.internal import (
    CAUSAL_BOUND,
    SUITE_VERSION,
    checks,
    literal,
    mix_named,
    suite_of,
    to_json,
)

SUITE_FILES = tuple(f"suite.{suffix}" for suffix in ("json", "csv", "tex", "png", "pdf"))
_UNFIT = {"share": math.nan, "low": math.nan, "high": math.nan, "reward": math.nan}


def _summaries(rows: list[dict[str, Any]]) -> dict[str, dict[str, float]]:
    """The scenarios have seeds of their own, so their errors add as independent ones."""
    shares, lows, highs = (
        np.array([row[name] for row in rows]) for name in ("share", "low", "high")
    )
    mean, (below, above) = (
        shares.mean(),
        np.linalg.norm([lows - shares, highs - shares], axis=1) / len(rows),
    )
    return {
        "mean": {"share": mean, "low": mean - below, "high": mean + above},
        "worst": {"share": shares.min(), "low": lows.min(), "high": highs.min()},
    }


def _over_seeds(seeds: list[dict[str, Any]]) -> dict[str, Any]:
    """A method's result, in the form of each seed's."""

    def row_of(rows: list[dict[str, Any]]) -> dict[str, Any]:
        own = [{"share": row["share"], "share_interval": (row["low"], row["high"])} for row in rows]
        share, (low, high) = over_seeds(own).values()
        unfit = {name: row[name] for row in rows for name in row.keys() & {"does_not_fit"}}
        return {"share": share, "low": low, "high": high} | unfit

    scenarios = seeds[0]["scenarios"]
    return {
        "bound_name": seeds[0]["bound_name"],
        "scenarios": {
            name: row_of([one["scenarios"][name] for one in seeds]) for name in scenarios
        },
        **{name: row_of([one[name] for one in seeds]) for name in ("mean", "worst")},
    }


def play_suite(
    words: list[Word],
    task: str,
    asked: dict[str, Any],
    how: Scoring,
    trust_pickle: bool,
) -> dict[str, Any]:
    scenarios, own = suite_of(task), mix_named(task).suite
    assert own is not None
    episodes, seed = how.episodes or own.episodes, how.seed
    results: list[dict[str, Any]] = [{"policy": w.label or w.text, "scenarios": {}} for w in words]
    contenders = [Contender(result["policy"], None) for result in results]
    with progress_bar("Playing the suite", len(scenarios) * len(words) * episodes) as advance:
        for number, (name, scenario) in enumerate(scenarios.items()):
            setting = fix_setting({"task": task, "scenario": scenario})
            here = how._replace(episodes=episodes, seed=seed * len(scenarios) + number)
            score = scorer(setting, here, advance)
            for index, (word, result) in enumerate(zip(words, results, strict=True)):
                try:
                    contenders[index] = load_contender(word, setting, asked, trust_pickle)
                    found = score(contenders[index])
                except InputError as error:
                    if not isinstance(error, checks.UnfitError):
                        raise InputError(f"{word.text} fails on {name}: {error}") from None
                    note(f"{word.text} does not fit {name}: {error}")
                    result["scenarios"][name] = _UNFIT | {"does_not_fit": str(error)}
                    continue
                is_causal = found.bound_name == CAUSAL_BOUND
                reward = found.expected_reward if is_causal else found.reward
                figures = found.share, *found.share_interval, reward
                result["bound_name"] = found.bound_name
                result["scenarios"][name] = dict(zip(_UNFIT, figures, strict=True))
    for result in results:
        rows = list(result["scenarios"].values())
        if all("does_not_fit" in row for row in rows):
            raise InputError(
                f"{result['policy']} fits no scenario of the suite. {rows[0]['does_not_fit']}"
            )
        result |= _summaries(rows)
    methods = [
        {"policy": method.caption, **_over_seeds([results[index] for index in method.members])}
        for method in methods_of(contenders, [result["policy"] for result in results])
    ]
    settings = {
        "methods": methods,
        "suite_version": SUITE_VERSION,
        "task": task,
        "causal": any(result["bound_name"] == CAUSAL_BOUND for result in results),
        "episodes": episodes,
    }
    return output.stamped(
        {"results": results, **settings, "seed": seed, "scenarios": to_json(scenarios)}
    )


def _by_row(result: dict[str, Any]) -> dict[str, Any]:
    rows: dict[str, Any] = result["scenarios"]
    return rows | {"mean": result["mean"], "worst": result["worst"]}


def _share_cell(row: dict[str, Any]) -> str:
    if math.isnan(row["share"]):
        return "does not fit" if "does_not_fit" in row else "n/a"
    return "{:.2f} ({:.2f} to {:.2f})".format(
        *(100 * row[name] for name in ("share", "low", "high"))
    )


def _title(record: dict[str, Any]) -> str:
    bound = CAUSAL_BOUND if record["causal"] else record["results"][0]["bound_name"]
    has_seeds = len(record["methods"]) < len(record["results"])
    suite = f"Suite {record['suite_version']}, {record['task']} task"
    return f"{suite}: share (%) of {bound}, with 95% intervals" + f"; {OVER_SEEDS}" * has_seeds


def _captions(record: dict[str, Any]) -> list[str]:
    return [
        result["policy"]
        + " (against foresight)" * (record["causal"] and result["bound_name"] != CAUSAL_BOUND)
        for result in record["methods"]
    ]


def suite_table(record: dict[str, Any]) -> TextTable:
    columns = [_by_row(result) for result in record["methods"]]
    rows = [[name, *(_share_cell(column[name]) for column in columns)] for name in columns[0]]
    return TextTable(_title(record), ["Scenario", *_captions(record)], rows)


def _suite_figure(record: dict[str, Any]) -> Any:
    from matplotlib.figure import Figure

    results = record["methods"]
    names = list(_by_row(results[0]))
    figure = Figure(
        figsize=(8.5, 1.5 + len(names) * (0.25 + 0.07 * len(results))), layout="constrained"
    )
    axes, marks = figure.subplots(), []
    for index, result in enumerate(results):
        share, low, high = (
            100 * np.array([row[key] for row in _by_row(result).values()])
            for key in ("share", "low", "high")
        )
        places = np.arange(len(names)) + 0.7 * ((index + 0.5) / len(results) - 0.5)
        marks += axes.plot(share, places, "os^Dv"[index % 5], markersize=5)
        axes.hlines(places, low, high, color=marks[-1].get_color())
    axes.axhline(len(names) - 2.5, color="0.6", linewidth=0.8)
    axes.set_yticks(range(len(names)), names)
    axes.set(
        xlabel=_title(record).replace(": ", ":\n").replace("; ", "\n"),
        ylim=(len(names) - 0.5, -0.5),
    )
    axes.grid(axis="x", alpha=0.3)
    figure.legend(
        marks,
        [literal(caption) for caption in _captions(record)],
        loc="outside right upper",
        frameon=False,
    )
    return figure


def write_suite(folder: Path, record: dict[str, Any]) -> None:
    output.write_json(folder / SUITE_FILES[0], record)
    columns = (*_UNFIT, "does_not_fit")
    rows = (
        [result["policy"], name, *(row.get(column) for column in columns)]
        for result in record["results"]
        for name, row in _by_row(result).items()
    )
    output.write_csv(folder / SUITE_FILES[1], ["policy", "scenario", *columns], rows)
    output.write_latex(folder / SUITE_FILES[2], [suite_table(record)])
    for name in SUITE_FILES[3:]:
        output.write_figure(folder / name, _suite_figure(record))
