"""The paper's scoring, which the other tasks start from."""

from typing import ClassVar

import numpy as np

from swipt_gym.envs.task import Bound, Episode, Step, SuiteSettings, Task
from swipt_gym.model.packed import Slots
from swipt_gym.model.scoring import score_batch, summed_shortfall_batch
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.calls import read_request
from swipt_gym.support.arrays import Floats

_SUITE = ("edge", "tight", "small", "tdl-c", "rician", "wide", "low-power", "rectifier", "trusted")


class BaseTask(Task):
    name = "base"
    env_id = "SecureSwipt-v0"
    simple_rules: ClassVar[tuple[str, ...]] = ("ignore-demands+repair", "equal-power+repair")
    suite: ClassVar[SuiteSettings | None] = SuiteSettings(
        dict.fromkeys(_SUITE, 0.0), episodes=500, episode_length=4
    )

    def score(self, slots: Slots, asked: Floats, step: Step, rows: slice) -> None:
        summed_shortfall_batch(*slots, asked, step.cost)
        score_batch(slots.gains, slots.terms, *step.allocations.sent, step.scores)

    def bound(self, episode: Episode) -> Bound | None:
        """Each slot's optimum. That bounds nothing where one slot can change a later one."""
        if self.has_state:
            return None
        best = solve_packed(episode.slots, read_request(objective="reward"))
        feasible = np.isnan(best.max_demand_fraction)
        return Bound(best.upper_bound, feasible, feasible, best.stop_reason != "tolerance")
