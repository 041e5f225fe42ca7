"""Best-first branch and bound, for the searches whose nodes are solved in Python."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, Protocol, Self, TypeVar

from swipt_gym.oracle.tolerances import CUTOFF_FRACTION
from swipt_gym.oracle.verdicts import StopReason
from swipt_gym.proof import certificate


class Bounded(Protocol):
    @property
    def bound(self) -> float:
        """No solution in this node is worth more."""


class Kept(Bounded, Protocol):
    """A node of a tree that is kept for its certificate."""

    @property
    def cut(self) -> certificate.Node | None: ...

    @property
    def children(self) -> Sequence[Self]: ...


Node = TypeVar("Node", bound=Bounded)
KeptNode = TypeVar("KeptNode", bound=Kept)
Branch = TypeVar("Branch")


def proof_nodes(
    root: KeptNode, bound: float, leaf_of: Callable[[KeptNode], certificate.AnyLeaf]
) -> Iterator[certificate.Node]:
    """From the root down, stopping at each node whose prices prove the bound."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if node.bound > bound and node.cut is not None:
            yield node.cut
            waiting += reversed(node.children)
        else:
            yield leaf_of(node)


class BestFirst(ABC, Generic[Node, Branch]):
    """Splits the node with the highest bound, until that bound is near the best solution's value.

    A subclass solves the nodes, and raises `value` whenever it finds a better solution.
    """

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self.value = tolerance, -math.inf
        self.nodes = 0  # beyond the root

    @abstractmethod
    def _branches(self, node: Node) -> Sequence[Branch] | None:
        """Parts that together hold all of the node's solutions; None if it cannot be split."""

    @abstractmethod
    def _child(self, parent: Node, branch: Branch) -> Node:
        """One of those parts, solved."""

    def _has_time(self) -> bool:
        return True

    @property
    def allowed_gap(self) -> float:
        return self._tolerance * max(abs(self.value), 1.0) if self.value > -math.inf else 0.0

    @property
    def cutoff(self) -> float:
        """A node whose bound is at most this cannot beat `value` by more than the tolerance."""
        return self.value + CUTOFF_FRACTION * self.allowed_gap / (1.0 + self._tolerance)

    def _search(self, root: Node, max_nodes: int) -> tuple[Node, StopReason]:
        """The leaf with the highest bound, which holds for all solutions, and why it is left."""
        queue, unsplit = [(-root.bound, 0, root)], list[Node]()
        reason: StopReason = "tolerance"
        while queue and queue[0][2].bound > self.cutoff:
            if self.nodes + 2 > max_nodes or not self._has_time():
                reason = "nodes" if self._has_time() else "time"
                break
            node = heapq.heappop(queue)[2]
            if not (branches := self._branches(node)):
                unsplit.append(node)
            for branch in branches or ():
                self.nodes += 1
                child = self._child(node, branch)
                heapq.heappush(queue, (-child.bound, self.nodes, child))
        highest = max([*unsplit, *(entry[2] for entry in queue[:1])], key=lambda leaf: leaf.bound)
        return highest, "stalled" if any(highest is node for node in unsplit) else reason
