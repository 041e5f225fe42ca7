"""What a part brings to steering: a few entries of the action, and a few of the observation.

The env id freezes every constant of the controls. All were tuned on training seeds.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from swipt_gym.envs.mixing.task import Task
from swipt_gym.model.packed import Terms
from swipt_gym.oracle.priced import HarvestWorth
from swipt_gym.support.arrays import Complexes, Floats

Per = Literal["er", "ir", "slot"]  # a block has one number for each ER, for each IR, or just one
Blocks = dict[str, Floats]  # each (B, its size), with the ERs in the env's own order
LIMIT = 4.0  # of every entry of an observation


class Goal(NamedTuple):
    """What the oracle is to maximise in a batch of slots. At first it is the paper's reward."""

    terms: Terms  # `worth` takes the place of their penalties
    worth: HarvestWorth
    # The gains to count on along any beams, if those are not the known gains.
    gains: Callable[[Complexes | None], Floats] | None = None
    splits: Floats | None = None  # (B, K), if the receivers split their power


class Outlook(NamedTuple):
    """What is usual in each episode, as far as the agent can know."""

    t: int  # the coming slot's number
    gains: Floats  # (B, K1 + K2): the mean gains if the env shows them, or else those so far
    coverages: Floats  # (B, K2): the fraction of each demand that equal powers deliver at those


class Entry(NamedTuple):
    """A block of the action."""

    per: Per
    label: str  # in the picture
    # The observation's blocks that `tuned-rule` weighs for it. Each has its size, or the size 1.
    follows: tuple[str, ...] = ()


class Control(ABC):
    """One instance steers one part of a `Task`."""

    entries: ClassVar[dict[str, Entry]]
    features: ClassVar[dict[str, Per]] = {}
    # Controls aim in rising order of this. A margin must come after what it is a margin on.
    rank: ClassVar[int] = 0

    def __init__(self, task: Task) -> None:
        self.task = task

    @property
    def has_choice(self) -> bool:
        """Whether anything is left to steer, at the part's settings."""
        return True

    @property
    def reference(self) -> dict[str, float]:
        """A good constant for each entry. It shapes the rewards, and `tuned-rule` starts there."""
        return dict.fromkeys(self.entries, 0.0)

    @abstractmethod
    def aim(self, goal: Goal, entries: Blocks, outlook: Outlook) -> Goal:
        """Each entry lies from −1 to 1."""

    def observe(self, outlook: Outlook) -> dict[str, Any]:
        """Its `features`, each about −1 to 1, from nothing that the env's observation hides."""
        return {}

    def lead_over(self, other: Self, outlook: Outlook) -> Floats | float:
        """About how much more its part's state is worth than the other's; 0 after the last slot."""
        return 0.0


def controls_of(task: Task) -> list[Control]:
    """Those that have anything to steer."""
    controls = (part.control(task) for part in task.parts if part.control)
    return [control for control in controls if control.has_choice]


def log_ratio(values: Floats, units: Floats | float) -> Floats:
    """ln(values/units), kept finite where either is 0."""
    return np.log((values + 1e-200) / (units + 1e-200)).clip(-LIMIT, LIMIT)
