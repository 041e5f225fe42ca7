"""The nodes of the search, and a queue that hands out the one with the highest bound.

A node is split on a count, Σ coefficient·[variable > threshold] over the count's *members*. One
child has it at most k, and the other at least k + 1. A count with one member simply cuts the range
of that subcarrier's power, or of that harvest variable, in two. A count with more members becomes a
row of the children's duals, with a price of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.relaxation.pieces import MOST_COUNTS
from swipt_gym.support.arrays import Floats, Ints, Records, Size, record_type
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, fill

NODE = record_type(
    [
        ("parent", "i8"),  # −1 at the root
        ("first", "i8"),  # the members of the count that it limits are `members[first:stop]`
        ("stop", "i8"),
        ("sign", "f8"),  # sign·count ≤ limit
        ("limit", "f8"),
        ("rows", "i8", (MOST_COUNTS,)),  # the node whose count each priced row is, or −1
        ("bound", "f8"),
        ("bound_from", "i8"),  # the node whose prices give that bound: itself, or an ancestor
        ("temperature", "f8"),  # τ and the trust radius, at which its relaxation starts
        ("radius", "f8"),
    ]
)
# `variable` is a subcarrier n, or N + i for the harvest variable i.
MEMBER = record_type([("variable", "i8"), ("threshold", "f8"), ("coefficient", "f8")])
NODES, QUEUED, MEMBERS = range(3)


class Tree(NamedTuple):
    nodes: Records
    prices: Floats  # (nodes, prices): to start from, and once a node is relaxed, those of its bound
    members: Records
    queue: Ints  # a binary heap of nodes
    sizes: Ints  # how many NODES, QUEUED nodes and MEMBERS there are


@allocating
def make_tree(capacity: Size, n_prices: int, n_members: Size) -> Tree:
    nodes, prices = np.empty(capacity, NODE), np.empty((capacity, n_prices))
    members, queue = np.empty(n_members, MEMBER), np.empty(capacity, np.int64)
    return Tree(nodes, prices, members, queue, np.zeros(3, np.int64))


@allocating
def with_room(tree: Tree, n_members: int) -> Tree:
    """The tree, or a larger copy if two more nodes and so many members would not fit."""
    n_nodes, members = tree.sizes[NODES] + 2, tree.sizes[MEMBERS] + n_members
    if n_nodes <= len(tree.nodes) and members <= len(tree.members):
        return tree
    larger = make_tree(max(4 * n_nodes, 32), tree.prices.shape[1], 3 * members)
    for i in range(tree.sizes[NODES]):
        larger.nodes[i], larger.queue[i] = tree.nodes[i], tree.queue[i]
        assign(larger.prices[i], tree.prices[i])
    for i in range(tree.sizes[MEMBERS]):
        larger.members[i] = tree.members[i]
    for i in range(len(tree.sizes)):
        larger.sizes[i] = tree.sizes[i]
    return larger


@routine
def add_root(tree: Tree) -> None:
    root, tree.sizes[NODES] = tree.nodes[0], 1
    root.parent, root.first, root.stop, root.bound_from, root.bound = -1, 0, 0, 0, math.inf
    for row in range(MOST_COUNTS):
        root.rows[row] = -1


@routine
def add_child(
    tree: Tree, parent: int, prices: Floats, first: int, sign: float, limit: float
) -> int:
    """A node that limits the count of the members from `first` on, and inherits the rest."""
    index = int(tree.sizes[NODES])
    tree.sizes[NODES] += 1
    tree.nodes[index] = tree.nodes[parent]
    node = tree.nodes[index]
    node.parent, node.first, node.stop = parent, first, tree.sizes[MEMBERS]
    node.sign, node.limit = sign, limit
    assign(tree.prices[index], prices)
    return index


@routine
def ranges_of(tree: Tree, index: int, highest: Floats, low: Floats, high: Floats) -> None:
    """Write a node's range for each variable. At the root they run from 0 to `highest`."""
    fill(low, 0.0)
    assign(high, highest)
    while index > 0:
        node = tree.nodes[index]
        if node.stop == node.first + 1:
            n, threshold = tree.members[node.first].variable, tree.members[node.first].threshold
            if node.sign > 0.0:
                high[n] = min(high[n], threshold)
            else:
                low[n] = max(low[n], threshold)
        index = node.parent


@inlined
def _bound_at(tree: Tree, position: int) -> float:
    return float(tree.nodes[tree.queue[position]].bound)


@routine
def push(tree: Tree, index: int) -> None:
    position = tree.sizes[QUEUED]
    tree.sizes[QUEUED] += 1
    while position > 0 and _bound_at(tree, (position - 1) // 2) < tree.nodes[index].bound:
        tree.queue[position] = tree.queue[(position - 1) // 2]
        position = (position - 1) // 2
    tree.queue[position] = index


@routine
def pop(tree: Tree) -> int:
    top = int(tree.queue[0])
    tree.sizes[QUEUED] -= 1
    size, position = tree.sizes[QUEUED], 0
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and _bound_at(tree, child + 1) > _bound_at(tree, child):
            child += 1
        if _bound_at(tree, child) <= _bound_at(tree, size):
            break
        tree.queue[position] = tree.queue[child]
        position = child
    tree.queue[position] = tree.queue[size]
    return top


@routine
def highest_bound(tree: Tree) -> float:
    return _bound_at(tree, 0) if tree.sizes[QUEUED] else -math.inf
