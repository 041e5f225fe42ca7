"""The pictures of a comparison."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from swipt_experiments.comparison.paired import Comparison
from swipt_experiments.comparison.reports import OVER_SEEDS
from swipt_experiments.console.terminal import percent
from swipt_gym import Allocation, Problem, score
from swipt_gym.internal import (
    CAUSAL_BOUND,
    CONSTRAINED_BOUND,
    draw_powers,
    literal,
    power_legend,
    task_of,
)

_LINE = 28  # characters
_MARKERS, _DASHES = "ox^svD*", ("-", "--", "-.", ":")


def curve_style(index: int) -> dict[str, Any]:
    """So that curves differ in grey print too, and where they coincide."""
    marker, dashes = _MARKERS[index % len(_MARKERS)], _DASHES[index % len(_DASHES)]
    return {"marker": marker, "linestyle": dashes, "markerfacecolor": "none"}


def in_lines(caption: str) -> str:
    """Joined rules and long caveats are wrapped, or they would leave the axes no room."""
    name, bracket, caveat = literal(caption).partition(" (")
    name = name.replace("+", "\n+") if len(name) > _LINE else name
    return "\n".join([name, *textwrap.wrap(bracket.lstrip() + caveat, _LINE)])


def _draw_shares(axes: Axes, comparison: Comparison) -> None:
    methods, figures = comparison.methods, comparison.method_figures()
    rows = np.arange(len(methods))
    labels = task_of(comparison.setting).labels
    bound, counted = labels.bound, labels.counted
    if comparison.is_causal:
        bound, counted = CAUSAL_BOUND, "all slots"
    if comparison.is_constrained:
        bound, counted = CONSTRAINED_BOUND, "what is feasible, where a miss earns 0"
    shares = 100 * np.array([one["share"] for one in figures])
    ends = 100 * np.array([one["share_interval"] for one in figures])
    axes.barh(rows, np.nan_to_num(shares), 0.65, color="#8fb4d9")
    axes.hlines(rows, ends[:, 0], ends[:, 1], color="black")
    rights, seeds_note = [], ""
    for row, method in enumerate(methods):
        seeds = [100 * result.share for result in comparison.seeds_of(method)]
        if len(seeds) > 1:
            axes.plot(seeds, np.full(len(seeds), row), "k.", markersize=5)
            seeds_note = f"\ndots are seeds; {OVER_SEEDS}"
        rights.append(np.nanmax([ends[row, 1], *seeds, 0]))
        text = percent(shares[row] / 100)
        if comparison.is_constrained:
            rate, met = (percent(figures[row][k], 1) for k in ("rate_share", "limits_met_fraction"))
            text += f"\nrate: {rate}, met: {met}"
        axes.annotate(text, (rights[-1], row), (4, 0), textcoords="offset points", va="center")
    axes.axvline(0, color="black", linewidth=0.8)
    captions = [in_lines(caption) for caption in comparison.captions]
    axes.set_yticks(rows, captions)
    left, right = min(axes.get_xlim()[0], 0), max(*rights, 100)
    axes.set(
        xlabel=f"Share of {bound} (%)\nover {counted}, with 95% intervals{seeds_note}",
        xlim=(left, right + (0.65 if comparison.is_constrained else 0.17) * (right - left)),
    )
    axes.set_xticks([tick for tick in axes.get_xticks() if left <= tick <= right])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)


def _draw_regrets(axes: Axes, comparison: Comparison) -> None:
    quantiles, lines = np.linspace(0, 1, 401), []
    mix = task_of(comparison.setting)
    by_episode, labels = mix.has_state, mix.labels
    bound, reward = (
        ("causal_bound", "expected_reward") if comparison.is_causal else ("bound", "reward")
    )
    reward = "kept_reward" if comparison.is_constrained else reward
    for index, method in enumerate(comparison.methods):
        slots = np.concatenate([result.slots for result in comparison.seeds_of(method)])
        slots = slots.reshape(len(method.members) * comparison.episodes, -1)
        lost, counted = slots[bound] - slots[reward], slots["counted"]
        if by_episode:
            lost, counted = lost.mean(axis=1), counted[:, 0]
        if comparison.is_constrained:  # the others have no optimum
            lost = lost[counted]
        regrets = np.quantile(lost if lost.size else np.nan, quantiles)
        # Curves may coincide, so each has its markers at other heights.
        style: Any = curve_style(index) | {"markevery": (10 + 13 * index % 50, 50)}
        lines += axes.plot(np.maximum(regrets, 1e-3), 100 * quantiles, **style)
    axes.legend(
        lines,
        [in_lines(method.caption) for method in comparison.methods],
        handlelength=3,
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    what, unit = ("per slot", "Episodes") if by_episode else ("in a slot", "Slots")
    regret = "Causal regret" if comparison.is_causal else "Regret"
    axes.set(
        xscale="log",
        xlabel=f"{regret} {what}:\nthe bound less the {labels.reward.lower()} ({labels.unit})",
        ylabel=f"{unit} with at most this regret (%)",
    )
    axes.xaxis.set_minor_formatter(NullFormatter())  # over a narrow range, these would overlap
    decades = np.ptp(np.log10(axes.get_xlim()))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)


def comparison_figure(comparison: Comparison) -> Figure:
    height = max(3.6, 1.2 + (0.36 + 0.14 * comparison.is_constrained) * len(comparison.methods))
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
