"""The bound with foresight on an env's episode, and its plan, whatever the env's parts."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.envs.mixing.task import Task
from swipt_gym.oracle.episodes.dual import bound_episode
from swipt_gym.oracle.episodes.solve import EpisodeSolution, solution_of, warning_of_minimums
from swipt_gym.oracle.priced import SlotBatch, solve_at
from swipt_gym.oracle.solve import solve
from swipt_gym.support import checks
from swipt_gym.support.arrays import Flags, Floats
from swipt_gym.support.checks import InputError


class Bound(NamedTuple):
    """What an episode is scored against. Each array has an entry for each slot."""

    values: Floats
    feasible: Flags  # whether the slot alone can meet the full demands
    counted: Flags  # whether the share counts the slot
    is_loose: Flags | bool = False  # whether the solver stopped short of its tolerance
    warning: str = ""  # for the user, if any; it completes "In 3 of 100 episodes ..."
    # Where infeasible slots count: about what the best plan earns in all, before its penalties.
    earnings: float = 0.0


def bound_with_foresight(task: Task, slots: SlotBatch) -> Bound | None:
    """What no policy can beat on an episode's slots; None if a part has no such proof.

    Without a state, each slot's value bounds that slot. With one, only their sum is a bound, so
    every slot counts.
    """
    if not task.has_state:
        alone = solve_at(slots, **task.reward_options)
        return Bound(alone.bounds, alone.feasible, alone.feasible, alone.is_loose)
    if (episode := task.tied(slots, None)) is None:
        return None
    dual = bound_episode(episode)
    # Priced energy hides whether a slot's own demands can be met.
    alone = solve_at(slots, max_nodes=0) if episode.storage or not dual.answers else dual.answers
    earnings = alone.outcomes.rate.sum()
    if utility := episode.utility:
        without_minimums = utility.objective._replace(min_rate=0 * utility.served)
        rates = (dual.answers or alone).outcomes.ir_rates
        earnings = utility.length * without_minimums.total(rates.mean(axis=0))
    return Bound(
        values=dual.parts,
        feasible=alone.feasible,
        counted=np.full(episode.n_slots, True),
        is_loose=dual.has_stalled,
        warning=warning_of_minimums(episode, dual),
        earnings=float(earnings - (dual.answers or alone).outcomes.costs.sum()),
    )


def plan_with_foresight(
    core: Core, row: int, tolerance: float | None = None, warns: bool = True
) -> EpisodeSolution:
    """For the slots that one env has left, from its present state."""
    core.check_playing()
    if (episode := core.task.tied(core.task.slots_from(core.t, row), row)) is None:
        raise InputError(f"The {core.task.name} task has a state that no planner here knows.")
    if tolerance is not None:
        tolerance = checks.number("tolerance", tolerance, 1e-6 if episode.utility else 1e-9, 1)
    dual = bound_episode(episode, tolerance)
    if warns and (warning := warning_of_minimums(episode, dual)):
        warnings.warn(f"In this episode {warning}", stacklevel=3)
    plan = solution_of(episode, dual, tolerance)
    if not core.task.taking_part["completed"]:
        return plan
    completed = map(core.task.completed, episode.batch.problems(), plan.allocations)
    return replace(plan, allocations=tuple(completed))


def acting_with_foresight(core: Core) -> Callable[[int], Floats]:
    """Gives a row's action in that plan. Without a state, it is the scored slot's optimum."""
    plans: dict[int, EpisodeSolution] = {}

    def act(row: int) -> Floats:
        problem = core.problem(row)
        if not core.task.has_state:
            best = solve(problem, **core.task.reward_options)
            return core.action_for(best.allocation, row, problem)
        if core.t == 0:
            plans[row] = plan_with_foresight(core, row, warns=False)
        return core.action_for(plans[row].allocations[core.t], row, problem)

    return act
