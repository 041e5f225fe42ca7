"""One slot, scaled for the search, and the best allocation found for it so far."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import shortfall
from swipt_gym.model.packed import Slot
from swipt_gym.oracle.relaxation.constraints import (
    MET,
    Constraints,
    blend_until_met,
    coverage,
    keep_within_limits,
    least_coverage,
    scale_constraints,
)
from swipt_gym.oracle.relaxation.feasibility import Anchor, find_anchor, is_feasible
from swipt_gym.oracle.relaxation.links import Links, find_links, rate_at
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, fill


class Settings(NamedTuple):
    tolerance: float
    demands_are_hard: bool
    an_share: float
    max_nodes: int


class Model(NamedTuple):
    links: Links
    constraints: Constraints
    anchor: Anchor
    penalty: Floats  # per ER; inf where the demands are hard
    tolerance: float
    best_x: Floats
    best_value: Floats  # one number, in an array so that it can change


@routine
def _objective(model: Model, x: Floats) -> float:
    value, links = 0.0, model.links
    for j in range(len(model.penalty)):
        covered = coverage(model.constraints, 1 + j, x)
        if covered < (MET if model.penalty[j] == math.inf else 1.0):
            value -= model.penalty[j] * shortfall(covered, 1.0)
    if value > -math.inf:
        for n in range(len(x)):
            value += rate_at(links, n, x[n])
    return value


@routine
def _keep_if_better(model: Model, x: Floats) -> None:
    value = _objective(model, x)
    if value > model.best_value[0]:
        model.best_value[0] = value
        assign(model.best_x, x)


@routine
def offer(model: Model, x: Floats) -> None:
    """Make any powers valid, in place, and keep them if they beat the best so far."""
    keep_within_limits(x, model.constraints.cap)
    _keep_if_better(model, x)
    if is_feasible(model.anchor) and least_coverage(model.constraints, x) < MET:
        blend_until_met(model.constraints, x, model.anchor.x)
        _keep_if_better(model, x)


@inlined
def allowance(model: Model, value: float) -> float:
    """The absolute gap that the tolerance permits near `value`."""
    return model.tolerance * max(abs(value), 1.0)


@inlined
def cutoff(model: Model) -> float:
    """A bound at or below this proves the best allocation optimal, with room for rounding."""
    best = model.best_value[0]
    return float(best + 0.99 * allowance(model, best) / (1.0 + model.tolerance))


@allocating
def make_model(slot: Slot, settings: Settings, assignment: Ints) -> Model:
    """Where hard demands cannot be met, the model is that of the reward."""
    constraints = scale_constraints(slot)
    anchor = find_anchor(constraints)
    penalty, best_x = np.empty(len(slot.penalty)), np.empty(len(anchor.x))
    assign(penalty, slot.penalty)
    if settings.demands_are_hard and is_feasible(anchor):
        fill(penalty, math.inf)
    links = find_links(slot, settings.an_share, assignment)
    model = Model(links, constraints, anchor, penalty, settings.tolerance, best_x, np.empty(1))
    assign(best_x, anchor.x)
    model.best_value[0] = _objective(model, best_x)
    return model
