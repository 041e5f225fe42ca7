"""The paper's scoring, which the other tasks start from."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.envs.task import Baseline, Step, SuiteSettings, Task, Yardstick
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.packed import Slots
from swipt_gym.model.scoring import score_batch, summed_shortfall_batch
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.solve import read_request, solve
from swipt_gym.support.arrays import Floats

_CELLS = ("edge", "tight", "small", "tdl-c", "rician", "wide", "low-power", "rectifier", "trusted")


def _clairvoyant(core: Core) -> Callable[[int], Allocation]:
    """The yardstick as a policy, and so the only one that sees more than an agent."""

    def allocate(row: int) -> Allocation:
        problem = core.problem(row)
        return core.task.completed(problem, solve(problem, objective="reward").allocation)

    return allocate


class BaseTask(Task):
    name = "base"
    env_id = "SecureSwipt-v0"
    baselines: ClassVar[dict[str, Baseline]] = {"clairvoyant": _clairvoyant}
    simple_rules: ClassVar[tuple[str, ...]] = ("ignore-demands+repair", "equal-power+repair")
    suite: ClassVar[SuiteSettings | None] = SuiteSettings(
        dict.fromkeys(_CELLS, 0.0), episodes=500, episode_length=4
    )

    def score(self, slots: Slots, asked: Floats, step: Step, rows: slice) -> None:
        summed_shortfall_batch(*slots, asked, step.cost)
        score_batch(slots.gains, slots.terms, *step.allocations.sent, step.scores)

    def yardstick(self, played: Slots) -> Yardstick:
        best = solve_packed(played, read_request(objective="reward"))
        feasible = np.isnan(best.max_demand_fraction)
        return Yardstick(best.upper_bound, feasible, feasible, best.stop_reason != "tolerance")
