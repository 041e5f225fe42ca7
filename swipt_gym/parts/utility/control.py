"""Steering with fairness: the entry a multiplies an IR's weight in the scheduler by 2^a."""

from typing import Any, ClassVar, Self

import numpy as np

from swipt_gym.envs.mixing.task import Task
from swipt_gym.envs.steering.control import Blocks, Control, Entry, Goal, Outlook, Per, log_ratio
from swipt_gym.parts.utility.part import Fairness
from swipt_gym.support.arrays import Floats


def _over_mean(values: Floats) -> Floats:
    return log_ratio(values, values.mean(axis=1, keepdims=True))


class UtilityControl(Control):
    entries: ClassVar[dict[str, Entry]] = {
        "priority": Entry("ir", "Priority", ("weight", "usual_gain", "served", "missing"))
    }
    features: ClassVar[dict[str, Per]] = {
        "weight": "ir",
        "usual_gain": "ir",
        "served": "ir",
        "missing": "ir",
        "played": "slot",
    }

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._part = task.part(Fairness)

    def aim(self, goal: Goal, entries: Blocks, outlook: Outlook) -> Goal:
        weights = (
            self._part.weights_at(outlook.t, self.task.batch.terms) * 2.0 ** entries["priority"]
        )
        return goal._replace(terms=goal.terms._replace(weights=weights))

    def observe(self, outlook: Outlook) -> dict[str, Any]:
        part = self._part
        return {
            "weight": 2.0 * _over_mean(part.scheduler_weights),
            "usual_gain": 2.0 * _over_mean(outlook.gains[:, : self.task.layout.n_irs]),
            "served": 2.0 * _over_mean(1.0 + part.served),
            "missing": 2.0 * (part.min_rate - part.served).clip(0.0) / (part.min_rate + 1e-200),
            "played": 2.0 * outlook.t / part.length - 1.0,
        }

    def lead_over(self, other: Self, outlook: Outlook) -> Floats:
        """In what the slots that are left would add to T·U, at the other's pace so far."""
        length, utility = self._part.length, self._part.objective(self.task.batch.terms).total
        to_come = other._part.served * (length - outlook.t) / outlook.t
        own, others = (
            utility(part.served + to_come) - utility(part.served)
            for part in (self._part, other._part)
        )
        return np.asarray(length * (own - others))
