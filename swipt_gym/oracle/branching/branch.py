"""Branch and bound: relax a node, and split it if its bound still lies above the cutoff.

The search *dives*: it goes on with the likelier child of the node that it has just split, whose
prices are at hand. When a dive ends, it takes the waiting node with the highest bound.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.alternatives import (
    ALTERNATIVE,
    MOST_ALTERNATIVES,
    find_alternatives,
)
from swipt_gym.oracle.branching.rounding import concentrate, round_to_sides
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
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Instance, cutoff
from swipt_gym.oracle.relaxation.pieces import (
    MOST_COUNTS,
    clear_count,
    count_subcarrier,
    set_ranges,
    trim_layers,
)
from swipt_gym.oracle.relaxation.primal import BranchingCandidate
from swipt_gym.oracle.relaxation.relax import FRACTIONAL, relax
from swipt_gym.oracle.verdicts import AT_NODE_LIMIT, AT_TIME_LIMIT, AT_TOLERANCE
from swipt_gym.support.arrays import Floats, Ints, Records, Size
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, fill
from swipt_gym.support.stopping import keep_going

# All of these are tuned.
_SPLITS_PER_ROUNDING = 8  # the first split, and each eighth after it, also looks for an incumbent
# On smooth channels many allocations are nearly as good as the best. An incumbent that is only
# within the tolerance then leaves the cutoff so low that thousands of nodes stay open. So once the
# tree has more than this many nodes, rounded nodes are solved to this fraction of the tolerance.
_POLISH_AFTER_NODES, _POLISH_TOLERANCE_FACTOR = 8, 0.05
# A dive is put back in the queue once its bound has fallen this fraction of the way from the
# highest bound to the cutoff, as it is then unlikely to hold the optimum.
_DIVE_DEPTH = 0.6
# A poor incumbent overstates what branching can gain. So a node's gap is taken to be at most this
# multiple of its envelope gaps.
_MOST_GAP_PER_ENVELOPE_GAP = 2.0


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
def _enter(
    instance: Instance, dual: Dual, tree: Tree, index: int, workspace: _Workspace, counts: Size
) -> None:
    """Make `dual` that of a node, with its first `counts` counts and the ranges in `workspace`."""
    node, newton, state = tree.nodes[index], dual.newton, dual.state[0]
    state.n_counts = 0
    for row in range(len(dual.pieces.counts)):
        wanted = node.rows[row] if row < counts else -1
        if wanted != workspace.rows[row]:
            workspace.rows[row] = wanted
            _load_count(instance, dual, tree, row, wanted)
        state.n_counts += wanted >= 0
    set_ranges(dual.pieces, instance.links, workspace.low, workspace.high)
    trim_layers(dual.pieces)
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


@allocating
def _look_for_incumbent(
    instance: Instance,
    dual: Dual,
    tree: Tree,
    child: int,
    alternatives: Records,
    workspace: _Workspace,
) -> None:
    """Round the node that was just split to one concave arc for each subcarrier, and relax that.

    The counts are dropped, as any powers within the limits will do. The relaxation tries its powers
    as incumbents as it goes, and its bound is of no use.
    """
    round_to_sides(instance, dual, alternatives, workspace.low, workspace.high)
    _enter(instance, dual, tree, child, workspace, np.int64(0))
    if tree.sizes[NODES] > _POLISH_AFTER_NODES:
        instance.tolerance_factor[0] = _POLISH_TOLERANCE_FACTOR
    if relax(instance, dual, np.bool_(False)).stop == FRACTIONAL:
        gap = dual.state[0].bound - cutoff(instance)
        count = find_alternatives(dual.pieces, gap, workspace.alternatives)
        concentrate(instance, dual, workspace.alternatives[:count])
    instance.tolerance_factor[0] = 1.0


@allocating
def _expand(
    instance: Instance,
    dual: Dual,
    tree: Tree,
    index: int,
    candidate: BranchingCandidate,
    workspace: _Workspace,
) -> int:
    """Split a relaxed node, and return the child to dive into."""
    most_gap = _MOST_GAP_PER_ENVELOPE_GAP * candidate.total_envelope_gap
    gap = min(tree.nodes[index].bound - cutoff(instance), most_gap)
    count = find_alternatives(dual.pieces, gap, workspace.alternatives)
    alternatives = workspace.alternatives[:count]
    child = split(instance, dual, tree, index, candidate, alternatives)
    n_splits = tree.sizes[NODES] // 2
    if n_splits % _SPLITS_PER_ROUNDING == 1:
        _look_for_incumbent(instance, dual, tree, child, alternatives, workspace)
    return child


@allocating
def branch(instance: Instance, dual: Dual, max_nodes: int) -> Outcome:
    """Relax the root, and close the gap that it leaves in at most `max_nodes` further nodes."""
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
            _enter(instance, dual, tree, index, workspace, np.int64(MOST_COUNTS))
        candidate, nodes = relax(instance, dual, index == 0).candidate, nodes + 1
        _note_bound(dual, tree, index)
        if candidate.variable < 0 or tree.nodes[index].bound <= cutoff(instance):
            closed_bound, index = max(closed_bound, tree.nodes[index].bound), -1
        else:
            tree = with_room(tree, size)
            index = _expand(instance, dual, tree, index, candidate, workspace)
    if index >= 0:
        push(tree, index)
    if not keep_going(instance.control, 0):
        stop = AT_TIME_LIMIT
    return Outcome(stop, max(closed_bound, highest_bound(tree)), nodes, tree)
