"""The ERs store what they harvest beyond their demands."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from swipt_gym.channels.source import Episodes
from swipt_gym.envs.observation import Layout
from swipt_gym.envs.task import Task, Yardstick
from swipt_gym.model.problem import Problem
from swipt_gym.oracle.solve import solve_many
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.tasks.battery import dynamics
from swipt_gym.tasks.battery.episode import bound_problems


class BatteryTask(Task):
    """Observes ln(1 + z) of each ER's level, of the capacity, and of the slots that are left."""

    env_id = "SecureSwiptBattery-v0"
    terminates = True
    oracle_label = "Oracle for this slot alone"

    def __init__(self, layout: Layout, battery_slots: float) -> None:
        super().__init__(layout)
        self.capacity = battery_slots

    @staticmethod
    def count_extras(layout: Layout) -> int:
        return layout.n_ers + 2

    @staticmethod
    def read_settings(options: Mapping[str, Any]) -> dict[str, Any]:
        capacity = options.get("battery_slots", dynamics.CAPACITY)
        return {"battery_slots": dynamics.checked_capacity(capacity)}

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        demand = {"demand_uw": 120.0} if preset == "edge" else {}
        return {"fading_correlation": 0.7, "episode_length": 50} | demand

    def begin(self, batch: int, length: int) -> None:
        self.levels, self._length = np.zeros((batch, self.layout.n_ers)), length

    def due_terms(self, gains: Floats, terms: Floats, rows: slice) -> Floats:
        return dynamics.scale_demands(gains, terms, 1.0 - self.levels[rows])

    def cost(self, gains: Floats, terms: Floats, power: Floats, rows: slice, out: Floats) -> None:
        dynamics.stored_shortfall_batch(gains, terms, self.levels[rows], power, out)

    def settle(self, gains: Floats, terms: Floats, scores: Floats, rows: slice) -> None:
        dynamics.settle(gains, terms, self.capacity, self.levels[rows], scores)

    def observe_extra(
        self, episodes: Episodes, terms: Floats, t: int, rows: slice, out: Float32s
    ) -> None:
        out[:, :-2] = np.log1p(self.levels[rows])
        out[:, -2:] = np.log1p((self.capacity, self._length - t))

    def info(self) -> dict[str, Any]:
        return {"battery": self.levels.copy()}

    def yardstick(self, problems: list[Problem]) -> Yardstick:
        """Only the bounds' sum is a bound, so every slot counts."""
        bound = bound_problems(problems, self.capacity, np.zeros(self.layout.n_ers))
        feasible = [best.infeasibility is None for best in solve_many(problems, max_nodes=0)]
        return Yardstick(bound.parts, np.array(feasible), np.full(len(problems), True))
