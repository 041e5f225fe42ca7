"""Hedged plans for an env's coming slot, from draws of what its channels may be."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from swipt_gym.channels.source import Belief
from swipt_gym.envs.core import Core
from swipt_gym.envs.observation import observe_batch
from swipt_gym.model.packed import Slots
from swipt_gym.model.problem import Problem, problems_of
from swipt_gym.oracle.hedged import HedgedSolution, check_draws_fit, hedge
from swipt_gym.support import checks, parallel
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.support.checks import InputError

DRAWS = 512
PLANNING, SCORING = range(2)  # purposes, each with draws of its own


def possible_slots(
    belief: Belief, terms: Floats, t: int, row: int, count: int, purpose: int
) -> Slots:
    gains = belief(t, slice(row, row + 1), count, purpose)[0]
    return Slots(gains, np.tile(terms, (count, 1)))


def possible_problems(core: Core, row: int, count: int) -> list[Problem]:
    """The draws of one env's coming slot that its hedged plan is made for."""
    terms = core.slots().terms[row]
    return problems_of(possible_slots(core.belief(), terms, core.t, row, count, PLANNING))


def observed_draws(core: Core, count: int) -> Float32s:
    """Draws of each env's coming slot, as the base env would observe them, (count, B, ·).

    A recording has no model to draw from, so there the one true slot is given.
    """
    gains, terms = core.slots()
    draws = gains[None]
    if core.has_belief:
        draws = core.belief()(core.t, slice(None), count, SCORING).swapaxes(0, 1)
    observations = np.empty((len(draws) * core.batch, core.layout.size), np.float32)
    observe_batch(np.concatenate(draws), np.tile(terms, (len(draws), 1)), observations)
    return observations.reshape(len(draws), core.batch, -1)


def draws_to_plan_on(core: Core, row: int, terms: Floats, count: int = DRAWS) -> Slots:
    check_draws_fit(checks.integer("draws", count, 1), core.layout.n_gains)
    return possible_slots(core.belief(), terms, core.t, row, count, PLANNING)


def solve_hedged_rows(
    core: Core, draws: int, rows: Sequence[int] | None = None
) -> list[HedgedSolution]:
    """Each env's plan, on all cores, with its action where the mode has one."""

    def with_action(row: int) -> HedgedSolution:
        terms = core.slots(slice(row, row + 1), due=True).terms
        plan = hedge(draws_to_plan_on(core, row, terms, draws), core.task.csi.coding)
        if not core.mode.plays_allocations:
            return plan
        return dataclasses.replace(plan, action=core.action_for(plan.allocation, row))

    if not any(part.csi for part in core.task.parts):
        raise InputError("The channels are known, so there is nothing to hedge: use solve_optimal.")
    core.belief()
    return parallel.map_threads(with_action, rows or range(core.batch))
