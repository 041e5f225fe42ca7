"""Branch and bound: relax a node, and split it if its bound still lies above the cutoff.

The search *dives*: it goes on with the likelier child of the node that it has just split, whose
prices are at hand. When a dive ends, it takes the waiting node with the highest bound.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.alternatives import ALTERNATIVE, MOST_ALTERNATIVES
from swipt_gym.oracle.branching.copies import gather_copies
from swipt_gym.oracle.branching.rounding import Rounding, look_for_incumbent
from swipt_gym.oracle.branching.split import split
from swipt_gym.oracle.branching.tree import (
    NODES,
    Tree,
    add_root,
    highest_bound,
    make_tree,
    pop,
    push,
    ranges_of,
    with_room,
)
from swipt_gym.oracle.relaxation.dual import Dual, empty_dual, open_rows
from swipt_gym.oracle.relaxation.instance import Instance, cutoff
from swipt_gym.oracle.relaxation.pieces import (
    MOST_COUNTS,
    clear_count,
    count_subcarrier,
    set_ranges,
)
from swipt_gym.oracle.relaxation.primal import BranchingCandidate
from swipt_gym.oracle.relaxation.relax import relax
from swipt_gym.oracle.verdicts import AT_NODE_LIMIT, AT_TIME_LIMIT, AT_TOLERANCE
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, fill
from swipt_gym.support.stopping import keep_going

# All of these are tuned.
_SPLITS_PER_ROUNDING = 2  # the root is rounded, and then the nodes before every second split
# On smooth channels many allocations are nearly as good as the best. An incumbent that is only
# within the tolerance then leaves the cutoff so low that thousands of nodes stay open. So once the
# tree has more than this many nodes, rounded nodes are solved to this fraction of the tolerance.
_POLISH_AFTER_NODES, _POLISH_TOLERANCE_FACTOR = 8, 0.05
# A dive is put back in the queue once its bound has fallen this fraction of the way from the
# highest bound to the cutoff, as it is then unlikely to hold the optimum.
_DIVE_DEPTH = 0.3


class Outcome(NamedTuple):
    stop: int  # AT_TOLERANCE if no node is left open
    bound: float
    nodes: int  # beyond the root
    tree: Tree


class _Workspace(NamedTuple):
    low: Floats  # the current node's range of each power, and then of each harvest variable
    high: Floats
    rows: Ints  # the node whose count each row of the dual holds now, or −1
    alternatives: Records


@routine
def _load_count(instance: Instance, dual: Dual, tree: Tree, row: int, index: int) -> None:
    """Put the count that node `index` limits into a row of the dual; or empty the row, for −1."""
    newton, r = dual.newton, len(instance.constraints.rows) + row
    clear_count(dual.pieces, row)
    newton.upper[r] = dual.limits[r] = newton.gradient[r] = dual.dgradient_dtau[r] = 0.0
    if index >= 0:
        node, summed = tree.nodes[index], 0.0
        for member in tree.members[node.first : node.stop]:
            coefficient = node.sign * member.coefficient
            count_subcarrier(dual.pieces, row, member.variable, member.threshold, coefficient)
            summed += member.threshold
        # Crossing a threshold x at the price η is like paying η/x more for power.
        newton.upper[r], newton.unit[r] = math.inf, summed / (node.stop - node.first)
        dual.limits[r] = node.limit


@routine
def _enter(instance: Instance, dual: Dual, tree: Tree, index: int, workspace: _Workspace) -> None:
    """Make `dual` that of a node, with its counts and the ranges in `workspace`."""
    node, newton, state = tree.nodes[index], dual.newton, dual.state[0]
    state.n_counts = 0
    for row in range(len(dual.pieces.counts)):
        wanted = node.rows[row]
        if wanted != workspace.rows[row]:
            workspace.rows[row] = wanted
            _load_count(instance, dual, tree, row, wanted)
        state.n_counts += wanted >= 0
    set_ranges(dual.pieces, instance.links, workspace.low, workspace.high)
    for i, harvest in enumerate(instance.harvests):
        n = len(dual.pieces.size) + i
        harvest.low, harvest.high = workspace.low[n], workspace.high[n]
    assign(newton.prices, tree.prices[index])
    for r in range(len(newton.prices)):
        newton.prices[r] = min(newton.prices[r], newton.upper[r])
    state.temperature, state.radius = node.temperature, node.radius


@inlined
def _note_bound(dual: Dual, tree: Tree, index: int) -> None:
    """Keep the relaxation's bound and prices, unless the bound that the node inherited is lower."""
    node = tree.nodes[index]
    if dual.state[0].bound < node.bound or not index:
        node.bound, node.bound_from = dual.state[0].bound, index
        assign(tree.prices[index], dual.bound_prices)


@routine
def _round_if_due(
    instance: Instance,
    dual: Dual,
    tree: Tree,
    candidate: BranchingCandidate,
    rounding: Rounding,
    room: Records,
) -> None:
    """A better incumbent may raise the cutoff so far that the node needs no split."""
    n_splits = tree.sizes[NODES] // 2
    if n_splits % _SPLITS_PER_ROUNDING == 0:
        if tree.sizes[NODES] > _POLISH_AFTER_NODES:
            instance.tolerance_factor[0] = _POLISH_TOLERANCE_FACTOR
        look_for_incumbent(instance, dual, candidate, rounding, room)
        instance.tolerance_factor[0] = 1.0


@inlined
def is_open(instance: Instance, bound: float, candidate: BranchingCandidate) -> bool:
    """Whether a relaxed node is still to be split."""
    return candidate.variable >= 0 and bound > cutoff(instance)


@allocating
def branch(
    instance: Instance, dual: Dual, candidate: BranchingCandidate, max_nodes: int
) -> Outcome:
    """Close the gap of the root that `dual` has relaxed, in at most `max_nodes` further nodes."""
    size, cap = len(instance.incumbent), instance.constraints.cap
    tree = make_tree(np.int64(1), len(dual.limits), np.int64(0))
    add_root(tree)
    highest = np.empty(size + len(instance.harvests))
    fill(highest, cap)
    for i, harvest in enumerate(instance.harvests):
        highest[size + i] = harvest.top
    workspace = _Workspace(
        np.empty(len(highest)),
        np.empty(len(highest)),
        np.full(MOST_COUNTS, -1),
        np.empty(MOST_ALTERNATIVES * size, ALTERNATIVE),
    )
    rounded = empty_dual(instance.links, len(instance.constraints.rows), np.int64(0))
    rounding = Rounding(rounded, np.empty(size), np.empty(size))
    open_rows(instance, rounded)
    gather_copies(instance.slot.gains, instance.order)
    index = 0  # the node that the dive goes on with, or −1 once it has ended
    closed_bound = -math.inf  # the highest bound of a node that is done with
    nodes, stop = -1, AT_TOLERANCE  # the root does not count as a node
    while index >= 0 or highest_bound(tree) > cutoff(instance):
        if nodes >= max_nodes or (nodes >= 0 and not keep_going(instance.control, 2 * size)):
            stop = AT_NODE_LIMIT if nodes >= max_nodes else AT_TIME_LIMIT
            break
        top = highest_bound(tree)
        if index >= 0 and tree.nodes[index].bound < top - _DIVE_DEPTH * (top - cutoff(instance)):
            push(tree, index)
            index = -1
        index = index if index >= 0 else pop(tree)
        if tree.nodes[index].bound <= cutoff(instance):
            closed_bound, index = max(closed_bound, tree.nodes[index].bound), -1
            continue
        ranges_of(tree, index, highest, workspace.low, workspace.high)
        if index:
            _enter(instance, dual, tree, index, workspace)
            candidate = relax(instance, dual, np.bool_(False)).candidate
        nodes += 1
        _note_bound(dual, tree, index)
        if is_open(instance, tree.nodes[index].bound, candidate):
            _round_if_due(instance, dual, tree, candidate, rounding, workspace.alternatives)

        if not is_open(instance, tree.nodes[index].bound, candidate):
            closed_bound, index = max(closed_bound, tree.nodes[index].bound), -1
        else:
            tree = with_room(tree, size)
            index = split(instance, dual, tree, index, candidate, workspace.alternatives)
    if index >= 0:
        push(tree, index)
    return Outcome(stop, max(closed_bound, highest_bound(tree)), nodes, tree)
