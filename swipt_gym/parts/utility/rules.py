"""The proportional-fair scheduler."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.aims import Aim, Aiming, Rule
from swipt_gym.envs.core import Core
from swipt_gym.model.beams import AnyProblem
from swipt_gym.oracle.batch import solve_many
from swipt_gym.parts.utility.part import Fairness
from swipt_gym.support import checks


def _scheduled(core: Core, row: int, problem: AnyProblem) -> Any:
    """The problem, with the scheduler's weights.

    A high `alpha_fair` makes those tiny, and the oracle's tolerance is absolute below a reward of
    1. So small weights are scaled up, and all costs with them, which keeps the optimum.
    """
    weights = core.task.part(Fairness).scheduler_weights[row]
    unit = min(weights.max(), 1.0) or 1.0
    penalty = np.minimum(problem.penalty / unit, checks.LARGEST)
    cost = min(problem.power_cost / unit, checks.LARGEST)
    return problem.replace(weights=weights / unit, penalty=penalty, power_cost=cost)


def proportional_fair(core: Core) -> Aiming:
    """The gradient scheduler: in each slot, the oracle with the scheduler's weights."""

    def weighted(row: int, aim: Aim) -> Aim:
        return aim._replace(problem=_scheduled(core, row, aim.problem))

    return weighted


def scheduler_actions(core: Core, **solve_options: Any) -> NDArray[Any]:
    """That scheduler's action for each env, in the core's own action mode."""
    problems = [_scheduled(core, row, core.problem(row)) for row in range(core.batch)]
    solutions = solve_many(problems, **{"objective": "reward"} | solve_options)
    return np.array(list(map(core.action_for_solution, problems, solutions, range(core.batch))))


RULES: dict[str, Rule] = {"proportional-fair": proportional_fair}
