"""The beam patterns of one slot, and the directions in which its receivers lie."""

from typing import Any

import numpy as np

from swipt_gym.envs.pictures.drawing import MOST_LABELS, ir_colour
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.beams import DATA, ENERGY, BeamProblem, channels_of, squared

_DEGREES = np.linspace(-90, 90, 361)


def draw_patterns(axes: Any, problem: BeamProblem, played: Allocation | None) -> None:
    """The power sent towards each angle of a half-wavelength linear array, over all subcarriers.

    A receiver is marked at the angle from which most of its channel comes. That is its true
    direction only with a strong line of sight.
    """
    steering = np.exp(
        1j * np.pi * np.outer(np.sin(np.radians(_DEGREES)), range(problem.n_antennas))
    )
    top = 1.0
    if played is not None:
        sent = squared(np.asarray(played.beams) @ steering.T) * 1e3 * played.power_w[:, None, None]
        for ir in np.unique(played.assignment[played.assignment >= 0]):
            data = sent[played.assignment == ir, DATA].sum(axis=0)
            axes.plot(data, _DEGREES, color=ir_colour(ir))
        energy = sent[:, ENERGY].sum(axis=0) + sent[played.assignment < 0, DATA].sum(axis=0)
        axes.plot(energy, _DEGREES, "--", color=ir_colour(-1), label="with no data")
        axes.legend(fontsize="x-small", loc="lower right")
        top = axes.get_xlim()[1]
    arrivals = squared(steering.conj() @ channels_of(problem)).sum(axis=2).argmax(axis=1)
    for k, angle in enumerate(_DEGREES[arrivals]):
        is_ir = k < problem.n_irs
        place = top * (1.05 + 0.6 * k / len(arrivals)), angle  # in columns, so none hides another
        axes.plot(*place, "o" if is_ir else "s", color=ir_colour(k if is_ir else -1), clip_on=False)
        if not is_ir and len(arrivals) <= MOST_LABELS:
            name = str(k - problem.n_irs)
            axes.annotate(name, place, (5, -3), textcoords="offset points", fontsize="x-small")
    axes.set(xlim=(0, 1.75 * top), ylim=(-90, 90), yticks=range(-90, 91, 30))
    axes.set(xlabel="Radiated power (mW, isotropic)", ylabel="Angle (degrees)")
    axes.set_title("Beams, and where each\nreceiver hears best", fontsize="medium")
