"""One slot, scaled for the search, and the incumbent: the best powers found for it so far."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import SLACK_MET, shortfall
from swipt_gym.model.packed import Slot
from swipt_gym.oracle.relaxation.constraints import (
    Constraints,
    blend_until_met,
    coverage,
    keep_within_limits,
    least_coverage,
    scale_constraints,
)
from swipt_gym.oracle.relaxation.credits import credit_value, make_credits
from swipt_gym.oracle.relaxation.feasibility import Feasibility, check_feasibility, is_feasible
from swipt_gym.oracle.relaxation.links import Links, find_links, rate_at
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, fill
from swipt_gym.support.stopping import Control


class Settings(NamedTuple):
    tolerance: float
    demands_are_hard: bool
    an_share: float
    max_nodes: int
    keeps_tree: bool


class Instance(NamedTuple):
    slot: Slot
    credits: Records  # of the non-linear harvesters
    links: Links
    constraints: Constraints
    feasibility: Feasibility
    penalty: Floats  # per ER; inf where the demands are hard
    tolerance: float
    tightening: Floats  # one number: the fraction of the tolerance that relaxations now work to
    incumbent: Floats
    incumbent_value: Floats  # one number, in an array so that it can change
    control: Control


@routine
def _objective(instance: Instance, x: Floats) -> float:
    value, links = 0.0, instance.links
    for j in range(len(instance.penalty)):
        covered = coverage(instance.constraints, 1 + j, x)
        if instance.penalty[j] == math.inf:
            value -= math.inf if covered < SLACK_MET else 0.0
        elif covered < 1.0 and not len(instance.credits):
            value -= instance.penalty[j] * shortfall(covered, 1.0)
    for credit in instance.credits:
        value += credit_value(
            instance.slot, credit, coverage(instance.constraints, 1 + credit.er, x)
        )
    if value > -math.inf:
        for n in range(len(x)):
            value += rate_at(links, n, x[n])
    return value


@routine
def _keep_if_better(instance: Instance, x: Floats) -> None:
    value = _objective(instance, x)
    if value > instance.incumbent_value[0]:
        instance.incumbent_value[0] = value
        assign(instance.incumbent, x)


@routine
def try_incumbent(instance: Instance, x: Floats) -> None:
    """Make any powers valid, in place, and keep them if they beat the best so far."""
    keep_within_limits(x, instance.constraints.cap)
    _keep_if_better(instance, x)
    if is_feasible(instance.feasibility) and least_coverage(instance.constraints, x) < SLACK_MET:
        blend_until_met(
            instance.constraints, x, instance.feasibility.x, SLACK_MET, SLACK_MET + 2e-15
        )
        _keep_if_better(instance, x)


@inlined
def allowance(instance: Instance, value: float) -> float:
    """The absolute gap that the tolerance permits near `value`."""
    return float(instance.tightening[0] * instance.tolerance * max(abs(value), 1.0))


@inlined
def cutoff(instance: Instance) -> float:
    """A bound at or below this proves the best allocation optimal, with room for rounding."""
    best = instance.incumbent_value[0]
    return float(best + 0.99 * allowance(instance, best) / (1.0 + instance.tolerance))


@allocating
def make_instance(slot: Slot, settings: Settings, assignment: Ints, control: Control) -> Instance:
    """Where hard demands cannot be met, the model is that of the reward."""
    constraints = scale_constraints(slot, 1.0)
    feasibility = check_feasibility(constraints, control)
    penalty, incumbent = np.empty(len(slot.penalty)), np.empty(len(feasibility.x))
    assign(penalty, slot.penalty)
    if settings.demands_are_hard and is_feasible(feasibility):
        fill(penalty, math.inf)
    links = find_links(slot, settings.an_share, assignment)
    instance = Instance(
        slot=slot,
        credits=make_credits(slot, penalty, constraints.units_w),
        links=links,
        constraints=constraints,
        feasibility=feasibility,
        penalty=penalty,
        tolerance=settings.tolerance,
        tightening=np.ones(1),
        incumbent=incumbent,
        incumbent_value=np.empty(1),
        control=control,
    )
    assign(incumbent, feasibility.x)
    instance.incumbent_value[0] = _objective(instance, incumbent)
    return instance
