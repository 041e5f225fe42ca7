"""The env's own picture, with the last steering action beside it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.core import Core
from swipt_gym.envs.pictures.drawing import MOST_LABELS
from swipt_gym.envs.pictures.render import render_frame
from swipt_gym.envs.steering.steerer import Steerer


def render_steering(core: Core, steerer: Steerer, row: int) -> NDArray[np.uint8]:
    def draw_action(axes: Any) -> None:
        places, labels, first = list[float](), list[str](), 0.0
        for number, (name, entry) in enumerate(steerer.entries.items()):
            where = steerer.action_blocks[name]
            own = first + np.arange(size := where.stop - where.start)
            values = steerer.last_entries[name][row] if steerer.last_entries else np.zeros(size)
            axes.barh(own, values, color=str(0.25 + 0.35 * (number % 2)))
            if entry.per == "slot" or size > MOST_LABELS:
                places, labels = [*places, own.mean()], [*labels, entry.label]
            else:
                places += own.tolist()
                labels += [f"{entry.label}, {entry.per.upper()} {one}" for one in range(size)]
            first += size + 0.5
        axes.axvline(0.0, color="black", linewidth=0.8)
        axes.set_yticks(places, labels, fontsize="small")
        axes.set(xlabel="Action", xlim=(-1.05, 1.05), ylim=(first - 0.5, -1.0))

    return render_frame(core, row, draw_action)
