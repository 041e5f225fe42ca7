"""The baseline that plays the bound's own allocation."""

from collections.abc import Callable

from swipt_gym.envs.core import Core
from swipt_gym.model.allocation import Allocation
from swipt_gym.oracle.solve import solve


def clairvoyant(core: Core) -> Callable[[int], Allocation]:
    """The oracle on the channels that are scored, which an agent may not know."""

    def allocate(row: int) -> Allocation:
        problem = core.problem(row)
        return core.task.completed(problem, solve(problem, objective="reward").allocation)

    return allocate
