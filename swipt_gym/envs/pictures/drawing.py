"""Draws an allocation's powers on the caller's axes, so importing this loads no matplotlib."""

from typing import Any

import numpy as np

from swipt_gym.model.allocation import Allocation
from swipt_gym.support.arrays import Floats

_AN_OPACITY = 0.35
MOST_LABELS = 10
_COLOURS = ("blue", "orange", "green", "purple", "cyan", "pink", "olive", "brown", "red")
_GREY = (0.45, 0.45, 0.45, 1.0)


def ir_colour(ir: int) -> Any:
    return f"tab:{_COLOURS[ir % len(_COLOURS)]}" if ir >= 0 else _GREY


def draw_bars(axes: Any, left: Any, width: float, heights: Floats, **style: Any) -> None:
    """As `axes.bar`, but as one artist, which is far quicker."""
    from matplotlib.collections import PolyCollection

    x, y = left[:, None] + width * np.array([0, 0, 1, 1]), np.outer(heights, [0, 1, 1, 0])
    bars = PolyCollection(np.stack([x, y], axis=2), linewidths=0, **style)  # type: ignore[arg-type]
    bars.sticky_edges.y[:] = [0]
    axes.add_collection(bars, autolim=False)
    axes.update_datalim(np.column_stack([x.ravel(), y.ravel()]))


def draw_powers(axes: Any, allocation: Allocation, title: str) -> None:
    """Data in the IR's colour, with the AN on top of it in a paler shade."""
    from matplotlib.colors import to_rgba_array

    power = allocation.power_w * 1e3
    data = np.where(allocation.assignment >= 0, power * (1 - allocation.an_share), 0.0)
    used = np.flatnonzero(power)
    irs, of_used = np.unique(allocation.assignment[used], return_inverse=True)
    colours = to_rgba_array([ir_colour(ir) for ir in irs])[of_used]
    draw_bars(axes, used - 0.5, 1, power[used], facecolors=colours, alpha=_AN_OPACITY)
    draw_bars(axes, used - 0.5, 1, data[used], facecolors=colours)
    axes.set(xlim=(-0.5, len(power) - 0.5), ylabel="Power (mW)")
    axes.locator_params("x", integer=True)
    axes.autoscale(axis="y")
    axes.set_title(title, loc="left", y=1, fontsize="medium", parse_math=False)


def power_legend(n_irs: int) -> list[Any]:
    from matplotlib.patches import Patch

    irs = [Patch(color=ir_colour(k), label=f"IR {k}") for k in range(min(n_irs, MOST_LABELS - 1))]
    return [
        *irs,
        Patch(color=_GREY, alpha=_AN_OPACITY, linewidth=0, label="pale: artificial noise"),
    ]
