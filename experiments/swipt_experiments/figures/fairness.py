"""The data of the figure on fairness: what the sum rate gives up for it."""

import numpy as np

from swipt_experiments.console.terminal import progress_bar
from swipt_experiments.figures.paper import Chart, Point, mean_point
from swipt_gym.internal import Core, jain_index, read_options, scheduler_actions

_ALPHAS = (0.0, 0.25, 0.5, 1.0, 2.0, 8.0)
# The IRs' distances in metres: those of `edge`, and a range over which their gains differ more.
_DISTANCES_M = ((120, 200), (80, 240))
_EPISODE_LENGTH = 20


def _scheduled(distances_m: tuple[int, int], alpha_fair: float, episodes: int, seed: int) -> Point:
    """The proportional-fair scheduler's mean sum rate, at its mean Jain's index."""
    # With equal weights, alpha_fair = 0 maximises the very sum rate that is drawn.
    cell = {"weights": 1.0, "ir_distance_m": distances_m, "episode_length": _EPISODE_LENGTH}
    core = Core(read_options(task="fair", alpha_fair=alpha_fair, stream="test", **cell), episodes)
    core.seek(seed, 0)
    core.reset()
    demands_met = []
    while not core.done:
        step = core.step(core.mode.checked(scheduler_actions(core), (episodes,)))
        info = core.info(step, slice(None))
        demands_met.append(info["demands_met"])
    rates = info["served"]
    jain = jain_index(rates).mean()
    curve = "IRs at {} to {} m".format(*distances_m)
    return mean_point(curve, float(jain), rates.sum(axis=1), float(np.mean(demands_met)))


def fairness_chart(slots: int, seed: int) -> Chart:
    episodes, points = max(slots // _EPISODE_LENGTH, 2), []
    with progress_bar("Trading rate for fairness", len(_DISTANCES_M) * len(_ALPHAS)) as advance:
        for distances_m in _DISTANCES_M:
            for alpha_fair in _ALPHAS:
                points.append(_scheduled(distances_m, alpha_fair, episodes, seed))
                advance()
    return Chart(
        "jain_index",
        "Jain's index of the IRs' mean rates; each point is marked with its alpha_fair",
        "Sum secrecy rate (bit/s/Hz)",
        f"proportional-fair on edge, with equal weights; {episodes} episodes",
        points,
        parameter=("alpha_fair", _ALPHAS * len(_DISTANCES_M)),
    )
