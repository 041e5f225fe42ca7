"""The pictures of a comparison."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from swipt_experiments.comparison.paired import Comparison
from swipt_experiments.console.terminal import percent
from swipt_gym import Allocation, Problem, score
from swipt_gym.internal import CAUSAL_BOUND, draw_powers, literal, power_legend, task_of

_LINE = 28  # characters


def _in_lines(caption: str) -> str:
    """Joined rules and long caveats are wrapped, or they would leave the axes no room."""
    name, bracket, caveat = literal(caption).partition(" (")
    name = name.replace("+", "\n+") if len(name) > _LINE else name
    return "\n".join([name, *textwrap.wrap(bracket.lstrip() + caveat, _LINE)])


def _draw_shares(axes: Axes, comparison: Comparison) -> None:
    rows = np.arange(len(comparison.results))
    labels = task_of(comparison.setting).labels
    bound, counted = labels.bound, labels.counted
    if comparison.is_causal:
        bound, counted = CAUSAL_BOUND, "all slots"
    shares = 100 * np.array([result.share for result in comparison.results])
    ends = 100 * np.array([result.share_interval for result in comparison.results])
    axes.barh(rows, np.nan_to_num(shares), 0.65, color="#8fb4d9")
    axes.hlines(rows, ends[:, 0], ends[:, 1], color="black")
    for row in rows:
        right = np.nanmax([ends[row, 1], shares[row], 0])
        axes.annotate(
            percent(shares[row] / 100),
            (right, row),
            (4, 0),
            textcoords="offset points",
            va="center",
        )
    axes.axvline(0, color="black", linewidth=0.8)
    captions = [_in_lines(caption) for caption in comparison.captions]
    axes.set_yticks(rows, captions)
    left, right = min(axes.get_xlim()[0], 0), np.nanmax([*ends[:, 1], *shares, 100])
    axes.set(
        xlabel=f"Share of {bound} (%)\nover {counted}, with 95% intervals",
        xlim=(left, right + 0.17 * (right - left)),
    )
    axes.set_xticks([tick for tick in axes.get_xticks() if left <= tick <= right])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)


def _draw_regrets(axes: Axes, comparison: Comparison) -> None:
    quantiles, lines = np.linspace(0, 1, 401), []
    by_episode = task_of(comparison.setting).has_state
    bound, reward = (
        ("causal_bound", "expected_reward") if comparison.is_causal else ("bound", "reward")
    )
    for index, result in enumerate(comparison.results):
        lost = (result.slots[bound] - result.slots[reward]).reshape(comparison.episodes, -1)
        regrets = np.quantile(lost.mean(axis=1) if by_episode else lost, quantiles)
        style = ("-", "--", ":")[index // 10 % 3]
        lines += axes.plot(np.maximum(regrets, 1e-3), 100 * quantiles, style)
    axes.legend(
        lines,
        [_in_lines(name) for name in comparison.names],
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
    )
    what, unit = ("per slot", "Episodes") if by_episode else ("in a slot", "Slots")
    regret = "Causal regret" if comparison.is_causal else "Regret"
    axes.set(
        xscale="log",
        xlabel=f"{regret} {what}: the bound less the reward (bit/s/Hz)",
        ylabel=f"{unit} with at most this regret (%)",
    )
    axes.xaxis.set_minor_formatter(NullFormatter())  # over a narrow range, these would overlap
    decades = np.ptp(np.log10(axes.get_xlim()))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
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
