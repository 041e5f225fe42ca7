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
from swipt_gym.oracle.relaxation.feasibility import Feasibility, check_feasibility, is_feasible
from swipt_gym.oracle.relaxation.harvests import harvest_value, make_harvests
from swipt_gym.oracle.relaxation.links import Links, find_links, total_rate
from swipt_gym.oracle.tolerances import COVERAGE_OVERSHOOT, CUTOFF_FRACTION
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, fill, total
from swipt_gym.support.stopping import Control


class Settings(NamedTuple):
    """The options of `solve`, as the kernels take them."""

    tolerance: float
    demands_are_hard: bool  # True for the objective "rate", and False for "reward"
    an_share: float  # a fixed α, or BEST_AN_SHARE
    max_nodes: int
    keeps_tree: bool  # whether to hand back the search's tree, for a certificate


class Instance(NamedTuple):
    """A tuple cannot change, so each number that does is held in an array of one."""

    slot: Slot
    harvests: Records  # the harvest variables of `harvests.py`
    links: Links
    constraints: Constraints
    feasibility: Feasibility
    penalty: Floats  # per ER; inf where the demands are hard
    power_cost: float  # of the whole budget; 0 where they are hard
    tolerance: float
    tolerance_factor: Floats  # 1, but less while the search polishes an incumbent
    incumbent: Floats  # (N,): the best powers so far, as fractions of the budget
    incumbent_value: Floats  # their objective
    order: Ints  # of the subcarriers, in which near copies are neighbours
    control: Control  # lets Ctrl-C and time limits stop the search


@routine
def _objective(instance: Instance, x: Floats) -> float:
    """Σ f(x) less the penalties and the power's cost; −inf if x misses a hard demand."""
    value, links = -instance.power_cost * total(x) if instance.power_cost else 0.0, instance.links
    for j in range(len(instance.penalty)):
        covered = coverage(instance.constraints, 1 + j, x)
        if instance.penalty[j] == math.inf:
            value -= math.inf if covered < SLACK_MET else 0.0
        elif covered < 1.0 and not len(instance.harvests):
            value -= instance.penalty[j] * shortfall(covered, 1.0)
    for harvest in instance.harvests:
        value += harvest_value(
            instance.slot, harvest, coverage(instance.constraints, 1 + harvest.er, x)
        )
    return value + total_rate(links, x) if value > -math.inf else value


@routine
def _keep_if_better(instance: Instance, x: Floats) -> None:
    value = _objective(instance, x)
    if value > instance.incumbent_value[0]:
        instance.incumbent_value[0] = value
        assign(instance.incumbent, x)


@routine
def try_incumbent(instance: Instance, x: Floats) -> None:
    """Bring any powers within the limits, in place, and keep them if they beat the incumbent.

    If they miss a demand, also try them blended with powers that meet all demands.
    """
    keep_within_limits(x, instance.constraints.cap)
    _keep_if_better(instance, x)
    if is_feasible(instance.feasibility) and least_coverage(instance.constraints, x) < SLACK_MET:
        blend_until_met(
            instance.constraints,
            x,
            instance.feasibility.x,
            SLACK_MET,
            SLACK_MET + COVERAGE_OVERSHOOT,
        )
        _keep_if_better(instance, x)


@inlined
def allowed_gap(instance: Instance, value: float) -> float:
    """The absolute gap that the tolerance permits near `value`."""
    return float(instance.tolerance_factor[0] * instance.tolerance * max(abs(value), 1.0))


@inlined
def cutoff(instance: Instance) -> float:
    """A node whose bound is at most this cannot beat the incumbent by more than the tolerance.

    The reported gap is relative to the bound and not to the incumbent. Dividing by 1 + tolerance
    allows for a bound that is the nearer to zero.
    """
    best = instance.incumbent_value[0]
    return float(best + CUTOFF_FRACTION * allowed_gap(instance, best) / (1.0 + instance.tolerance))


@allocating
def make_instance(slot: Slot, settings: Settings, assignment: Ints, control: Control) -> Instance:
    """Scale a slot, and take the powers that come nearest to its demands as the first incumbent.

    If hard demands cannot be met, the objective becomes the reward.
    """
    constraints = scale_constraints(slot, 1.0)
    feasibility = check_feasibility(constraints, control)
    penalty, incumbent = np.empty(len(slot.penalty)), np.empty(len(feasibility.x))
    assign(penalty, slot.penalty)
    if are_hard := settings.demands_are_hard and is_feasible(feasibility):
        fill(penalty, math.inf)
    links = find_links(slot, settings.an_share, assignment)
    instance = Instance(
        slot=slot,
        harvests=make_harvests(slot, penalty, constraints.units_w),
        links=links,
        constraints=constraints,
        feasibility=feasibility,
        penalty=penalty,
        power_cost=0.0 if are_hard else slot.power_cost * slot.budget,
        tolerance=settings.tolerance,
        tolerance_factor=np.ones(1),
        incumbent=incumbent,
        incumbent_value=np.empty(1),
        order=np.arange(len(incumbent)),
        control=control,
    )
    assign(incumbent, feasibility.x)
    instance.incumbent_value[0] = _objective(instance, incumbent)
    return instance
