"""Curves with their bands, and a picture of a recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from swipt_experiments.comparison.plots import curve_style
from swipt_experiments.figures.paper import Chart
from swipt_gym.internal import literal


def draw_curves(axes: Axes, points: Sequence[Any]) -> dict[str, Line2D]:
    """Means with their bands."""
    lines, curves = {}, dict.fromkeys(point.curve for point in points)
    for index, curve in enumerate(curves):
        x, mean, low, high = np.array([point[1:5] for point in points if point.curve == curve]).T
        (lines[curve],) = axes.plot(x, mean, **curve_style(index))
        axes.fill_between(x, low, high, color=lines[curve].get_color(), alpha=0.15, linewidth=0)
    axes.grid(alpha=0.3)
    return lines


def draw_categories(axes: Axes, points: Sequence[Any]) -> dict[str, Line2D]:
    """Means with their intervals, side by side, where the x stand for names and not numbers."""
    lines, curves = {}, dict.fromkeys(point.curve for point in points)
    for index, curve in enumerate(curves):
        x, mean, low, high = np.array([point[1:5] for point in points if point.curve == curve]).T
        x += 0.5 * ((index + 0.5) / len(curves) - 0.5)
        (lines[curve],) = axes.plot(x, mean, **curve_style(index))
        lines[curve].set_linestyle("none")
        axes.vlines(x, low, high, color=lines[curve].get_color())
    axes.grid(axis="y", alpha=0.3)
    return lines


def chart_figure(chart: Chart) -> Figure:
    figure = Figure(figsize=(7.6, 6.0 if chart.beneath else 4.4), layout="constrained")
    heights = [2, 1] if chart.beneath else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    lines = draw_curves(panels[0], chart.points)
    if chart.parameter:
        for point, value in zip(chart.points, chart.parameter[1], strict=True):
            panels[0].annotate(
                f"{value:g}", (point.x, point.mean), (3, 5), textcoords="offset points"
            )
    if chart.beneath:
        y_label, points = chart.beneath
        own = draw_curves(panels[1], points)
        panels[1].set_ylabel(y_label)
        if own.keys() != lines.keys():  # then its colours must not point to the legend
            for artist in (*panels[1].lines, *panels[1].collections):
                artist.set_color("0.2")
    if len(lines) > 1:
        names = map(literal, lines)
        figure.legend(lines.values(), names, loc="outside right center", frameon=False)
    panels[0].set_ylabel(chart.y_label)
    panels[0].set_title(literal(chart.title), fontsize="medium")
    panels[-1].set_xlabel(chart.x_label)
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
    lines = means.plot(10 * np.log10(np.maximum(gains.mean(axis=0), floor)).T, markersize=4)
    for index, line in enumerate(lines):
        line.set(markevery=gains.shape[2] // 24 + 1, **curve_style(index))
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
