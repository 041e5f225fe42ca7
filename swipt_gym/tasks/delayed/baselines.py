"""Baselines for imperfect channels. `experiments/benchmarks/tuning.py` tunes their constants."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from swipt_gym.envs.core import Core
from swipt_gym.envs.planning import plan_hedged
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.problem import Problem, problem_at
from swipt_gym.oracle.solve import solve
from swipt_gym.tasks.delayed.task import DelayedTask


@dataclass(frozen=True)
class CautiousOracle:
    """The oracle on the expected channels, with a margin against their error.

    The factors lower the IRs' gains, raise the demands, and lower the penalties, as a margin is
    worth less than a demand. `peak_exponent` lowers the peak power, so that the plan rests on more
    subcarriers and their errors average out:

        the new peak = equal power · (the peak / equal power)^peak_exponent.

    If it `adapts`, each of these four numbers is raised to the power √(1 − r), where r is the CSI
    correlation. Then all margins vanish as the known channels become exact.
    """

    gain_factor: float = 1.0
    demand_factor: float = 1.0
    penalty_factor: float = 1.0
    adapts: bool = False
    peak_exponent: float = 1.0

    def _peak_power_w(self, problem: Problem, exponent: float) -> float:
        equal = problem.total_power_w / problem.n_subcarriers
        peak = min(problem.peak_power_w, problem.total_power_w)
        if self.peak_exponent == 1.0 or peak <= equal:
            return problem.peak_power_w
        return min(peak, equal * float((peak / equal) ** self.peak_exponent**exponent))

    def __call__(self, core: Core) -> Callable[[int], Allocation]:
        task = core.task_as(DelayedTask)

        def allocate(row: int) -> Allocation:
            expected = problem_at(task.expected_slots(core.t, slice(row, row + 1)), 0)
            exponent = math.sqrt(1.0 - task.csi_correlations[row]) if self.adapts else 1.0
            cautious = expected.replace(
                ir_gains=expected.ir_gains * self.gain_factor**exponent,
                demand_w=expected.demand_w * self.demand_factor**exponent,
                penalty=expected.penalty * self.penalty_factor**exponent,
                peak_power_w=self._peak_power_w(expected, exponent),
            )
            best = solve(cautious, objective="reward", tolerance=1e-3)
            return task.completed(cautious, best.allocation)

        return allocate


def hedged_baseline(core: Core) -> Callable[[int], Allocation]:
    core.check_has_belief("The baseline hedged")
    return lambda row: plan_hedged(core, row).allocation
