"""The picture of a slot, with each round's coverages and reward beside it."""

from typing import Any

import numpy as np
from gymnasium import error
from numpy.typing import NDArray

from swipt_gym.envs.core import Core
from swipt_gym.envs.pictures.drawing import MOST_LABELS
from swipt_gym.envs.pictures.render import draw_slot
from swipt_gym.envs.pictures.sheet import Column
from swipt_gym.envs.rounds.search import PriceSearch
from swipt_gym.support.arrays import Floats


def _draw_coverages(axes: Any, coverages: Floats) -> None:
    """`coverages` is (rounds, K2). An ER with no demand has none, and is left out."""
    ers = np.flatnonzero(np.isfinite(coverages[0]))
    for er, marker in zip(ers, "osv^D" * len(ers), strict=False):
        style = {"marker": marker, "markersize": 4, "linewidth": 1, "color": str(0.2 * (er % 4))}
        axes.plot(100 * coverages[:, er], label=f"ER {er}", **style)
    axes.axhline(100, color="tab:red", linewidth=1)
    axes.set_ylabel("Coverage before repair (%)")
    if 0 < len(ers) <= MOST_LABELS:
        axes.margins(y=0.3)
        axes.legend(ncols=4, fontsize="x-small", frameon=False, columnspacing=0.6, handlelength=1.2)


def _draw_rewards(axes: Any, rewards: Floats, optimum: float) -> None:
    axes.axhline(optimum, color="0.6", linestyle="--", label="oracle")
    axes.plot(rewards, "o-", color="0.25", markersize=4, label="these prices")
    axes.plot(rewards.argmax(), rewards.max(), "*", color="tab:red", markersize=11, label="best")
    axes.set(xlabel="Round", ylabel="Reward after repair")
    axes.legend(fontsize="x-small", frameon=False)


def render_rounds(core: Core, search: PriceSearch, row: int) -> NDArray[np.uint8]:
    if not search.history:
        raise error.ResetNeeded("There is no slot yet. Call reset() first.")
    problem, played = core.last_played(row)
    title = "Played at the best prices"
    if not search.done:
        problem = core.problem(row, due=True)
        played = core.allocation_for(search.best_actions[row], row)
        title = f"The best prices up to round {len(search.history) - 1}"
    side = Column(("coverages", "rewards"), width=1.2, margin=0.85)
    sheet, best = draw_slot(core, row, problem, played, title, (side,), inches=12.8)
    coverages, rewards = panels = [sheet.wipe(name) for name in side.names]
    _draw_coverages(coverages, np.array([one.coverages[row] for one in search.history]))
    _draw_rewards(rewards, np.array([one.rewards[row] for one in search.history]), best.reward)
    for axes in panels:
        axes.set_xlim(-0.3, search.n_rounds + 0.3)
        axes.locator_params("x", integer=True)
    sheet.draw(panels)
    return sheet.pixels()
