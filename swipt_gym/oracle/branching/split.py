"""Splits a relaxed node in two."""

import math

import numpy as np

from swipt_gym.oracle.branching.counts import LEAST_FRACTION, choose_count
from swipt_gym.oracle.branching.rivals import branching_point, nearest_on_side, weight_above
from swipt_gym.oracle.branching.tree import MEMBERS, Tree, add_child, push
from swipt_gym.oracle.relaxation.credits import credit_cut
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Instance
from swipt_gym.oracle.relaxation.pieces import LANES, MOST_CUTS, Pieces, next_cut
from swipt_gym.oracle.relaxation.relax import BranchingCandidate, envelope_gap_at
from swipt_gym.support.arrays import Record, Records
from swipt_gym.support.compiled import allocating, inlined
from swipt_gym.support.numerics import clip

_REHEAT = 0.003  # a child starts at τ = this fraction of the envelope gap that it removes
_FIRST_RADIUS = 0.2  # and with a trust radius of this fraction of the budget's price
# As fractions of the distance between two responses.
_NEAR_CUT, _CUT_MARGIN = 0.1, 0.25
_WORTH_CUTTING = 0.1  # of the widest envelope gap


@inlined
def _reheat(dual: Dual, candidate: BranchingCandidate) -> tuple[float, float]:
    state = dual.state[0]
    temperature = max(
        state.temperature,
        _REHEAT * candidate.envelope_gap,
    )
    return temperature, max(_FIRST_RADIUS * dual.newton.prices[0], state.radius)


@inlined
def _threshold(pieces: Pieces, lower: Record, upper: Record, position: float) -> float:
    """Between two responses. A cut that is near already serves, as each one adds pieces."""
    n, block = lower.subcarrier, pieces.blocks[lower.subcarrier // LANES]
    wanted, nearest, cuts = lower.x + position * (upper.x - lower.x), math.inf, 0
    cut = next_cut(pieces, n, block.low[n % LANES])
    while cut < block.high[n % LANES]:
        if lower.x < cut < upper.x and abs(cut - wanted) < abs(nearest - wanted):
            nearest = cut
        cut, cuts = next_cut(pieces, n, cut), cuts + 1
    is_near = abs(nearest - wanted) <= _NEAR_CUT * (upper.x - lower.x)
    return nearest if is_near or cuts == MOST_CUTS else wanted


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
    member.subcarrier, member.threshold, member.coefficient = n, threshold, coefficient
    tree.sizes[MEMBERS] += 1


@allocating
def _add_count(
    instance: Instance, dual: Dual, tree: Tree, rivals: Records, candidate: BranchingCandidate
) -> float:
    """Add the members of the count to branch on, and return its value."""
    first, coefficients = tree.sizes[MEMBERS], np.zeros(len(rivals))
    count = choose_count(
        instance,
        dual,
        rivals,
        _free_row(instance, dual) >= 0,
        coefficients,
    )
    # Where one subcarrier takes the power that is left over, a threshold just there closes the gap.
    position, value = clip(count.value % 1.0, _CUT_MARGIN, 1.0 - _CUT_MARGIN), 0.0
    for m, own in enumerate(rivals):
        if m != own.best or not coefficients[m]:
            continue
        lower = nearest_on_side(rivals, m, count.level, np.bool_(False))
        upper = nearest_on_side(rivals, m, count.level, np.bool_(True))
        if min(lower, upper) < 0:
            continue
        threshold = _threshold(dual.pieces, rivals[lower], rivals[upper], position)
        if threshold < math.inf:
            _add_member(tree, own.subcarrier, threshold, coefficients[m])
            value += coefficients[m] * weight_above(dual.pieces, own.subcarrier, threshold)
    if tree.sizes[MEMBERS] > first + 1 and abs(value - round(value)) > LEAST_FRACTION:
        return value
    n = candidate.subcarrier
    if tree.sizes[MEMBERS] == first + 1:
        alone = tree.members[first].subcarrier
        if envelope_gap_at(instance, dual, alone) > _WORTH_CUTTING * candidate.envelope_gap:
            n = alone
    tree.sizes[MEMBERS], mean = first, dual.responses.x[n]
    threshold = branching_point(dual.pieces, n, mean)
    _add_member(tree, n, threshold, 1.0)
    return 0.75 if mean >= threshold else 0.25


@allocating
def split(
    instance: Instance,
    dual: Dual,
    tree: Tree,
    index: int,
    candidate: BranchingCandidate,
    rivals: Records,
) -> int:
    """Add the node's two children. Queue one, and return the likelier."""
    node, first, row = tree.nodes[index], int(tree.sizes[MEMBERS]), _free_row(instance, dual)
    node.temperature, node.radius = _reheat(dual, candidate)
    if candidate.subcarrier < len(dual.pieces.size):
        value = _add_count(instance, dual, tree, rivals, candidate)
    else:
        credit = instance.credits[candidate.subcarrier - len(dual.pieces.size)]
        cut = credit_cut(instance.slot, credit)
        _add_member(tree, candidate.subcarrier, cut, 1.0)
        value = 0.75 if credit.c >= cut else 0.25
    limit = float(math.floor(value))
    fewer = add_child(tree, index, dual.newton.prices, first, 1.0, limit)
    more = add_child(tree, index, dual.newton.prices, first, -1.0, -limit - 1.0)
    if tree.sizes[MEMBERS] > first + 1:
        tree.nodes[fewer].rows[row], tree.nodes[more].rows[row] = fewer, more
    push(tree, fewer if value > limit + 0.5 else more)
    return more if value > limit + 0.5 else fewer
