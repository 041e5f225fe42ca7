"""The pictures that the commands draw."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from swipt_experiments.comparison import Comparison
from swipt_experiments.reports import yardstick_name
from swipt_experiments.terminal import percent, printable
from swipt_gym import Allocation, Problem, score
from swipt_gym.render import draw_powers, power_legend

_STAGE_LABELS = {
    "imitation": "Imitation: gradient steps",
    "reward": "Reward ascent: gradient steps",
    "rl": "RL: env steps",
}


def literal(text: str) -> str:
    """Users' text, which matplotlib would otherwise read as mathematics between dollar signs."""
    return printable(text).replace("$", r"\$")


def _draw_shares(axes: Axes, comparison: Comparison) -> None:
    rows = np.arange(len(comparison.results))
    shares = 100 * np.array([result.share for result in comparison.results])
    ends = 100 * np.array([result.share_interval for result in comparison.results])
    axes.barh(rows, np.nan_to_num(shares), 0.65, color="#8fb4d9")
    axes.hlines(rows, ends[:, 0], ends[:, 1], color="black")
    for row, result in enumerate(comparison.results):
        right = np.nanmax([ends[row, 1], shares[row], 0])
        axes.annotate(
            percent(result.share, 1), (right, row), (4, 0), textcoords="offset points", va="center"
        )
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(rows, [literal(name) for name in comparison.names])
    left = min(axes.get_xlim()[0], 0)
    axes.set(
        xlabel=f"Share of {yardstick_name(comparison.setting)} (%), with 95% intervals",
        xlim=(left, 100 + 0.17 * (100 - left)),
    )
    axes.set_xticks([tick for tick in axes.get_xticks() if left <= tick <= 100])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)


def _draw_regrets(axes: Axes, comparison: Comparison) -> None:
    quantiles, lines = np.linspace(0, 1, 401), []
    by_episode = comparison.setting["task"] == "battery"  # there a slot has no bound of its own
    for index, result in enumerate(comparison.results):
        lost = (result.slots.bound - result.slots.reward).reshape(comparison.episodes, -1)
        regrets = np.quantile(lost.mean(axis=1) if by_episode else lost, quantiles)
        style = ("-", "--", ":")[index // 10 % 3]
        lines += axes.plot(np.maximum(regrets, 1e-3), 100 * quantiles, style)
    axes.legend(
        lines,
        [literal(name) for name in comparison.names],
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    what, unit = ("per slot", "Episodes") if by_episode else ("in a slot", "Slots")
    axes.set(
        xscale="log", xlabel=f"Regret {what} (bit/s/Hz)", ylabel=f"{unit} with at most this (%)"
    )
    axes.grid(alpha=0.3)


def comparison_figure(comparison: Comparison) -> Figure:
    height = max(3.6, 1.2 + 0.36 * len(comparison.results))
    figure = Figure(figsize=(13, height), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_shares(left, comparison)
    _draw_regrets(right, comparison)
    return figure


def demo_figure(comparison: Comparison, problem: Problem, plays: dict[str, Allocation]) -> Figure:
    figure = Figure(figsize=(12.5, 4.8), layout="constrained")
    panels = figure.subplot_mosaic([["shares", name] for name in plays], width_ratios=[1, 1.2])
    _draw_shares(panels["shares"], comparison)
    first, *_, last = (panels[name] for name in plays)
    first.sharey(last)
    for name, allocation in plays.items():
        title = f"{name} on one test slot: reward {score(problem, allocation).reward:.1f}"
        draw_powers(panels[name], allocation, title)
    last.set_xlabel("Subcarrier")
    legend = power_legend(problem.n_irs)
    figure.legend(handles=legend, loc="outside upper right", ncols=10, frameon=False)
    return figure


def learning_curve(history: Sequence[Any]) -> Figure:
    stages = list(dict.fromkeys(point.stage for point in history))
    has_share = not np.isnan(history[0].share)
    figure = Figure(figsize=(2.5 + 3.5 * len(stages), 3.8), layout="constrained")
    panels = figure.subplots(1, len(stages), sharey=True, squeeze=False)[0]
    for axes, stage in zip(panels, stages, strict=True):
        points = [point for point in history if point.stage == stage]
        values = [100 * point.share if has_share else point.reward for point in points]
        axes.plot([point.steps for point in points], values, "o-", markersize=4)
        axes.set(xlabel=_STAGE_LABELS[stage], xlim=(0, None))
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Share on validation episodes (%)" if has_share else "Validation reward")
    return figure


def curves_figure(points: Sequence[Any], x_label: str, y_label: str, title: str) -> Figure:
    """Means with their bands. Curves may coincide, so each has a marker and a line of its own."""
    figure = Figure(figsize=(7.6, 4.4), layout="constrained")
    axes, lines = figure.subplots(), []
    curves = list(dict.fromkeys(point.curve for point in points))
    for curve, marker, style in zip(curves, cycle("ox^svD*"), cycle(["-", "--", "-.", ":"])):
        x, mean, low, high = np.array([point[1:5] for point in points if point.curve == curve]).T
        lines += axes.plot(x, mean, style, marker=marker, markerfacecolor="none")
        axes.fill_between(x, low, high, color=lines[-1].get_color(), alpha=0.15, linewidth=0)
    figure.legend(
        lines, [literal(curve) for curve in curves], loc="outside right center", frameon=False
    )
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(literal(title), fontsize="medium")
    axes.grid(alpha=0.3)
    return figure


def recording_figure(gains: Any) -> Figure:
    """The first receiver over time, and every receiver's mean over the subcarriers, in dB."""
    figure = Figure(figsize=(11.5, 4), layout="constrained")
    over_time, means = figure.subplots(1, 2)
    floor = max(gains.max() * 1e-12, 1e-300)
    shown = 10 * np.log10(np.maximum(gains[:: len(gains) // 2000 + 1, 0], floor))
    extent = (-0.5, gains.shape[2] - 0.5, len(gains) - 0.5, -0.5)
    image = over_time.imshow(
        shown, aspect="auto", interpolation="nearest", extent=extent, vmin=np.quantile(shown, 0.01)
    )
    figure.colorbar(image, label="Gain (dB)")
    over_time.set(title="Receiver 0", xlabel="Subcarrier", ylabel="Slot")
    lines = means.plot(10 * np.log10(np.maximum(gains.mean(axis=0), floor)).T, ".-", markersize=3)
    means.set(title="Mean over the slots", xlabel="Subcarrier", ylabel="Gain (dB)")
    if len(lines) <= 10:
        figure.legend(
            lines,
            [f"Receiver {k}" for k in range(len(lines))],
            loc="outside right center",
            frameon=False,
        )
    for axes in (over_time, means):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
