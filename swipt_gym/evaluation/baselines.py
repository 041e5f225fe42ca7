"""Policies that need no training: rules for one `Problem`, which fit every task."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from swipt_gym.envs.registry import TASKS
from swipt_gym.model.allocation import Allocation, allocation_at
from swipt_gym.model.packed import Allocations
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.model.scoring import choose_receivers_batch
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.solve import solve
from swipt_gym.oracle.subgradient import solve_subgradient
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError


@dataclass(frozen=True)
class Allocator:
    """Marks a function from `Problem` to `Allocation` as a policy for `evaluate`."""

    function: Callable[[Problem], Allocation]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Allocator needs a function, got {checks.shown(self.function)}.")

    def __call__(self, problem: Problem) -> Allocation:
        return self.function(problem)


class Rule(NamedTuple):
    """`solve` is None for a uniform action."""

    solve: Callable[[Problem], Solution | Allocation] | None
    is_restricted: bool = False  # it fixes α or the IRs, which only `full` mode keeps
    has_prices: bool = True

    @property
    def action_mode(self) -> str:
        """Unless another is asked for. In `power` mode the IR and α follow the repaired powers."""
        return "full" if self.is_restricted or self.solve is None else "power"


def _fixed_assignment(problem: Problem) -> Solution:
    return solve(problem, assignment=np.arange(problem.n_subcarriers) % problem.n_irs)


def _ignore_demands(problem: Problem) -> Solution:
    return solve(problem.replace(demand_w=0.0))


def _equal_power(problem: Problem) -> Allocation:
    slots, batch = slots_of(problem), Allocations.empty(1, problem.n_subcarriers)
    batch.power[:] = min(problem.peak_power_w, problem.total_power_w / problem.n_subcarriers)
    choose_receivers_batch(slots.gains, slots.terms, *batch.sent)
    return allocation_at(batch, 0)


RULES = {
    "oracle": Rule(partial(solve, objective="reward")),
    "constrained": Rule(solve),
    "dual": Rule(partial(solve, max_nodes=0)),
    "subgradient": Rule(solve_subgradient),
    "an-0.5": Rule(partial(solve, an_share=0.5), is_restricted=True),
    "an-0.2": Rule(partial(solve, an_share=0.2), is_restricted=True),
    "no-an": Rule(partial(solve, an_share=0.0), is_restricted=True),
    "fixed-assignment": Rule(_fixed_assignment, is_restricted=True),
    "ignore-demands": Rule(_ignore_demands),
    "equal-power": Rule(_equal_power, has_prices=False),
    "random": Rule(None),
}
BASELINES = tuple(RULES)


def baseline_names() -> tuple[str, ...]:
    """The rules, and the tasks' own baselines."""
    return (*RULES, *dict.fromkeys(name for task in TASKS.values() for name in task.baselines))


def tasks_with(baseline: str) -> list[str]:
    """Those in which a baseline can play. The first is its own, unless another is asked for."""
    return [name for name, task in TASKS.items() if baseline in RULES or baseline in task.baselines]
