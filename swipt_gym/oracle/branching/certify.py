"""Turns the search's tree into a `Certificate`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_gym.proof.certificate import CountSplit, Leaf, Node, PowerSplit, ReceivedSplit
from swipt_gym.support.arrays import Floats, Records


class SearchTree(NamedTuple):
    """The used part of a `branching.tree.Tree`, and how to undo its scaling."""

    nodes: Records
    prices: Floats
    members: Records
    units_w: Floats  # the watts that 1 stands for: the budget, and then each ER's received power
    harvests: Records
    n_subcarriers: int


def _split_above(tree: SearchTree, child: int) -> PowerSplit | ReceivedSplit | CountSplit:
    """The split that a first child comes from."""
    node = tree.nodes[child]
    members = tree.members[node["first"] : node["stop"]]
    subcarriers = tuple(members["variable"].tolist())
    thresholds = tuple((members["threshold"] * tree.units_w[0]).tolist())
    if subcarriers[0] >= tree.n_subcarriers:
        harvest = tree.harvests[subcarriers[0] - tree.n_subcarriers]
        return ReceivedSplit(int(harvest["er"]), float(members["threshold"][0] * harvest["unit_w"]))
    if len(members) == 1:
        return PowerSplit(subcarriers[0], thresholds[0])
    coefficients = tuple(map(int, members["coefficient"]))
    return CountSplit(subcarriers, thresholds, coefficients, int(node["limit"]))


def _leaf(tree: SearchTree, index: int, counts: tuple[int, ...]) -> Leaf:
    prices, n_rows = tree.prices[index], len(tree.units_w)
    budget_price, *er_prices = (prices[:n_rows] / tree.units_w).tolist()
    by_node = dict(zip(tree.nodes[index]["rows"].tolist(), prices[n_rows:].tolist(), strict=False))
    return Leaf(budget_price, tuple(er_prices), tuple(by_node.get(node, 0.0) for node in counts))


def root_leaf(tree: SearchTree) -> Leaf:
    return _leaf(tree, 0, ())


def proof_nodes(tree: SearchTree, bound: float) -> Iterator[Node]:
    """From the root down, stopping at each node whose own prices prove the bound."""
    first_child = {int(parent): 1 + 2 * i for i, parent in enumerate(tree.nodes["parent"][1::2])}
    proves = (tree.nodes["bound_from"] == np.arange(len(tree.nodes))) & (
        tree.nodes["bound"] <= bound
    )
    waiting: list[tuple[int, tuple[int, ...]]] = [(0, ())]  # a node, and the counts that limit it
    while waiting:
        index, counts = waiting.pop()
        if proves[index]:
            yield _leaf(tree, index, counts)
            continue
        child = first_child[index]
        yield (split := _split_above(tree, child))
        for side in (child + 1, child):
            waiting.append((side, (*counts, side) if isinstance(split, CountSplit) else counts))
