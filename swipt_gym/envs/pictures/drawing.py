"""Draws an allocation's powers on the caller's axes, so importing this loads no matplotlib."""

from typing import Any

import numpy as np

from swipt_gym.model.allocation import Allocation

_AN_OPACITY = 0.35
MOST_LABELS = 10
_COLOURS = ("blue", "orange", "green", "purple", "cyan", "pink", "olive", "brown", "red")
_GREY = (0.45, 0.45, 0.45, 1.0)


def ir_colour(ir: int) -> Any:
    return f"tab:{_COLOURS[ir % len(_COLOURS)]}" if ir >= 0 else _GREY


def draw_powers(axes: Any, allocation: Allocation, title: str) -> None:
    """Data in the IR's colour, with the AN on top of it in a paler shade."""
    power = allocation.power_w * 1e3
    edges = np.arange(len(power) + 1) - 0.5
    data = np.where(allocation.assignment >= 0, power * (1 - allocation.an_share), 0.0)
    for ir in np.unique(allocation.assignment):
        own, colour = allocation.assignment == ir, ir_colour(ir)
        axes.stairs(power * own, edges, fill=True, color=colour, alpha=_AN_OPACITY, linewidth=0)
        axes.stairs(data * own, edges, fill=True, color=colour, linewidth=0)
    axes.set(xlim=(edges[0], edges[-1]), ylabel="Power (mW)")
    axes.locator_params("x", integer=True)
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)


def power_legend(n_irs: int) -> list[Any]:
    from matplotlib.patches import Patch

    irs = [Patch(color=ir_colour(k), label=f"IR {k}") for k in range(min(n_irs, MOST_LABELS - 1))]
    return [
        *irs,
        Patch(color=_GREY, alpha=_AN_OPACITY, linewidth=0, label="pale: artificial noise"),
    ]
