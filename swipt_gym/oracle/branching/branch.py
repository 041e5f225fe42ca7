"""Branch and bound over the subcarriers' ranges of power.

A node is split on the range of the subcarrier with the widest envelope gap. Where many are alike,
another takes that one's place and the bound stays put; so a search that stalls starts again,
splitting first on how many subcarriers lie above their thresholds.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching import tree as trees
from swipt_gym.oracle.branching.counting import counting_rules, start_counting, unlikeness_to
from swipt_gym.oracle.branching.splits import branching_point, find_disjunctions, round_to_sides
from swipt_gym.oracle.branching.tree import Tree
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Instance, cutoff
from swipt_gym.oracle.relaxation.pieces import set_ranges
from swipt_gym.oracle.relaxation.relax import BranchingCandidate, relax
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, clip

_PATIENCE = 40  # nodes, after which a search that has closed less than this of its gap has stalled
_LEAST_PROGRESS = 0.05
_FRACTIONAL = 0.005
_NODES_PER_TRIAL = 12
_REHEAT = 0.03  # a child starts at τ = this share of the envelope gap that it removes
_FIRST_RADIUS = 0.2  # and with a trust radius of this share of the budget's price
_PLAIN_SHARE = 4  # the search without counts gets one in this many of the nodes

# Why a search stopped.
CLOSED, NODE_LIMIT, NO_PROGRESS = range(3)


class Outcome(NamedTuple):
    stop: int
    bound: float
    nodes: int


class _Ranges(NamedTuple):
    low: Floats
    high: Floats
    thresholds: Floats


@routine
def _enter(instance: Instance, dual: Dual, tree: Tree, index: int, ranges: _Ranges) -> None:
    """Make `dual` the dual of a node. Its count is free, bounded on one side, or fixed."""
    node, newton, state = tree.nodes[index], dual.newton, dual.state[0]
    trees.ranges_of(tree, index, instance.constraints.cap, ranges.low, ranges.high)
    set_ranges(dual.pieces, instance.links, ranges.low, ranges.high)
    newton.lower[-1] = -math.inf if node.fewest > -math.inf else 0.0
    newton.upper[-1] = math.inf if node.most < math.inf else 0.0
    state.count_limit = node.most if node.most < math.inf else max(node.fewest, 0.0)
    assign(newton.prices, tree.prices[index])
    newton.prices[-1] = clip(newton.prices[-1], newton.lower[-1], newton.upper[-1])
    state.temperature, state.radius = node.temperature, node.radius


@inlined
def _count_cut(tree: Tree, index: int, count: float) -> float:
    """The k at which to split into "at most k" and "at least k + 1", or −1 not to."""
    node = tree.nodes[index]
    if abs(count - round(count)) < _FRACTIONAL or not node.fewest < count < node.most:
        return -1.0
    if node.most < math.inf:
        return float(node.most - 1.0)
    return float(node.fewest if node.fewest > -math.inf else math.floor(count))


@routine
def _split(dual: Dual, tree: Tree, index: int, candidate: BranchingCandidate) -> int:
    """Add a relaxed node's two children. Queue one, and return the likelier."""
    state, n = dual.state[0], candidate.subcarrier
    node = tree.nodes[index]
    node.temperature = max(state.temperature, _REHEAT * candidate.envelope_gap)
    node.radius = max(_FIRST_RADIUS * dual.newton.prices[0], state.radius)
    lower = trees.add_node(tree, index, dual.newton.prices)
    upper = trees.add_node(tree, index, dual.newton.prices)
    below, above = tree.nodes[lower], tree.nodes[upper]
    cut = _count_cut(tree, index, state.count)
    if cut >= 0.0:
        below.most, above.fewest = cut, cut + 1.0
        go_up = state.count > cut + 0.5
    else:
        mean = dual.responses.x[n]
        split = branching_point(dual.pieces, n, mean)
        below.subcarrier, below.low, below.high = n, 0.0, split
        above.subcarrier, above.low, above.high = n, split, math.inf
        go_up = mean >= split
    trees.push(tree, lower if go_up else upper)
    return upper if go_up else lower


@routine
def _try_rounding(
    instance: Instance, dual: Dual, candidate: BranchingCandidate, ranges: _Ranges
) -> None:
    """Look for a good allocation by holding each subcarrier to one side of its threshold."""
    newton, state = dual.newton, dual.state[0]
    round_to_sides(dual.pieces, ranges.thresholds, ranges.low, ranges.high)
    set_ranges(dual.pieces, instance.links, ranges.low, ranges.high)
    newton.prices[-1] = newton.lower[-1] = newton.upper[-1] = 0.0
    state.temperature = max(state.temperature, _REHEAT * candidate.envelope_gap)
    state.radius = max(_FIRST_RADIUS * newton.prices[0], state.radius)
    relax(instance, dual, np.bool_(False))


@inlined
def _has_stalled(instance: Instance, tree: Tree) -> bool:
    root = tree.nodes[0].bound
    return bool(root - trees.highest_bound(tree) < _LEAST_PROGRESS * (root - cutoff(instance)))


@inlined
def _process(instance: Instance, dual: Dual, tree: Tree, index: int, ranges: _Ranges) -> int:
    """Relax a node and split it if need be. Return the child to dive into, or −1."""
    _enter(instance, dual, tree, index, ranges)
    node = tree.nodes[index]
    # A count is read off soft choices, which are true to it only once τ is small.
    is_count = node.subcarrier < 0
    candidate = relax(instance, dual, is_count).candidate
    node.bound = min(node.bound, dual.state[0].bound)
    if candidate.subcarrier < 0 or node.bound <= cutoff(instance):
        tree.closed[0] = max(tree.closed[0], node.bound)
        return -1
    child = _split(dual, tree, index, candidate)
    if not is_count:
        return child
    trees.push(tree, child)  # all counts are relaxed before any dive
    _try_rounding(instance, dual, candidate, ranges)
    return -1


@allocating
def _explore(
    instance: Instance, dual: Dual, tree: Tree, index: int, ranges: _Ranges, max_nodes: int
) -> Outcome:
    """Dive from the node `index`, and then from the best queued node, until none is left."""
    stop, nodes, may_give_up = CLOSED, 0, dual.pieces.is_counting[0] == 0
    tree.closed[0] = -math.inf
    while index >= 0 or trees.highest_bound(tree) > cutoff(instance):
        if nodes >= max_nodes:
            stop = NODE_LIMIT
        elif may_give_up and nodes >= _PATIENCE and _has_stalled(instance, tree):
            stop = NO_PROGRESS
        if stop != CLOSED:
            break
        index = index if index >= 0 else trees.pop(tree)
        tree = trees.with_room(tree)
        index, nodes = _process(instance, dual, tree, index, ranges), nodes + 1
    if index >= 0:
        trees.push(tree, index)
    return Outcome(stop, max(tree.closed[0], trees.highest_bound(tree)), nodes)


@allocating
def branch(
    instance: Instance, dual: Dual, candidate: BranchingCandidate, max_nodes: int
) -> Outcome:
    """Close the gap that the relaxed root leaves, in at most `max_nodes` further nodes."""
    size, bound = len(instance.incumbent), dual.state[0].bound
    disjunctions = find_disjunctions(instance.links, dual.pieces, bound - cutoff(instance))
    rules = counting_rules(dual, disjunctions)
    ranges = _Ranges(np.empty(size), np.empty(size), disjunctions.widest.copy())
    tree = trees.make_tree(64, len(dual.newton.prices))
    root = trees.add_node(tree, np.int64(-1), dual.newton.prices)  # type: ignore[arg-type]
    tree.nodes[root].bound = bound
    unlikeness = unlikeness_to(instance.constraints.rows, dual.newton.prices, candidate.subcarrier)
    first = _split(dual, tree, root, candidate)
    _try_rounding(instance, dual, candidate, ranges)
    if bound <= cutoff(instance):
        return Outcome(CLOSED, bound, 0)

    plain_nodes = min(max(max_nodes // _PLAIN_SHARE, _PATIENCE), max_nodes)
    outcome = _explore(instance, dual, tree, first, ranges, plain_nodes)
    bound, nodes = min(bound, outcome.bound), outcome.nodes

    # A short trial of each rule, and then the rest of the nodes with the best of them.
    best_rule, best_trial = rules[0], math.inf
    for trial in range(len(rules) + 1):
        if bound <= cutoff(instance) or nodes == max_nodes:
            break
        rule, budget = (
            (rules[trial], _NODES_PER_TRIAL) if trial < len(rules) else (best_rule, max_nodes)
        )
        start_counting(dual, disjunctions, rule, unlikeness, ranges.thresholds)
        trees.keep_root_only(tree)
        outcome = _explore(instance, dual, tree, root, ranges, min(budget, max_nodes - nodes))
        bound, nodes = min(bound, outcome.bound), nodes + outcome.nodes
        if outcome.bound < best_trial:
            best_rule, best_trial = rule, outcome.bound
    return Outcome(CLOSED if bound <= cutoff(instance) else outcome.stop, bound, nodes)
