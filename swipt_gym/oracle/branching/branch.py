"""Branch and bound over the subcarriers' ranges of power.

A node is split on the range of its most torn subcarrier. Where many subcarriers are alike,
another takes that one's place and the bound stays put; so a search that stalls
starts again, splitting first on how many subcarriers lie above their thresholds.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching import tree as trees
from swipt_gym.oracle.branching.counting import start_counting, ways_to_count
from swipt_gym.oracle.branching.splits import find_contests, round_to_sides, split_of_torn
from swipt_gym.oracle.branching.tree import Tree
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.instance import Model, cutoff
from swipt_gym.oracle.relaxation.pieces import set_ranges
from swipt_gym.oracle.relaxation.relax import Tear, relax
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, clip

_PATIENCE = 40  # nodes, after which a search that has closed less than this of its gap has stalled
_LEAST_PROGRESS = 0.05
_FRACTIONAL = 0.005
_NODES_PER_TRIAL = 12
_REHEAT = 0.03  # a child starts at τ = this share of the sag that it removes


class Outcome(NamedTuple):
    bound: float
    nodes: int


class _Ranges(NamedTuple):
    low: Floats
    high: Floats
    thresholds: Floats


@routine
def _enter(model: Model, dual: Dual, tree: Tree, index: int, ranges: _Ranges) -> None:
    """Make `dual` the dual of a node. Its count is free, bounded on one side, or fixed."""
    node, newton, state = tree.nodes[index], dual.newton, dual.state[0]
    trees.ranges_of(tree, index, model.constraints.cap, ranges.low, ranges.high)
    set_ranges(dual.menus, model.links, ranges.low, ranges.high)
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
def _split(dual: Dual, tree: Tree, index: int, tear: Tear) -> int:
    """Add a relaxed node's two children. Queue one, and return the likelier."""
    state, n = dual.state[0], tear.subcarrier
    node = tree.nodes[index]
    node.temperature = max(state.temperature, _REHEAT * tear.sag)
    node.radius = max(0.2 * dual.newton.prices[0], state.radius)
    lower = trees.add_node(tree, index, dual.newton.prices)
    upper = trees.add_node(tree, index, dual.newton.prices)
    below, above = tree.nodes[lower], tree.nodes[upper]
    cut = _count_cut(tree, index, state.count)
    if cut >= 0.0:
        below.most, above.fewest = cut, cut + 1.0
        go_up = state.count > cut + 0.5
    else:
        mean = dual.responses.x[n]
        split = split_of_torn(dual.menus, n, mean)
        below.subcarrier, below.low, below.high = n, 0.0, split
        above.subcarrier, above.low, above.high = n, split, math.inf
        go_up = mean >= split
    trees.push(tree, lower if go_up else upper)
    return upper if go_up else lower


@routine
def _try_rounding(model: Model, dual: Dual, tear: Tear, ranges: _Ranges) -> None:
    """Look for a good allocation by holding every contested subcarrier to one side."""
    newton, state = dual.newton, dual.state[0]
    round_to_sides(dual.menus, ranges.thresholds, ranges.low, ranges.high)
    set_ranges(dual.menus, model.links, ranges.low, ranges.high)
    newton.prices[-1] = newton.lower[-1] = newton.upper[-1] = 0.0
    state.temperature = max(state.temperature, _REHEAT * tear.sag)
    state.radius = max(0.2 * newton.prices[0], state.radius)
    relax(model, dual, np.bool_(False))


@inlined
def _has_stalled(model: Model, tree: Tree) -> bool:
    root = tree.nodes[0].bound
    return bool(root - trees.highest_bound(tree) < _LEAST_PROGRESS * (root - cutoff(model)))


@allocating
def _explore(
    model: Model, dual: Dual, tree: Tree, index: int, ranges: _Ranges, max_nodes: int
) -> Outcome:
    """Dive from the node `index`, and then from the best queued node, until none is left."""
    closed, nodes, is_counting = -math.inf, 0, dual.menus.is_counting[0] == 1
    while index >= 0 or trees.highest_bound(tree) > cutoff(model):
        if nodes >= max_nodes or (
            nodes >= _PATIENCE and not is_counting and _has_stalled(model, tree)
        ):
            if index >= 0:
                trees.push(tree, index)
            break
        index = index if index >= 0 else trees.pop(tree)
        nodes += 1
        tree = trees.with_room(tree)
        _enter(model, dual, tree, index, ranges)
        node = tree.nodes[index]
        # A count is read off soft choices, which are true to it only once τ is small.
        is_count = node.subcarrier < 0
        tear = relax(model, dual, is_count)
        node.bound = min(node.bound, dual.state[0].bound)
        if tear.subcarrier < 0 or node.bound <= cutoff(model):
            closed, index = max(closed, node.bound), -1
            continue
        index = _split(dual, tree, index, tear)
        if is_count:
            trees.push(tree, index)  # all counts are relaxed before any dive
            index = -1
            _try_rounding(model, dual, tear, ranges)
    return Outcome(max(closed, trees.highest_bound(tree)), nodes)


@allocating
def branch(model: Model, dual: Dual, tear: Tear, max_nodes: int) -> Outcome:
    """Close the gap that the relaxed root leaves, in at most `max_nodes` further nodes."""
    size, bound = len(model.best_x), dual.state[0].bound
    contests = find_contests(model.links, dual.menus, bound - cutoff(model))
    ways = ways_to_count(dual, contests)
    ranges = _Ranges(np.empty(size), np.empty(size), contests.deepest.copy())
    tree = trees.make_tree(64, len(dual.newton.prices))
    root = trees.add_node(tree, np.int64(-1), dual.newton.prices)  # type: ignore[arg-type]
    tree.nodes[root].bound = bound
    start = _split(dual, tree, root, tear)
    _try_rounding(model, dual, tear, ranges)
    nodes, budget, best_way, best_trial = 0, max(max_nodes // 4, _PATIENCE), ways[0], math.inf
    # One plain search, a short trial of each way to count, and the rest with the best of them.
    for search in range(len(ways) + 2):
        if bound <= cutoff(model) or nodes == max_nodes:
            break
        if search:
            is_trial = search <= len(ways)
            way = ways[search - 1] if is_trial else best_way
            start_counting(
                model, dual, contests, way, tear.subcarrier, tree.prices[root], ranges.thresholds
            )
            tree.sizes[0], tree.sizes[1] = 1, 0
            start, budget = root, _NODES_PER_TRIAL if is_trial else max_nodes
        outcome = _explore(model, dual, tree, start, ranges, min(budget, max_nodes - nodes))
        bound, nodes = min(bound, outcome.bound), nodes + outcome.nodes
        if search and outcome.bound < best_trial:
            best_way, best_trial = way, outcome.bound
    return Outcome(bound, nodes)
