"""A picture of one slot: the cell, the powers beside the oracle's, and the harvests."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, MaxNLocator
from numpy.typing import NDArray

from swipt_gym.envs.core import Core
from swipt_gym.envs.pictures.drawing import MOST_LABELS, draw_powers, ir_colour, power_legend
from swipt_gym.model.allocation import Allocation, score
from swipt_gym.model.problem import Problem
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.solve import solve
from swipt_gym.support.arrays import Floats


class Panels(NamedTuple):
    """Further columns at the right of the picture."""

    names: tuple[tuple[str, str], ...] = ()  # of each one's upper and lower axes, or one for both
    widths: tuple[float, ...] = ()  # over that of the cell
    figure_width: float = 9.6  # in inches


def _draw_cell(axes: Any, distances: Floats, n_irs: int) -> None:
    axes.set_xticks([])
    if np.isnan(distances).any():
        axes.set_yticks([])
        axes.set_title("Positions are unknown", fontsize="medium")
        return
    # The model has distances only. So each kind of receiver is just spread over the directions,
    # but for those at the bottom, where the rings have their labels.
    counts = n_irs, len(distances) - n_irs
    turns = np.concatenate([0.78 * (np.arange(count) + 0.5) / count - 0.14 for count in counts])
    for k, (angle, distance) in enumerate(zip(2 * np.pi * turns, distances, strict=True)):
        is_ir = k < n_irs
        axes.plot(
            angle,
            distance,
            "o" if is_ir else "s",
            color=ir_colour(k if is_ir else -1),
            markersize=5,
        )
        if len(distances) <= MOST_LABELS:
            name = f"IR {k}" if is_ir else str(k - n_irs)  # ERs lie too close for more
            outwards = 9 * np.cos(angle), 9 * np.sin(angle)
            offset = (0, np.copysign(8, outwards[1])) if is_ir else outwards
            place = {"textcoords": "offset points", "ha": "center", "va": "center"}
            axes.annotate(name, (angle, distance), offset, fontsize="x-small", **place)
    nearest, farthest = distances.min(), distances.max()
    centre, rings = nearest / 20, 10.0 ** np.arange(-3, 10)
    axes.set_rscale("log")
    axes.set_rticks(rings[(rings > nearest / 3.2) & (rings < farthest * 3.2)])
    axes.set_rlim(centre, farthest * 6)
    axes.plot(0, centre, "k^")
    axes.set_rlabel_position(270)
    for label in axes.get_yticklabels():
        label.set(horizontalalignment="center", verticalalignment="center")
    axes.minorticks_off()
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g m"))
    axes.tick_params(labelsize="x-small", labelcolor="grey")
    axes.set_title(f"The cell ({'■ ER, ' * bool(counts[1])}▲ base station)", fontsize="medium")


def _draw_harvests(
    axes: Axes, problem: Problem, played: Allocation | None, best: Allocation, demand_label: str
) -> None:
    ers = np.arange(problem.n_ers)
    bars = (("played", played, -0.2, "0.25"), ("oracle", best, 0.2, "0.7"))
    for label, allocation, offset, colour in bars:
        if allocation is not None:
            harvested = score(problem, allocation).harvested_w * 1e6
            axes.bar(ers + offset, harvested, 0.4, color=colour, label=label)
    axes.hlines(problem.demand_w * 1e6, ers - 0.45, ers + 0.45, color="tab:red")
    handles = [
        *axes.get_legend_handles_labels()[0],
        Line2D([], [], color="tab:red", label=demand_label),
    ]
    axes.legend(
        handles=handles,
        ncols=3,
        fontsize="x-small",
        frameon=False,
        columnspacing=0.8,
        loc="upper center",
    )
    axes.margins(y=0.25)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="ER", ylabel="Harvested (µW)")


def slot_figure(
    core: Core, row: int, problem: Problem, played: Allocation | None, title: str, side: Panels
) -> tuple[Figure, Solution, dict[str, Any]]:
    """The figure, the oracle's solution, and the axes by name. Those of `side` are left empty."""
    best = solve(problem, **core.task.reward_options)
    figure = Figure(figsize=(side.figure_width, 4.8), dpi=100, layout="constrained")
    mosaic: Any = list(zip(("cell", "harvest"), ("played", "oracle"), *side.names, strict=True))
    panels = figure.subplot_mosaic(
        mosaic,
        width_ratios=[1, 2.2, *side.widths],
        per_subplot_kw={"cell": {"projection": "polar"}},
    )
    distances = core.task.episodes.distances[row]
    _draw_cell(
        panels["cell"],
        distances[: problem.n_irs if core.task.splits_power else None],
        problem.n_irs,
    )
    demand = "still due" if core.task.taking_part["due"] else "demand"
    _draw_harvests(panels["harvest"], problem, played, best.allocation, demand)
    panels["played"].sharex(panels["oracle"])
    panels["played"].sharey(panels["oracle"])
    has_other_reward = core.task.taking_part["solve_slot"]
    reward = "weighted rate less penalties" if has_other_reward else "reward"
    oracle = "Oracle" + " for this slot alone" * core.task.has_state
    oracle += ", on today's channels" * (not core.task.csi.is_exact)
    if played is None:
        panels["played"].set_title(title, loc="left", fontsize="medium")
    else:
        draw_powers(
            panels["played"], played, f"{title}: {reward} {score(problem, played).reward:.1f}"
        )
    draw_powers(panels["oracle"], best.allocation, f"{oracle}: {reward} {best.reward:.1f}")
    panels["oracle"].set_xlabel("Subcarrier")
    legend = power_legend(problem.n_irs)
    figure.legend(
        handles=legend, loc="outside upper right", ncols=10, fontsize="small", frameon=False
    )
    return figure, best, panels


def pixels_of(figure: Figure) -> NDArray[np.uint8]:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def render_frame(
    core: Core, row: int, draw_more: Callable[[Axes], None] | None = None
) -> NDArray[np.uint8]:
    """The slot last played; straight after a reset, the coming one. `draw_more` gets a panel."""
    problem, played = core.last_played(row)
    title = "Nothing is played yet" if played is None else f"Played in slot {core.t - 1}"
    parts = core.task.taking_part["draw_panel"]
    names, widths = [(part.name,) * 2 for part in parts], [part.panel_width for part in parts]
    inches = Panels().figure_width + 4 * max(sum(widths) - 0.4, 0) + 0.6 * len(parts[1:])
    if draw_more:
        names, widths, inches = [*names, ("more", "more")], [*widths, 0.6], inches + 2.6
    side = Panels(tuple(names), tuple(widths), inches)
    figure, _, panels = slot_figure(core, row, problem, played, title, side)
    for part in parts:
        part.draw_panel(panels[part.name], row, problem, played)
    if draw_more:
        draw_more(panels["more"])
    return pixels_of(figure)
