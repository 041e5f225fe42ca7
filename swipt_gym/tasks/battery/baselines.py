"""Policies that need more than one `Problem`: the levels, the mean gains, or all the channels.

`benchmarks/tuning.py` tunes their constants, on the training stream of each task's default env.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.model.problem import Allocation, Problem
from swipt_gym.oracle.solve import solve
from swipt_gym.tasks.battery.episode import solve_episode
from swipt_gym.tasks.battery.storing import solve_storing
from swipt_gym.tasks.battery.task import BatteryTask

Allocate = Callable[[], Allocation]  # for the coming slot of the core that it was made for

_PIECE_ENDS = np.array([0.4, 1.0, 2.0, 3.5, np.inf])  # levels between which the price is constant


@dataclass(frozen=True)
class LevelPrices:
    """A level b has the price share·penalty·exp(−decay·b)·clip((later − reserve·b)/taper, 0, 1),
    with `later` the slots that follow this one."""

    share: float = 0.391
    decay: float = 0.743
    reserve: float = 1.361
    taper: float = 2.354

    def __call__(self, core: Core) -> Allocate:
        task: Any = core.task
        marks = np.minimum(_PIECE_ENDS, task.capacity)[:, None]
        middles = marks - 0.5 * np.diff(marks, axis=0, prepend=0.0)

        def allocate() -> Allocation:
            problem, later = core.problem(0), core.length - core.t - 1
            fading = np.clip((later - self.reserve * middles) / self.taper, 0.0, 1.0)
            prices = self.share * problem.penalty * np.exp(-self.decay * middles) * fading
            ends = np.broadcast_to(marks, prices.shape)
            return solve_storing(problem, task.levels[0], ends, prices, tolerance=1e-3)

        return allocate


@dataclass(frozen=True)
class ExpectedChannels:
    """The oracle on the expected channels, with the demands and the penalties multiplied."""

    margin: float = 1.428
    penalty_factor: float = 1.0

    def __call__(self, core: Core) -> Allocate:
        memory = core.options.memory

        def allocate() -> Allocation:
            stale, terms = core.slots(known=True)
            gains = memory * stale[0] + (1 - memory) * core.episodes.mean_gains[0, :, None]
            problem = Problem._from_packed(gains, terms[0], core.layout.n_irs)
            demand, penalty = self.margin * problem.demand_w, self.penalty_factor * problem.penalty
            padded = problem.replace(demand_w=demand, penalty=penalty)
            return solve(padded, objective="reward", tolerance=1e-3).allocation

        return allocate


def _clairvoyant(core: Core) -> Allocate:
    """The yardstick as a policy, and so the only one that sees more than an agent."""
    task, plan = core.task, list[Allocation]()
    if not isinstance(task, BatteryTask):
        return lambda: solve(core.problem(0), objective="reward").allocation

    def allocate() -> Allocation:
        if core.t == 0:
            plan[:] = solve_episode(core.problems_left(0), battery_slots=task.capacity).allocations
        return plan[core.t]

    return allocate


class TaskBaseline(NamedTuple):
    """All play in `full` mode. `task` is the one that it needs, if any."""

    task: str | None
    start: Callable[[Core], Allocate]


TASK_RULES = {
    "level-prices": TaskBaseline("battery", LevelPrices()),
    "expected-channels": TaskBaseline("delayed", ExpectedChannels()),
    "expected-soft": TaskBaseline("delayed", ExpectedChannels(1.604, 0.279)),
    "clairvoyant": TaskBaseline(None, _clairvoyant),
}
