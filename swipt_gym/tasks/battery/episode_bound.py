"""A proven bound on an episode with batteries: its dual, tightened where harvesters are not linear.

The dual takes each harvester's concave envelope, as if an ER could get part of a burst. But at any
prices ν of stored energy, a slot's term in the dual need only bound

    max over allocations of  rate + Σ_j ν_j·(min(q_j, 1 + capacity) − 1),

where q is the harvest in slots of demand. The oracle bounds that on the true curves, by branch and
bound. Good prices for this tighter dual are found by column generation: the dual is minimised over
the allocations that are known, and the oracle then finds each slot's best one at the new prices.
"""

import math

import numpy as np

from swipt_gym.model.harvesting.response_curve import output_at
from swipt_gym.model.packed import Allocations, Slots, named_terms
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.calls import read_request
from swipt_gym.oracle.verdicts import relative_gap
from swipt_gym.support.arrays import Floats
from swipt_gym.tasks.battery.episode_dual import EpisodeBound, battery_terms, minimise_dual
from swipt_gym.tasks.battery.known_allocations import KnownAllocations

# All of these are tuned. Any values give a true bound.
_MOST_ROUNDS = 8
_NEAR_ENOUGH = 1e-3  # the rounds end once no prices could lower the bound by this fraction
# The next prices lie only this fraction of the way from the best so far to those that the known
# allocations call for, which swing widely while few are known (Wentges, 1997).
_STEP = 0.4
_FIRST_FACTORS = (1.0, 0.7, 1.4)  # of the dual's prices, at which the first allocations are found
_SLOT_TOLERANCE, _SLOT_NODES = 1e-4, 100  # of the oracle


def _solve_at(slots: Slots, prices: Floats, capacity: float) -> tuple[Floats, Floats, Allocations]:
    """A bound on each slot's term at the prices ν, its budget's price γ, and its best allocation.

    An ER that demands m slots of demand, with the penalty m·ν, earns ν·(min(q, m) − m). That is its
    term less ν·(m − 1), if m is 1 + capacity or more than its harvester can give. The smaller is
    taken, as the oracle's tolerance is relative to that constant too.
    """
    terms = named_terms(slots.terms)
    curves = terms.curves[0].reshape(prices.shape[1], -1)
    saturation_w = np.array([output_at(curve, math.inf) for curve in curves])
    demand = np.where(terms.demand > 0.0, terms.demand, np.inf)
    most = np.minimum(1.0 + capacity, 1.0 + saturation_w / demand)
    priced = terms._replace(demand=most * terms.demand, penalty=most * prices)
    request = read_request(objective="reward", tolerance=_SLOT_TOLERANCE, max_nodes=_SLOT_NODES)
    best = solve_packed(Slots(slots.gains, priced.packed()), request)
    return (
        best.upper_bound + np.sum(prices * (most - 1.0), axis=1),
        best.budget_price * terms.budget,
        Allocations(best.assignment, best.power_w, best.an_share),
    )


def _tightened(
    slots: Slots, capacity: float, levels: Floats, tolls: Floats, dual: EpisodeBound
) -> EpisodeBound:
    known, penalty = KnownAllocations(slots), named_terms(slots.terms).penalty

    def lower_of(best: EpisodeBound, prices: Floats) -> EpisodeBound:
        prices = np.minimum(prices, penalty)
        slot_terms, budget_prices, allocations = _solve_at(slots, prices, capacity)
        known.add(allocations, 1.0 + capacity)
        parts = slot_terms + battery_terms(prices, capacity, levels, tolls)
        found = best._replace(parts=parts, prices=np.column_stack([budget_prices, prices]))
        return found if parts.sum() < best.parts.sum() else best

    best = dual
    for factor in _FIRST_FACTORS:
        best = lower_of(best, factor * dual.prices[:, 1:])
    for _ in range(_MOST_ROUNDS):
        restricted = minimise_dual(slots, capacity, levels, _NEAR_ENOUGH, tolls, known)
        if relative_gap(best.parts.sum(), restricted.parts.sum()) <= _NEAR_ENOUGH:
            break
        best = lower_of(best, (best.prices + _STEP * (restricted.prices - best.prices))[:, 1:])
    return best._replace(levels=restricted.levels)


def bound_episode(
    slots: Slots, capacity: float, levels: Floats, tolerance: float, tolls: Floats | None = None
) -> EpisodeBound:
    """The slots share their demands, penalties and harvesters. `levels` are those before the first.

    `tolls` are (T − 1, K2), and must be 0 for an ER with no demand or no penalty.
    """
    tolls = np.zeros((len(slots.gains) - 1, len(levels))) if tolls is None else tolls
    dual = minimise_dual(slots, capacity, levels, tolerance, tolls)
    is_linear = not named_terms(slots.terms).curves.size
    return dual if is_linear else _tightened(slots, capacity, levels, tolls, dual)
