"""The base task, and with it the interface that other tasks override."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.source import Episodes
from swipt_gym.envs.observation import Layout
from swipt_gym.model.problem import Problem
from swipt_gym.model.scoring import summed_shortfall_batch
from swipt_gym.oracle.solve import solve_many
from swipt_gym.support.arrays import Float32s, Floats


class Yardstick(NamedTuple):
    """What an episode is scored against, slot by slot. No policy affects it."""

    bound: Floats
    feasible: NDArray[np.bool_]  # whether the slot alone can meet the full demands
    counted: NDArray[np.bool_]  # whether the share counts it


class Task:
    """The agent knows the slot it is scored on, and no action affects a later slot.

    Methods that take `rows` see only those rows of the batch, and may run in threads at once.
    """

    env_id = "SecureSwipt-v0"
    lead_slots = 0  # drawn before the first slot that is scored
    terminates = False  # whether an episode's end is a true end, and not a truncation
    oracle_label = "Oracle"

    def __init__(self, layout: Layout) -> None:
        self.layout, self.extra_size = layout, self.count_extras(layout)

    @staticmethod
    def count_extras(layout: Layout) -> int:
        """The number of entries that follow the slot in an observation."""
        return 0

    @staticmethod
    def read_settings(options: Mapping[str, Any]) -> dict[str, Any]:
        """The constructor's further arguments, checked, from the env's options or by default."""
        return {}

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        """What this task changes in a scenario that is given by name."""
        return {}

    def begin(self, batch: int, length: int) -> None:
        """Set the state for new episodes of `length` slots."""

    def known_gains(self, episodes: Episodes, t: int, rows: slice) -> Floats:
        """The channels that the observation, the decoding and repair may use."""
        return episodes.gains[t, rows]

    def scored_gains(self, episodes: Episodes, t: int, rows: slice) -> Floats:
        return episodes.gains[t + self.lead_slots, rows]

    def due_terms(self, gains: Floats, terms: Floats, rows: slice) -> Floats:
        """The terms that this slot's oracle and repair go by."""
        return terms

    def cost(self, gains: Floats, terms: Floats, power: Floats, rows: slice, out: Floats) -> None:
        """Write the summed shortfall that these powers would leave."""
        summed_shortfall_batch(gains, terms, power, out)

    def settle(self, gains: Floats, terms: Floats, scores: Floats, rows: slice) -> None:
        """Correct the slot's scores for the state, and move the state on."""

    def observe_extra(
        self, episodes: Episodes, terms: Floats, t: int, rows: slice, out: Float32s
    ) -> None:
        """Write the `extra_size` further entries of the observations."""

    def info(self) -> dict[str, Any]:
        """Further entries for `info`, each a fresh array over the batch."""
        return {}

    def yardstick(self, problems: list[Problem]) -> Yardstick:
        """For a whole episode of scored slots."""
        solutions = solve_many(problems, objective="reward")
        feasible = np.array([best.infeasibility is None for best in solutions])
        return Yardstick(np.array([best.upper_bound for best in solutions]), feasible, feasible)
