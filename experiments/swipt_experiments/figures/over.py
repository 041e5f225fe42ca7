"""`evaluate --over`: policies played along one field, as a table and as curves."""

import math
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from swipt_experiments.comparison.contenders import Word, load_contender, setting_for
from swipt_experiments.comparison.grid import Scoring, grid_points, scorer
from swipt_experiments.comparison.paired import Comparison, figures_of
from swipt_experiments.comparison.plots import in_lines
from swipt_experiments.comparison.reports import (
    OVER_SEEDS,
    flat_figures,
    limit_columns,
    met_columns,
    shown_interval,
    task_in_words,
)
from swipt_experiments.comparison.seeds import over_seeds
from swipt_experiments.console import output
from swipt_experiments.console.flags import parse_assignments
from swipt_experiments.console.terminal import TextTable, percent, progress_bar
from swipt_experiments.figures.paper import Point
from swipt_gym import Evaluation, InputError
from swipt_gym.internal import (
    CAUSAL_BOUND,
    CONSTRAINED_BOUND,
    FIELDS,
    FIXED_DISTANCES,
    bound_name,
    check_can_vary,
    checks,
    literal,
    read_options,
    slot_interval,
    task_of,
    to_json,
)

OVER_FILES = tuple(f"over.{suffix}" for suffix in ("json", "csv", "tex", "png", "pdf"))
_MOST_VALUES = 100
_BOUND, _COUNTED = "the bound", "counted_"
_PENALTIES = ("penalty", "rate_penalty")
_SIZES = ("n_subcarriers", "n_irs", "n_ers", "n_antennas", "episode_length")  # fixed within an env
_AXIS_LABELS = {
    "demand_uw": "Demand per ER (µW)",
    "total_power_dbm": "Power budget (dBm)",
    "peak_power_dbm": "Peak power per subcarrier (dBm)",
    "noise_power_dbm": "Noise power per subcarrier (dBm)",
    "n_subcarriers": "Subcarriers",
    "n_irs": "Information receivers",
    "n_ers": "Energy receivers",
    "n_antennas": "Antennas",
    "fading_correlation": "Fading correlation from slot to slot",
    "delay": "Delay of the known channels (slots)",
    "csi_error": "Estimation noise (fraction of the known channels' power)",
    "battery_slots": "Battery capacity (slots of demand)",
    "min_rate": "Minimum rate per IR (bit/s/Hz)",
}


class Axis(NamedTuple):
    field: str
    values: list[Any]

    @classmethod
    def parse(cls, text: str) -> "Axis":
        if not all(part.strip() for part in text.partition("=")):
            raise InputError(f"--over takes FIELD=a,b,c, such as demand_uw=40,80, got {text!r}.")
        ((field, given),) = parse_assignments("--over", [text]).items()
        if isinstance(given, str):  # bare words, or numbers such as .5, are not TOML
            items = [f"{field}={word}" for word in given.split(",")]
            given = [parse_assignments("--over", [item])[field] for item in items]
        values = given if isinstance(given, list) else [given]
        checks.integer("The number of values for --over", len(values), 2, _MOST_VALUES)
        if repeated := [value for at, value in enumerate(values) if value in values[:at]]:
            raise InputError(f"--over lists {field}={repeated[0]} twice.")
        return cls(field, values)

    @property
    def label(self) -> str:
        return _AXIS_LABELS.get(self.field, self.field)

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(one, int | float) and math.isfinite(one) for one in self.values)


def _check_takes_effect(field: str, setting: dict[str, Any]) -> None:
    if field in setting["vary"]:
        raise InputError(f"each episode draws its own {field}, as vary asks.")
    if setting.get(FIXED_DISTANCES.get(field, "")) is not None:
        raise InputError(f"it would change nothing, as {FIXED_DISTANCES[field]} is set.")
    if field in FIELDS and field not in _SIZES:
        check_can_vary(field, setting["channels"])


def plan_points(
    axis: Axis,
    words: list[Word],
    given: dict[str, Any],
    asked: dict[str, Any],
    how: Scoring,
    trust_pickle: bool,
) -> list[Comparison]:
    """A comparison for each value, with no results yet. So a bad value is refused at once."""
    if axis.field in given:
        raise InputError(f"--over sets {axis.field}, so do not also give it a single value.")

    def setting_with(changes: dict[str, Any]) -> dict[str, Any]:
        return setting_for(words, given | changes, for_training=False)

    points, planned = grid_points({axis.field: axis.values}, setting_with, "At "), []
    episodes = how.episodes_in(points[0].setting)
    for label, _, setting in points:
        with checks.prefixed(f"At {label}: "):
            _check_takes_effect(axis.field, setting)
            contenders = [load_contender(word, setting, asked, trust_pickle) for word in words]
        planned.append(Comparison(contenders, [], setting, episodes, how.seed))
    return planned


def play_points(axis: Axis, planned: list[Comparison], how: Scoring) -> list[Comparison]:
    """All values have one seed, so that the curves are smooth and the points are paired."""
    contenders, episodes = planned[0].contenders, planned[0].episodes
    total, played = len(planned) * len(contenders) * episodes, []
    # All points have one kind of bound, also where the causal one is no tighter, as at delay=0.
    # Along a penalty that is the bound on the reward, of which 0 is one more value.
    bounds = {bound_name(read_options(**point.setting), how.causal) for point in planned}
    constrained = CONSTRAINED_BOUND in bounds and not (axis.field in _PENALTIES and len(bounds) > 1)
    causal = True if CAUSAL_BOUND in bounds and not constrained else how.causal
    how = how._replace(causal=causal, constrained=constrained)
    with progress_bar(f"Evaluating over {axis.field}", total) as advance:
        for value, point in zip(axis.values, planned, strict=True):
            score = scorer(point.setting, how._replace(episodes=episodes), advance)
            with checks.prefixed(f"At {axis.field}={value}: "):
                played.append(replace(point, results=list(map(score, point.contenders))))
    return played


def _means_per_slot(result: Evaluation, names: list[str], episodes: int) -> dict[str, Any]:
    """Each with its 95% interval. A name that begins with `counted_` is over the counted slots."""
    slots: Any = result.slots.reshape(episodes, -1)
    figures: dict[str, Any] = {}
    for name in names:
        weights = 1.0 * slots.counted if name.startswith(_COUNTED) else np.ones(slots.shape)
        values = weights * slots[name.removeprefix(_COUNTED)]
        figures[name], figures[f"{name}_interval"] = math.nan, (math.nan, math.nan)
        if weights.any():
            figures[name] = float(values.sum() / weights.sum())
            figures[f"{name}_interval"] = slot_interval(values, weights, slots.recorded_slot)
    return figures


def _is_ratio(points: list[Comparison]) -> bool:
    return task_of(points[0].setting).labels.is_ratio and not points[0].is_constrained


class _Row(NamedTuple):
    """A method at one value, or the bound there. Each figure comes with its interval's ends."""

    value: Any
    name: str
    reward: tuple[float, float, float]
    share: tuple[float, float, float] | None
    figures: dict[str, Any]


def _is_causal(points: list[Comparison]) -> bool:
    return any(point.is_causal for point in points)


def _with_ends(figures: dict[str, Any], name: str) -> Any:
    return figures[name], *figures[f"{name}_interval"]


def _rows_of(axis: Axis, points: list[Comparison]) -> list[_Row]:
    rows, bound, reward, share = [], "bound", "reward", "share"
    if _is_causal(points):
        bound, reward, share = "causal_bound", "expected_reward", "causal_share"
    if points[0].is_constrained:
        reward = "kept_reward"
    if _is_ratio(points):
        bound, reward = _COUNTED + bound, _COUNTED + reward
    for value, point in zip(axis.values, points, strict=True):
        for caption, method in zip(
            point.captions_with("has foresight"), point.methods, strict=True
        ):
            figures = over_seeds(
                [
                    figures_of(one) | _means_per_slot(one, [reward], point.episodes)
                    for one in point.seeds_of(method)
                ]
            )
            ends = _with_ends(figures, reward), _with_ends(figures, share)
            rows.append(_Row(value, caption, *ends, figures))
        bounds = _means_per_slot(point.results[0], [bound], point.episodes)
        rows.append(_Row(value, _BOUND, _with_ends(bounds, bound), None, figures))
    return rows


class _Words(NamedTuple):
    title: str
    reward: str
    share: str


def _words_for(axis: Axis, points: list[Comparison]) -> _Words:
    point, labels = points[0], task_of(points[0].setting).labels
    episodes = (
        f"{point.episodes} test episodes a point{task_in_words(points[-1].setting, axis.field)}"
    )
    if len(point.methods) < len(point.results):
        episodes += f"; {OVER_SEEDS}"
    if point.is_constrained:
        title = f"Against {CONSTRAINED_BOUND}; {episodes}"
        return _Words(title, f"{labels.reward} (a miss earns 0)", "Share (a miss earns 0)")
    if _is_causal(points):
        title = f"Against {CAUSAL_BOUND}; {episodes}"
        return _Words(title, "Expected reward (all slots)", "Share (all slots)")
    title = f"Against {labels.bound}; {episodes}"
    counted = f"{labels.unit}, {labels.counted}" if labels.is_ratio else "all slots"
    return _Words(title, f"{labels.reward} ({counted})", f"Share ({labels.counted})")


def over_table(axis: Axis, points: list[Comparison]) -> TextTable:
    words, cells = _words_for(axis, points), []
    limits = (limit_columns if points[0].is_constrained else met_columns)(points[0].setting)
    for row in _rows_of(axis, points):
        own = [""] * (2 + len(limits))
        if row.share is not None:
            own = [percent(row.share[0]), shown_interval(row.share[1:])]
            own += [cell(row.figures) for cell in limits.values()]
        reward = f"{row.reward[0]:.2f}".replace("nan", "n/a"), shown_interval(row.reward[1:], 1)
        feasible = percent(row.figures["feasible_fraction"], 1)
        cells.append([row.name, str(row.value), feasible, *reward, *own])
    header = ["Policy", axis.field, "Feasible slots", words.reward, "95% interval"]
    return TextTable(words.title, [*header, words.share, "95% interval", *limits], cells)


def over_record(axis: Axis, points: list[Comparison]) -> dict[str, Any]:
    """Each point is what `evaluate` alone records, and the intervals of the means."""
    records = []
    for value, point in zip(axis.values, points, strict=True):
        record = {k: v for k, v in point.record().items() if k not in output.stamped({})}
        for figures, result in zip(record["results"], point.results, strict=True):
            names = ["reward", "bound", *["expected_reward"] * _is_causal(points)]
            names += ["counted_reward", "counted_bound"] * _is_ratio(points)
            figures |= _means_per_slot(result, names, point.episodes)
        records.append({"value": to_json(value), **record})
    return output.stamped({"field": axis.field, "points": records})


def _over_figure(axis: Axis, points: list[Comparison]) -> Any:
    from matplotlib.figure import Figure

    from swipt_experiments.figures.pictures import draw_categories, draw_curves

    def place(row: _Row) -> float:
        return float(row.value if axis.is_numeric else axis.values.index(row.value))

    rewards, shares, bounds, words = [], [], [], _words_for(axis, points)
    for row in sorted(_rows_of(axis, points), key=place):
        if row.share is None:
            bounds.append((place(row), *row.reward, 100 * row.figures["feasible_fraction"]))
            continue
        rewards.append(Point(row.name, place(row), *row.reward, math.nan))
        mean, low, high = (100 * share for share in row.share)
        shares.append(Point(row.name, place(row), mean, low, high, math.nan))
    figure = Figure(figsize=(8.4, 7.6), layout="constrained")
    upper, lower, bottom = figure.subplots(3, 1, sharex=True, height_ratios=[5, 5, 2])
    draw = draw_curves if axis.is_numeric else draw_categories
    lines = draw(upper, rewards)
    draw(lower, shares)
    xs, means, lows, highs, feasible = np.transpose(bounds)
    black: dict[str, Any] = {"color": "black", "linewidth": 1, "zorder": 1.5}
    lower.axhline(100, **black)
    bottom.plot(xs, feasible, ".-" if axis.is_numeric else ".", **black)
    bottom.set(xlabel=axis.label, ylabel="Feasible\nslots, %", ylim=(-5, 105), yticks=(0, 50, 100))
    bottom.grid(alpha=0.3)
    if axis.is_numeric:
        (lines[_BOUND],) = upper.plot(xs, means, **black)
        upper.fill_between(xs, lows, highs, color="black", alpha=0.07, linewidth=0)
    else:
        lines[_BOUND] = upper.plot(np.add.outer([-0.3, 0.3], xs), [means, means], **black)[0]
        upper.bar(xs, highs - lows, 0.6, lows, color="black", alpha=0.07)
        bottom.set_xticks(xs, [literal(str(value)) for value in axis.values])
    upper.set_ylabel(words.reward.replace(" (", "\n(" if _is_ratio(points) else " per slot\n("))
    if _is_ratio(points) and np.nanmax([*highs, 0]) > 0:  # a penalty per watt would dwarf all else
        upper.set_ylim(0, 1.05 * np.nanmax(highs))
        lower.set_ylim(0, 105)
    lower.set_ylabel(words.share.replace(" (", ", %\n("))
    figure.suptitle(textwrap.fill(literal(f"{words.title}; 95% intervals"), 90), fontsize="medium")
    names = list(map(in_lines, lines))
    figure.legend(lines.values(), names, loc="outside right center", frameon=False)
    return figure


def write_over(folder: Path, axis: Axis, points: list[Comparison], record: dict[str, Any]) -> None:
    rows = [
        {axis.field: value if axis.is_numeric else str(value)} | flat_figures(figures)
        for value, point in zip(axis.values, record["points"], strict=True)
        for figures in point["results"]
    ]
    header = list(dict.fromkeys(name for row in rows for name in row))
    output.write_json(folder / OVER_FILES[0], record)
    output.write_csv(folder / OVER_FILES[1], header, (map(row.get, header) for row in rows))
    output.write_latex(folder / OVER_FILES[2], [over_table(axis, points)])
    figure = _over_figure(axis, points)
    for name in OVER_FILES[3:]:
        output.write_figure(folder / name, figure)
