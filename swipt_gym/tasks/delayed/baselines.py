"""Baselines that hedge. `experiments/benchmarks/tuning.py` tunes their constants."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swipt_gym.envs.core import Core
from swipt_gym.envs.planning import plan_hedged
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.problem import problem_at
from swipt_gym.oracle.solve import solve


@dataclass(frozen=True)
class ExpectedChannels:
    """The oracle on the expected channels, with the demands and the penalties multiplied."""

    margin: float = 1.428
    penalty_factor: float = 1.0

    def __call__(self, core: Core) -> Callable[[int], Allocation]:
        task: Any = core.task

        def allocate(row: int) -> Allocation:
            rows = slice(row, row + 1)
            problem = problem_at(task.expected(core.slots(rows, known=True), rows), 0)
            demand, penalty = self.margin * problem.demand_w, self.penalty_factor * problem.penalty
            padded = problem.replace(demand_w=demand, penalty=penalty)
            best = solve(padded, objective="reward", tolerance=1e-3)
            return core.task.completed(padded, best.allocation)

        return allocate


def hedged_baseline(core: Core) -> Callable[[int], Allocation]:
    core.check_has_belief("The baseline hedged")
    return lambda row: plan_hedged(core, row).allocation
