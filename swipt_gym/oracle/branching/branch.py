"""Branch and bound: dive from a node, and then from the best one that waits, until none is left."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.branching.rivals import MOST_RIVALS, RIVAL, find_rivals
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
from swipt_gym.oracle.relaxation.relax import FRACTIONAL, BranchingCandidate, relax
from swipt_gym.oracle.verdicts import AT_NODE_LIMIT, AT_TIME_LIMIT, AT_TOLERANCE
from swipt_gym.support.arrays import Floats, Ints, Records, Size
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, fill
from swipt_gym.support.stopping import keep_going

_ROUNDING_PERIOD = 8  # in splits
_POLISH, _POLISH_AFTER = 0.05, 8
_DIVE_DEPTH = 0.6  # of the way from the highest bound down to the cutoff


class Outcome(NamedTuple):
    stop: int  # AT_TOLERANCE if no node is left open
    bound: float
    nodes: int  # beyond the root
    tree: Tree


class _Room(NamedTuple):
    low: Floats
    high: Floats
    rows: Ints  # the node whose count each row of the dual holds now, or −1
    rivals: Records


@routine
def _load_count(instance: Instance, dual: Dual, tree: Tree, row: int, index: int) -> None:
    newton, r = dual.newton, len(instance.constraints.rows) + row
    clear_count(dual.pieces, row)
    newton.upper[r] = dual.limits[r] = newton.gradient[r] = dual.drifts[r] = 0.0
    if index >= 0:
        node, summed = tree.nodes[index], 0.0
        for member in tree.members[node.first : node.stop]:
            coefficient = node.sign * member.coefficient
            count_subcarrier(dual.pieces, row, member.subcarrier, member.threshold, coefficient)
            summed += member.threshold
        newton.upper[r], newton.unit[r] = math.inf, summed / (node.stop - node.first)
        dual.limits[r] = node.limit


@routine
def _enter(
    instance: Instance, dual: Dual, tree: Tree, index: int, room: _Room, counts: Size
) -> None:
    """Make `dual` that of a node, with its first `counts` counts and the ranges in `room`."""
    node, newton, state = tree.nodes[index], dual.newton, dual.state[0]
    state.n_counts = 0
    for row in range(len(dual.pieces.counts)):
        wanted = node.rows[row] if row < counts else -1
        if wanted != room.rows[row]:
            room.rows[row] = wanted
            _load_count(instance, dual, tree, row, wanted)
        state.n_counts += wanted >= 0
    set_ranges(dual.pieces, instance.links, room.low, room.high)
    trim_layers(dual.pieces)
    for i, credit in enumerate(instance.credits):
        n = len(dual.pieces.size) + i
        credit.low, credit.high = room.low[n], room.high[n]
    assign(newton.prices, tree.prices[index])
    for r in range(len(newton.prices)):
        newton.prices[r] = min(newton.prices[r], newton.upper[r])
    state.temperature, state.radius = node.temperature, node.radius


@inlined
def _note_bound(dual: Dual, tree: Tree, index: int) -> None:
    node = tree.nodes[index]
    if dual.state[0].bound < node.bound or not index:
        node.bound, node.prover = dual.state[0].bound, index
        assign(tree.prices[index], dual.bound_prices)


@allocating
def _expand(
    instance: Instance,
    dual: Dual,
    tree: Tree,
    index: int,
    candidate: BranchingCandidate,
    room: _Room,
) -> int:
    """Split a relaxed node, and now and then look for an incumbent by rounding it."""
    # A poor incumbent overstates what branching can gain.
    gap = min(tree.nodes[index].bound - cutoff(instance), 2.0 * candidate.total_envelope_gap)
    rivals = room.rivals[: find_rivals(dual.pieces, gap, room.rivals)]
    child = split(instance, dual, tree, index, candidate, rivals)
    if tree.sizes[NODES] // 2 % _ROUNDING_PERIOD == 1:
        round_to_sides(instance, dual, rivals, room.low, room.high)
        _enter(instance, dual, tree, child, room, np.int64(0))
        instance.tightening[0] = _POLISH if tree.sizes[NODES] > _POLISH_AFTER else 1.0
        if relax(instance, dual, np.bool_(False)).stop == FRACTIONAL:
            gap = dual.state[0].bound - cutoff(instance)
            concentrate(instance, dual, room.rivals[: find_rivals(dual.pieces, gap, room.rivals)])
        instance.tightening[0] = 1.0
    return child


@allocating
def branch(instance: Instance, dual: Dual, max_nodes: int) -> Outcome:
    """Relax the root, and close the gap that it leaves in at most `max_nodes` further nodes."""
    size, cap = len(instance.incumbent), instance.constraints.cap
    tree = make_tree(np.int64(1), len(dual.limits), np.int64(0))
    add_root(tree)
    highest = np.empty(size + len(instance.credits))
    fill(highest, cap)
    for i, credit in enumerate(instance.credits):
        highest[size + i] = credit.top
    room = _Room(
        np.empty(len(highest)),
        np.empty(len(highest)),
        np.full(MOST_COUNTS, -1),
        np.empty(MOST_RIVALS * size, RIVAL),
    )
    index, nodes, closed, stop = 0, -1, -math.inf, AT_TOLERANCE
    while index >= 0 or highest_bound(tree) > cutoff(instance):
        if nodes >= max_nodes or (nodes >= 0 and not keep_going(instance.control, 2 * size)):
            stop = AT_NODE_LIMIT if nodes >= max_nodes else AT_TIME_LIMIT
            break
        top = highest_bound(tree)
        if index >= 0 and tree.nodes[index].bound < top - _DIVE_DEPTH * (top - cutoff(instance)):
            push(tree, index)  # a dive that has fallen this far is unlikely to hold the optimum
            index = -1
        index = index if index >= 0 else pop(tree)
        if tree.nodes[index].bound <= cutoff(instance):
            closed, index = max(closed, tree.nodes[index].bound), -1
            continue
        ranges_of(tree, index, highest, room.low, room.high)
        if index:
            _enter(instance, dual, tree, index, room, np.int64(MOST_COUNTS))
        candidate, nodes = relax(instance, dual, index == 0).candidate, nodes + 1
        _note_bound(dual, tree, index)
        if candidate.subcarrier < 0 or tree.nodes[index].bound <= cutoff(instance):
            closed, index = max(closed, tree.nodes[index].bound), -1
        else:
            tree = with_room(tree, size)
            index = _expand(instance, dual, tree, index, candidate, room)
    if index >= 0:
        push(tree, index)
    if not keep_going(instance.control, 0):
        stop = AT_TIME_LIMIT
    return Outcome(stop, max(closed, highest_bound(tree)), nodes, tree)
