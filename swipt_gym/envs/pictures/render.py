"""A picture of one slot: the cell, the powers beside the oracle's, and the harvests."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from numpy.typing import NDArray

from swipt_gym.envs.core import Core
from swipt_gym.envs.pictures.drawing import (
    MOST_LABELS,
    draw_bars,
    draw_powers,
    ir_colour,
    power_legend,
)
from swipt_gym.envs.pictures.sheet import Column, Sheet
from swipt_gym.model.allocation import Allocation, score
from swipt_gym.model.problem import Problem
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.solve import solve
from swipt_gym.support.arrays import Floats

_COLUMNS, _INCHES = (Column(("cell", "harvest"), 1), Column(("played", "oracle"), 2.2)), 9.6
_SLOT_PANELS = ("harvest", "played", "oracle")
_PLAYED_COLOUR, _ORACLE_COLOUR, _DEMAND_COLOUR = "0.25", "0.7", "tab:red"
_SHEETS = WeakKeyDictionary[Core, dict[tuple[Column, ...], Sheet]]()  # no copy of an env has them


def _draw_cell(axes: Any, distances: Floats, n_irs: int) -> None:
    """A map on which the radius goes with the logarithm of the distance."""
    axes.set(xlim=(-1.01, 1.01), ylim=(-1.01, 1.01), aspect="equal")
    axes.set_axis_off()
    axes.add_artist(Circle((0, 0), 1, fill=False, linewidth=0.8))
    if np.isnan(distances).any():
        axes.set_title("Positions are unknown", y=1, fontsize="medium")
        return
    nearest, farthest = distances.min(), distances.max()

    def radius(distance: Any) -> Any:
        return np.log(20 * distance / nearest) / np.log(120 * farthest / nearest)

    place = {"ha": "center", "va": "center", "fontsize": "x-small"}
    rings = 10.0 ** np.arange(-3, 10)
    for ring in rings[(rings > nearest / 3.2) & (rings < farthest * 3.2)]:
        axes.add_artist(Circle((0, 0), radius(ring), fill=False, color="0.7", linewidth=0.8))
        axes.text(0, -radius(ring), f"{ring:g} m", color="grey", **place)
    # The model has distances only. So each kind of receiver is just spread over the directions,
    # but for those at the bottom, where the rings have their labels.
    counts = n_irs, len(distances) - n_irs
    turns = np.concatenate([0.78 * (np.arange(count) + 0.5) / count - 0.14 for count in counts])
    outwards = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    points = outwards * radius(distances)[:, None]
    axes.scatter(*points[:n_irs].T, s=25, color=[ir_colour(k) for k in range(n_irs)], zorder=2)
    axes.plot(*points[n_irs:].T, "s", color=ir_colour(-1), markersize=5)
    axes.plot(0, 0, "k^")
    for k, point in enumerate(points if len(points) <= MOST_LABELS else ()):
        name = f"IR {k}" if k < n_irs else str(k - n_irs)  # ERs lie too close for more
        offset = (0, np.copysign(8, outwards[k, 1])) if k < n_irs else 9 * outwards[k]
        axes.annotate(name, point, offset, textcoords="offset points", **place)
    axes.set_title(f"The cell ({'■ ER, ' * bool(counts[1])}▲ base station)", y=1, fontsize="medium")


def _draw_harvests(
    axes: Any, problem: Problem, played: Allocation | None, best: Allocation
) -> None:
    ers = np.arange(problem.n_ers, dtype=float)
    for allocation, left, colour in (
        (played, ers - 0.4, _PLAYED_COLOUR),
        (best, ers, _ORACLE_COLOUR),
    ):
        if allocation is not None:
            draw_bars(axes, left, 0.4, score(problem, allocation).harvested_w * 1e6, color=colour)
    axes.hlines(problem.demand_w * 1e6, ers - 0.45, ers + 0.45, color=_DEMAND_COLOUR)
    axes.set_ylim(0, 1.3 * max(axes.dataLim.y1, 0) or 1)


def _new_sheet(core: Core, side: tuple[Column, ...], inches: float) -> Sheet:
    """With all that no frame changes."""
    sheet = Sheet((*_COLUMNS, *side), inches)
    harvest, played, oracle = (sheet.panels[name] for name in _SLOT_PANELS)
    harvest.set(xlabel="ER", ylabel="Harvested (µW)", xlim=(-0.6, max(core.layout.n_ers, 1) - 0.4))
    harvest.locator_params("x", nbins=6, integer=True, min_n_ticks=1)
    oracle.set_xlabel("Subcarrier")
    for axes in (played, oracle):
        axes.set(xlim=(-0.5, core.layout.n_subcarriers - 0.5), ylabel="Power (mW)")
        axes.locator_params("x", integer=True)
    for axes in (harvest, played, oracle):
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
        axes.locator_params("y", nbins=4)
        axes.set_facecolor("none")
        axes.set_title("", y=1)  # which spares a search for its place, as does the next line
        axes.yaxis.set_label_coords(-0.5 / (axes.get_position().width * inches), 0.5)
    demand = "still due" if core.task.taking_part["due"] else "demand"
    sheet.figure.legend(
        handles=[
            Patch(color=_PLAYED_COLOUR, label="played"),
            Patch(color=_ORACLE_COLOUR, label="oracle"),
            Line2D([], [], color=_DEMAND_COLOUR, label=demand),
        ],
        loc="upper center",
        bbox_to_anchor=harvest.get_position(),
        ncols=3,
        fontsize="x-small",
        frameon=False,
        columnspacing=0.8,
        handlelength=1.2,
    )
    legend = power_legend(core.layout.n_irs)
    sheet.figure.legend(
        handles=legend, loc="upper right", ncols=10, fontsize="small", frameon=False
    )
    return sheet


def _start_frame(sheet: Sheet, distances: Floats, n_irs: int) -> None:
    """Draws what stays the same through an episode."""
    x_axes = [sheet.panels[name].xaxis for name in _SLOT_PANELS]

    def backdrop() -> list[Any]:
        _draw_cell(sheet.wipe("cell"), distances, n_irs)
        for axis in x_axes:
            axis.set_visible(True)
        return [sheet.panels["cell"], *sheet.figure.legends, *x_axes]

    sheet.start_from(distances.tobytes(), backdrop)
    for axis in x_axes:
        axis.set_visible(False)


def draw_slot(
    core: Core,
    row: int,
    problem: Problem,
    played: Allocation | None,
    title: str,
    side: tuple[Column, ...],
    inches: float,
) -> tuple[Sheet, Solution]:
    """The sheet, on which the `side` columns are still to be drawn, and the oracle's solution."""
    sheets = _SHEETS.setdefault(core, {})
    sheet = sheets[side] = sheets.get(side) or _new_sheet(core, side, inches)
    distances = core.task.episodes.distances[row]
    n_shown = problem.n_irs if core.task.splits_power else None
    _start_frame(sheet, distances[:n_shown], problem.n_irs)

    best = solve(problem, **core.task.reward_options)
    harvest, of_played, of_oracle = panels = [sheet.wipe(name) for name in _SLOT_PANELS]
    _draw_harvests(harvest, problem, played, best.allocation)
    has_other_reward = core.task.taking_part["solve_slot"]
    reward = "weighted rate less penalties" if has_other_reward else "reward"
    oracle = "Oracle" + " for this slot alone" * core.task.has_state
    oracle += ", on today's channels" * (not core.task.csi.is_exact)
    if played is None:
        of_played.set_title(title, loc="left", y=1, fontsize="medium")
    else:
        draw_powers(of_played, played, f"{title}: {reward} {score(problem, played).reward:.1f}")
    draw_powers(of_oracle, best.allocation, f"{oracle}: {reward} {best.reward:.1f}")
    highest = max(of_played.dataLim.y1, of_oracle.dataLim.y1, 0)
    for axes in (of_played, of_oracle):
        axes.set_ylim(0, 1.05 * highest or 1)
    sheet.draw(panels)
    return sheet, best


def render_frame(
    core: Core, row: int, draw_more: Callable[[Axes], None] | None = None
) -> NDArray[np.uint8]:
    """The slot last played; straight after a reset, the coming one. `draw_more` gets a panel."""
    problem, played = core.last_played(row)
    title = "Nothing is played yet" if played is None else f"Played in slot {core.t - 1}"
    parts = core.task.taking_part["draw_panel"]
    side = tuple(Column((part.name,), part.panel_width, margin=0.85) for part in parts)
    inches = (
        _INCHES + 4 * max(sum(part.panel_width for part in parts) - 0.4, 0) + 0.6 * len(parts[1:])
    )
    if draw_more:
        side, inches = (*side, Column(("more",), 0.6, margin=1.3)), inches + 2.6
    sheet, _ = draw_slot(core, row, problem, played, title, side, inches)
    for part in parts:
        part.draw_panel(sheet.wipe(part.name), row, problem, played)
    if draw_more:
        draw_more(sheet.wipe("more"))
    sheet.draw([sheet.panels[column.names[0]] for column in side])
    return sheet.pixels()
