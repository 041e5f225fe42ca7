"""Baselines that store energy. `experiments/benchmarks/tuning.py` tunes `LevelPrices`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.model.allocation import Allocation, allocation_at
from swipt_gym.oracle.solve import solve
from swipt_gym.tasks.battery.episode import EpisodeSolution, solve_episode
from swipt_gym.tasks.battery.fitted.fitting import can_store, fitted_policy, situation_of
from swipt_gym.tasks.battery.storing import solve_storing
from swipt_gym.tasks.battery.task import BatteryTask

_PIECE_ENDS = np.array([0.4, 1.0, 2.0, 3.5, np.inf])  # levels between which the price is constant
_FITTED_NODES = 100  # of a slot's search. More gain less than the prices' own error loses.


@dataclass(frozen=True)
class LevelPrices:
    """A level b has the price share·penalty·exp(−decay·b)·clip((later − reserve·b)/taper, 0, 1),
    with `later` the slots that follow this one."""

    share: float = 0.391
    decay: float = 0.743
    reserve: float = 1.361
    taper: float = 2.354

    def __call__(self, core: Core) -> Callable[[int], Allocation]:
        task = core.task_as(BatteryTask)
        marks = np.minimum(_PIECE_ENDS, task.capacity)[:, None]
        middles = marks - 0.5 * np.diff(marks, axis=0, prepend=0.0)

        def allocate(row: int) -> Allocation:
            problem, later = core.problem(row), core.length - core.t - 1
            fading = np.clip((later - self.reserve * middles) / self.taper, 0.0, 1.0)
            prices = self.share * problem.penalty * np.exp(-self.decay * middles) * fading
            ends = np.broadcast_to(marks, prices.shape)
            return solve_storing(problem, task.levels[row], ends, prices, tolerance=1e-3)

        return allocate


def fitted_prices(core: Core) -> Callable[[int], Allocation]:
    """Plays the oracle at prices that are fitted to the env's scenario when first asked for."""
    task = core.task_as(BatteryTask)
    if not can_store(core, task.capacity):
        return lambda row: solve(core.problem(row, due=True), objective="reward").allocation
    policy = fitted_policy(core.options, task.capacity)

    def allocate(row: int) -> Allocation:
        rows = slice(row, row + 1)
        played = policy.play(situation_of(core, core.t, rows), task.levels[rows], _FITTED_NODES)
        return allocation_at(played.allocations, 0)

    return allocate


def follow_plan(core: Core) -> Callable[[int], Allocation]:
    """Plays `solve_episode`'s plan, and so sees more than an agent."""
    task = core.task_as(BatteryTask)
    plans: dict[int, EpisodeSolution] = {}

    def allocate(row: int) -> Allocation:
        if core.t == 0:
            plans[row] = solve_episode(core.problems_left(row), battery_slots=task.capacity)
        return plans[row].allocations[core.t]

    return allocate
