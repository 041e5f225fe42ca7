"""The proportional-fair scheduler, and the plan with foresight."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.core import Core
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.oracle.batch import solve_many
from swipt_gym.oracle.solve import solve
from swipt_gym.support import checks
from swipt_gym.tasks.fair.dual import DUAL_TOLERANCE, bound_episode
from swipt_gym.tasks.fair.episode import FairEpisodeSolution, plan_episode
from swipt_gym.tasks.fair.task import FairTask


def _scheduled_problem(core: Core, row: int) -> Problem:
    """The coming slot, with the scheduler's weights.

    A high `alpha_fair` makes those tiny, and the oracle's tolerance is absolute below a reward of
    1. So small weights are scaled up, and the penalties with them, which keeps the optimum.
    """
    problem, weights = core.problem(row), core.task_as(FairTask).scheduler_weights(core.t, row)
    unit = min(weights.max(), 1.0) or 1.0
    penalty = np.minimum(problem.penalty / unit, checks.LARGEST)
    return problem.replace(weights=weights / unit, penalty=penalty)


def proportional_fair(core: Core) -> Callable[[int], Allocation]:
    """The gradient scheduler: in each slot, the oracle with the scheduler's weights."""
    return lambda row: solve(_scheduled_problem(core, row), objective="reward").allocation


def scheduler_actions(core: Core, **solve_options: Any) -> NDArray[Any]:
    """That scheduler's action for each env, in the core's own action mode."""
    problems = [_scheduled_problem(core, row) for row in range(core.batch)]
    solutions = solve_many(problems, **{"objective": "reward"} | solve_options)
    return np.array(list(map(core.action_for_solution, problems, solutions, range(core.batch))))


def follow_plan(core: Core) -> Callable[[int], Allocation]:
    """Plays `solve_episode`'s plan, and so sees more than an agent."""
    plans: dict[int, FairEpisodeSolution] = {}

    def allocate(row: int) -> Allocation:
        if core.t == 0:
            slots = slots_of(*core.problems_left(row))
            episode = core.task_as(FairTask).rest_of_episode(slots, row)
            plans[row] = plan_episode(episode, bound_episode(episode), DUAL_TOLERANCE)
        return plans[row].allocations[core.t]

    return allocate
