"""Baselines that hedge. `experiments/benchmarks/tuning.py` tunes their constants."""

from collections.abc import Callable
from dataclasses import dataclass

from swipt_gym.envs.core import Core
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.packed import Slots
from swipt_gym.model.problem import problem_at
from swipt_gym.oracle.solve import solve


@dataclass(frozen=True)
class ExpectedChannels:
    """The oracle on the expected channels, with the demands and the penalties multiplied."""

    margin: float = 1.428
    penalty_factor: float = 1.0

    def __call__(self, core: Core) -> Callable[[int], Allocation]:
        task = core.task

        def allocate(row: int) -> Allocation:
            stale, terms = core.slots(slice(row, row + 1), known=True)
            means = task.episodes.mean_gains[row, :, None]
            problem = problem_at(Slots(task.memory * stale + (1 - task.memory) * means, terms), 0)
            demand, penalty = self.margin * problem.demand_w, self.penalty_factor * problem.penalty
            padded = problem.replace(demand_w=demand, penalty=penalty)
            return solve(padded, objective="reward", tolerance=1e-3).allocation

        return allocate
