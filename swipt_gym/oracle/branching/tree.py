"""The nodes of the search, and a queue that hands out the one with the highest bound."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, fill

NODE = np.dtype(
    [
        ("parent", "i8"),  # −1 at the root
        ("subcarrier", "i8"),  # the one whose range this node narrows, or −1
        ("low", "f8"),
        ("high", "f8"),
        ("fewest", "f8"),  # of the subcarriers above their thresholds
        ("most", "f8"),
        ("bound", "f8"),  # the parent's, until the node is relaxed
        ("temperature", "f8"),  # these two and the prices are where its relaxation starts
        ("radius", "f8"),
    ],
    align=True,
)


class Tree(NamedTuple):
    nodes: Records
    prices: Floats  # (nodes, prices)
    queue: Ints  # a binary heap of nodes
    sizes: Ints  # how many nodes there are, and how many are queued
    closed: Floats  # one number: the highest bound of a node that will not be split


@allocating
def make_tree(capacity: int, n_prices: int) -> Tree:
    nodes, prices = np.empty(capacity, NODE), np.empty((capacity, n_prices))
    return Tree(nodes, prices, np.empty(capacity, np.int64), np.zeros(2, np.int64), np.empty(1))


@allocating
def with_room(tree: Tree) -> Tree:
    """The tree, or a larger copy if two more nodes would not fit."""
    if tree.sizes[0] + 2 <= len(tree.nodes):
        return tree
    larger = make_tree(4 * len(tree.nodes), tree.prices.shape[1])
    for i in range(tree.sizes[0]):
        larger.nodes[i], larger.queue[i] = tree.nodes[i], tree.queue[i]
        assign(larger.prices[i], tree.prices[i])
    larger.sizes[0], larger.sizes[1] = tree.sizes[0], tree.sizes[1]
    larger.closed[0] = tree.closed[0]
    return larger


@inlined
def keep_root_only(tree: Tree) -> None:
    tree.sizes[0], tree.sizes[1] = 1, 0


@routine
def add_node(tree: Tree, parent: int, prices: Floats) -> int:
    """A node that narrows nothing yet, and inherits the rest from its parent."""
    index = int(tree.sizes[0])
    tree.sizes[0] += 1
    node = tree.nodes[index]
    if parent >= 0:
        tree.nodes[index] = tree.nodes[parent]
    else:
        node.fewest, node.most, node.bound = -math.inf, math.inf, math.inf
    node.parent, node.subcarrier = parent, -1
    assign(tree.prices[index], prices)
    return index


@routine
def ranges_of(tree: Tree, index: int, cap: float, low: Floats, high: Floats) -> None:
    fill(low, 0.0)
    fill(high, cap)
    while index >= 0:
        node = tree.nodes[index]
        n = node.subcarrier
        if n >= 0:
            low[n], high[n] = max(low[n], node.low), min(high[n], node.high)
        index = node.parent


@inlined
def _bound_at(tree: Tree, position: int) -> float:
    return float(tree.nodes[tree.queue[position]].bound)


@routine
def push(tree: Tree, index: int) -> None:
    position = tree.sizes[1]
    tree.sizes[1] += 1
    while position > 0 and _bound_at(tree, (position - 1) // 2) < tree.nodes[index].bound:
        tree.queue[position] = tree.queue[(position - 1) // 2]
        position = (position - 1) // 2
    tree.queue[position] = index


@routine
def pop(tree: Tree) -> int:
    top = int(tree.queue[0])
    tree.sizes[1] -= 1
    size, position = tree.sizes[1], 0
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
    return _bound_at(tree, 0) if tree.sizes[1] else -math.inf
