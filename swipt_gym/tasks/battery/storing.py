"""The best allocation for one slot, when the energy left in the batteries has a price."""

from typing import Any

import numpy as np

from swipt_gym.model.allocation import Allocation
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.model.problem import Problem, problem_at, slots_of
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.calls import read_request
from swipt_gym.oracle.solve import solve
from swipt_gym.support.arrays import Floats

# The search branches on each copy of a curve, so a few slots would take minutes and gain nothing.
_NODES_WITH_CURVES = 40


def storing_slots(slots: Slots, levels: Floats, marks: Floats, prices: Floats) -> Slots:
    """Slots whose reward, but for a constant, includes the value of the next levels.

    That value is concave and piecewise linear: up to the level `marks[:, i]`, a stored slot of
    demand is worth `prices[:, i]`. Both are (B, pieces, K2), with rising marks and falling prices.
    Such a value is a sum of shortfall penalties, so each piece becomes a copy of the ER. Where ERs
    collude the copies listen too, which errs on the safe side.
    """
    terms, levels = named_terms(slots.terms), levels[:, None]
    penalty, nothing = terms.penalty[:, None], np.zeros_like(levels)
    wanted = (1.0 + np.concatenate([nothing, marks], axis=1) - levels).clip(0.0)
    drops = -np.diff(np.concatenate([penalty, np.minimum(prices, penalty), nothing], 1), axis=1)
    matters = (wanted * drops > 0.0).any(axis=0)
    matters[0] = True  # an ER with nothing at stake still eavesdrops
    ers, (batch, _, n_ers) = np.nonzero(matters)[1], levels.shape
    copies = terms._replace(
        demand=(wanted * terms.demand[:, None])[:, matters],
        efficiency=terms.efficiency[:, ers],
        penalty=(wanted * drops)[:, matters],
    )
    if terms.curves.size:
        curves = terms.curves.reshape(batch, n_ers, -1)[:, ers]
        copies = copies._replace(curves=curves.reshape(batch, -1))
    n_irs = terms.weights.shape[1]
    gains = np.ascontiguousarray(slots.gains[:, np.r_[:n_irs, n_irs + ers]])
    return Slots(gains, copies.packed())


def solve_storing(
    problem: Problem, levels: Floats, marks: Floats, prices: Floats, **options: Any
) -> Allocation:
    """The best allocation for one of `storing_slots`."""
    copies = storing_slots(slots_of(problem), levels[None], marks[None], prices[None])
    if problem.harvester is not None:
        options.setdefault("max_nodes", _NODES_WITH_CURVES)
    return solve(problem_at(copies, 0), objective="reward", **options).allocation


def storing_fractions(
    slots: Slots, levels: Floats, marks: Floats, prices: Floats, **options: Any
) -> Floats:
    """The best powers for a batch of `storing_slots`, as fractions of the budget, (B, N)."""
    copies = storing_slots(slots, levels, marks, prices)
    best = solve_packed(copies, read_request(objective="reward", **options))
    return best.power_w / named_terms(slots.terms).budget[:, np.newaxis]
