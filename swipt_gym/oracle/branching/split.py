"""Splits a relaxed node in two: on a count of subcarriers, on one power, or on a harvest variable.

`counts.py` picks the count's coefficients. This file gives each member its threshold, and falls
back on the variable with the widest envelope gap if that count would cut nothing off.
"""

import math

import numpy as np

from swipt_gym.oracle.branching.alternatives import (
    branching_point,
    find_alternatives,
    nearest_on_side,
    probability_above,
)
from swipt_gym.oracle.branching.counts import LEAST_FRACTION, choose_count
from swipt_gym.oracle.branching.tree import MEMBERS, Tree, add_child, push
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.harvests import harvest_cut
from swipt_gym.oracle.relaxation.instance import Instance, allowed_gap, cutoff
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, most_cuts, next_cut
from swipt_gym.oracle.relaxation.primal import BranchingCandidate, attainable_gap, envelope_gap_at
from swipt_gym.support.arrays import Record, Records
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import clip

# All of these are tuned.
# A response is an alternative if its reduced cost is below the sum of these multiples of the node's
# gap and of the gap that the tolerance allows. A count that leaves out near copies gains nothing.
_COST_PER_GAP, _COST_PER_ALLOWED_GAP = 10.0, 10.0
_LOW_COST = 0.2  # of that sum: a response this cheap may well be chosen in a child
# A child's prices must move, so it starts with a τ of at least this fraction of the envelope gap
# that it removes, and a trust radius of at least this fraction of the budget's price.
_CHILD_TEMPERATURE, _CHILD_RADIUS = 0.012, 0.1
# Fractions of the distance between two responses. A threshold that already lies this near to the
# wanted one is used again, and a new one keeps this far from either response.
_NEAR_CUT, _CUT_MARGIN = 0.1, 0.25
# A count that has shrunk to one subcarrier is kept if that has this fraction of the widest gap.
_WORTH_CUTTING = 0.1


@inlined
def _child_start(dual: Dual, candidate: BranchingCandidate) -> tuple[float, float]:
    """The temperature and the trust radius that the children's relaxations start with."""
    state = dual.state[0]
    temperature = max(state.temperature, _CHILD_TEMPERATURE * candidate.envelope_gap)
    return temperature, max(_CHILD_RADIUS * dual.newton.prices[0], state.radius)


@inlined
def _value_of_cut(mean: float, threshold: float) -> float:
    """Stands for a count of one member. It is fractional, and nearer to the side of the mean."""
    return 0.75 if mean >= threshold else 0.25


@inlined
def _threshold(pieces: Pieces, lower: Record, upper: Record, position: float) -> float:
    """A power at the fraction `position` of the way between two responses.

    Each new threshold adds pieces, so one that is near already is used again. A subcarrier that has
    all its `most_cuts` must use one of those, and gets inf if none lies between the two responses.
    """
    n, block = lower.subcarrier, pieces.blocks[lower.subcarrier // LANES]
    wanted, nearest, cuts = lower.x + position * (upper.x - lower.x), math.inf, 0
    cut = next_cut(pieces, n, block.low[n % LANES])
    while cut < block.high[n % LANES]:
        if lower.x < cut < upper.x and abs(cut - wanted) < abs(nearest - wanted):
            nearest = cut
        cut, cuts = next_cut(pieces, n, cut), cuts + 1
    is_near = abs(nearest - wanted) <= _NEAR_CUT * (upper.x - lower.x)
    return nearest if is_near or cuts == most_cuts(len(pieces.size)) else wanted


@inlined
def _free_row(instance: Instance, dual: Dual) -> int:
    """A row for one more count: an unused one, or else one that no longer binds, or −1."""
    if dual.state[0].n_counts < len(dual.pieces.counts):
        return int(dual.state[0].n_counts)
    for row in range(dual.state[0].n_counts):
        if dual.newton.prices[len(instance.constraints.rows) + row] == 0.0:
            return row
    return -1


@inlined
def _add_member(tree: Tree, n: int, threshold: float, coefficient: float) -> None:
    member = tree.members[tree.sizes[MEMBERS]]
    member.variable, member.threshold, member.coefficient = n, threshold, coefficient
    tree.sizes[MEMBERS] += 1


@routine
def _add_count(
    instance: Instance,
    dual: Dual,
    tree: Tree,
    bound: float,
    candidate: BranchingCandidate,
    room: Records,
) -> float:
    """Add the members of the count to branch on, and return its mean under the soft choices."""
    gap = attainable_gap(bound - cutoff(instance), candidate)
    most_cost = _COST_PER_GAP * gap + _COST_PER_ALLOWED_GAP * allowed_gap(instance, bound)
    alternatives, first = (
        room[: find_alternatives(dual, instance.order, most_cost, room)],
        tree.sizes[MEMBERS],
    )
    count = choose_count(instance, dual, alternatives, gap, _free_row(instance, dual) >= 0)
    # Often the best allocation gives one subcarrier the power that is left over, which is the
    # count's fractional part of the way between its responses. A threshold there closes the gap.
    position, value = clip(count.value % 1.0, _CUT_MARGIN, 1.0 - _CUT_MARGIN), 0.0
    for m, own in enumerate(alternatives):
        if m != own.best or not own.coefficient:
            continue
        lower = nearest_on_side(
            alternatives, m, count.level, np.bool_(False), _LOW_COST * most_cost
        )
        upper = nearest_on_side(alternatives, m, count.level, np.bool_(True), _LOW_COST * most_cost)
        if min(lower, upper) < 0:
            continue
        threshold = _threshold(dual.pieces, alternatives[lower], alternatives[upper], position)
        if threshold < math.inf:
            _add_member(tree, own.subcarrier, threshold, own.coefficient)
            value += own.coefficient * probability_above(dual.pieces, own.subcarrier, threshold)
    if tree.sizes[MEMBERS] > first + 1 and abs(value - round(value)) > LEAST_FRACTION:
        return value
    # The count has fewer than two members, or is whole already. So cut one subcarrier's range.
    n = candidate.variable
    if tree.sizes[MEMBERS] == first + 1:
        alone = tree.members[first].variable
        if envelope_gap_at(instance, dual, alone) > _WORTH_CUTTING * candidate.envelope_gap:
            n = alone
    tree.sizes[MEMBERS], mean = first, dual.responses.x[n]
    threshold = branching_point(dual.pieces, n, mean)
    _add_member(tree, n, threshold, 1.0)
    return _value_of_cut(mean, threshold)


@routine
def split(
    instance: Instance,
    dual: Dual,
    tree: Tree,
    index: int,
    candidate: BranchingCandidate,
    room: Records,
) -> int:
    """Add the node's two children. Queue one, and return the likelier.

    `room` is working space for the alternatives.
    """
    node, first, row = tree.nodes[index], int(tree.sizes[MEMBERS]), _free_row(instance, dual)
    node.temperature, node.radius = _child_start(dual, candidate)
    if candidate.variable < len(dual.pieces.size):
        value = _add_count(instance, dual, tree, node.bound, candidate, room)
    else:
        harvest = instance.harvests[candidate.variable - len(dual.pieces.size)]
        cut = harvest_cut(instance.slot, harvest)
        _add_member(tree, candidate.variable, cut, 1.0)
        value = _value_of_cut(harvest.c, cut)
    limit = float(math.floor(value))
    fewer = add_child(tree, index, dual.newton.prices, first, 1.0, limit)
    more = add_child(tree, index, dual.newton.prices, first, -1.0, -limit - 1.0)
    if tree.sizes[MEMBERS] > first + 1:
        tree.nodes[fewer].rows[row], tree.nodes[more].rows[row] = fewer, more
    push(tree, fewer if value > limit + 0.5 else more)
    return more if value > limit + 0.5 else fewer
