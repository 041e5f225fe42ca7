"""Steering with batteries: the agent says what each ER's stored energy is worth.

At the level b, with `later` slots to come, an entry a > 0 makes a slot of demand worth the fraction
odds/(1 + odds) of the penalty, where

    odds = a · scale · u^−steepness · ū^−1.4 · exp(−0.9/√later − (decay + 2.2/later)·b).

u is the ER's usual coverage, and ū the geometric mean of those of all ERs, which compete for power.
At a ≤ 0 nothing is stored on purpose, as in the paper's method. The form follows the curves that
`fitted-prices` learns. It is linear in a, so that exploration noise does not move the best action.
"""

import math
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from swipt_gym.envs.mixing.task import Task
from swipt_gym.envs.steering.control import Blocks, Control, Entry, Goal, Outlook, Per
from swipt_gym.model.packed import named_terms
from swipt_gym.oracle.priced import StoredWorth
from swipt_gym.parts.storage.part import Batteries
from swipt_gym.support.arrays import Floats

_MARKS = np.array([0.6, 1.5, 2.8, 5.0, 12.0])  # levels between which the price is constant
_CLOSING_SLOTS = 6  # in so many last slots the marks move down, to the levels that can be spent
_AMPLE_COVERAGE = 1.6  # an ER with more competes no less
_REFERENCE = 0.5


class _Curve(NamedTuple):
    scale: float
    steepness: float
    decay: float


# Stored energy also insures against errors in the channels, and is then worth more.
_EXACT, _WITH_ERRORS = _Curve(0.4, 2.4, 0.5), _Curve(2.3, 3.9, 0.75)


class StorageControl(Control):
    entries: ClassVar[dict[str, Entry]] = {
        "storage_price": Entry("er", "Price", ("usual_coverage", "coverage", "level"))
    }
    features: ClassVar[dict[str, Per]] = {"level": "er", "ending": "slot"}

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._part = task.part(Batteries)
        self._marks = np.unique(np.minimum(_MARKS, self._part.capacity))

    @property
    def has_choice(self) -> bool:
        return self._part.capacity > 0.0 and self.task.layout.n_ers > 0

    @property
    def reference(self) -> dict[str, float]:
        return {"storage_price": _REFERENCE}

    def _worth(self, entries: Floats | float, outlook: Outlook, later: int) -> StoredWorth:
        marks = np.minimum(
            self._marks, _MARKS[: len(self._marks)] * min(later / _CLOSING_SLOTS, 1.0)
        )
        marks = np.minimum(marks, later)[:, None]
        middles, later = marks - 0.5 * np.diff(marks, axis=0, prepend=0.0), max(later, 1)
        scale, steepness, decay = _EXACT if self.task.csi.is_exact else _WITH_ERRORS
        common = np.log(np.minimum(outlook.coverages, _AMPLE_COVERAGE)).mean(axis=1, keepdims=True)
        odds = (
            np.maximum(entries, 0.0) * scale * outlook.coverages**-steepness * np.exp(-1.4 * common)
        )
        odds = odds[:, None] * np.exp(-0.9 / math.sqrt(later) - (decay + 2.2 / later) * middles)
        prices = named_terms(self.task.batch.terms).penalty[:, None] * odds / (1.0 + odds)
        return StoredWorth(self._part.levels, np.broadcast_to(marks, prices.shape), prices)

    def aim(self, goal: Goal, entries: Blocks, outlook: Outlook) -> Goal:
        worth = self._worth(
            entries["storage_price"], outlook, self.task.batch.length - outlook.t - 1
        )
        return goal._replace(worth=worth.of_harvests(goal.terms.penalty))

    def observe(self, outlook: Outlook) -> dict[str, Any]:
        return {
            "level": 2.0 * np.log1p(self._part.levels) - 2.0,
            "ending": 2.0 * math.exp((outlook.t - self.task.batch.length) / 8.0),
        }

    def lead_over(self, other: Self, outlook: Outlook) -> Floats:
        """At the reference's prices."""
        left = self.task.batch.length - outlook.t
        levels, marks, prices = self._worth(self.reference["storage_price"], outlook, left)
        lead = np.minimum(levels[:, None], marks) - np.minimum(other._part.levels[:, None], marks)
        return np.asarray(np.sum(prices * np.diff(lead, axis=1, prepend=0.0), axis=(1, 2)))
