"""Walks a certificate's tree, and gives the allocations that reach each leaf.

Each split is applied once on the way down and undone once on the way up, so the walk takes time in
proportion to the tree's size, however deep it is.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.problem import Problem
from swipt_gym.proof import harvests
from swipt_gym.proof.certificate import Certificate, CountSplit, Leaf, PowerSplit, ReceivedSplit
from swipt_gym.proof.rates import Reals
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

_DEEPEST = 20_000


class Branch(NamedTuple):
    """What a leaf's prices are charged on."""

    number: int  # of the leaf
    leaf: Leaf
    spans: Reals  # rows of (subcarrier, toll, low, high): the powers, cut wherever a toll changes
    received: Reals  # (2, K2): the least and the most that arrives at each ER
    count_terms: Reals  # price·limit, for each count with a price
    toll_sum: Any  # of the sizes of all tolls


class _Step(NamedTuple):
    split: PowerSplit | ReceivedSplit | CountSplit
    is_second: bool
    earlier_end: Any  # of the range that it narrows


class _Path:
    """The splits from the root to a node, and the ranges that they leave."""

    def __init__(self, problem: Problem) -> None:
        cap, gains = min(problem.peak_power_w, problem.total_power_w), problem.er_gains
        self.powers = np.zeros((2, problem.n_subcarriers), np.longdouble)
        self.powers[1] = cap
        most = np.minimum(problem.total_power_w * gains.max(axis=1), cap * gains.sum(axis=1))
        self.received = np.outer((0, 1 + 1e-11), most.astype(np.longdouble))
        self.steps, self.counts = list[_Step](), list[_Step]()

    def _ends(self, split: PowerSplit | ReceivedSplit, is_second: bool) -> Reals:
        """The low ends for a second branch, and the high ones for a first."""
        low, high = self.powers if isinstance(split, PowerSplit) else self.received
        return low if is_second else high

    def enter(self, split: PowerSplit | ReceivedSplit | CountSplit, is_second: bool) -> None:
        checks.integer("the depth of its tree", len(self.steps) + 1, 0, _DEEPEST)
        if isinstance(split, CountSplit):
            self.steps.append(_Step(split, is_second, None))
            self.counts.append(self.steps[-1])
            return
        ends, (index, threshold) = self._ends(split, is_second), split
        self.steps.append(_Step(split, is_second, ends[index]))
        ends[index] = (max if is_second else min)(ends[index], threshold)

    def leave(self) -> _Step:
        step = self.steps.pop()
        if isinstance(step.split, CountSplit):
            self.counts.pop()
        else:
            self._ends(step.split, step.is_second)[step.split[0]] = step.earlier_end
        return step

    def move_to_next_branch(self) -> None:
        while self.steps:
            if not (step := self.leave()).is_second:
                self.enter(step.split, is_second=True)
                return

    @property
    def is_empty(self) -> bool:
        """A low end above 0 comes from a second branch, which excludes that end itself."""
        return any(((low > 0) & (low >= high)).any() for low, high in (self.powers, self.received))


def _spans(powers: Reals, tolls: list[tuple[int, float, Any]]) -> Reals:
    """Each toll is due above a subcarrier's threshold."""
    spans = np.zeros((powers.shape[1], 4), np.longdouble)
    spans[:, 0], spans[:, 2:] = np.arange(len(spans)), powers.T
    earlier = []
    for n, threshold, toll in sorted(tolls):
        _, due, start, end = spans[n]
        if threshold < end:
            earlier += [[n, due, start, threshold]] * bool(threshold > start)
            spans[n] = n, due + toll, max(start, threshold), end
    return np.vstack([spans, np.array(earlier, np.longdouble)]) if earlier else spans


def _branch(number: int, leaf: Leaf, path: _Path, received: Reals) -> Branch:
    tolls, count_terms = list[tuple[int, float, Any]](), []
    for (split, is_second, _), price in zip(path.counts, leaf.count_prices, strict=True):
        if price and isinstance(split, CountSplit):
            signed = np.longdouble(-price if is_second else price)
            count_terms.append(signed * (split.limit + is_second))
            members = zip(split.subcarriers, split.thresholds_w, split.coefficients, strict=True)
            tolls += [(n, threshold, signed * times) for n, threshold, times in members]
    spans, toll_sum = _spans(path.powers, tolls), sum(abs(toll) for *_, toll in tolls)
    return Branch(number, leaf, spans, received, np.array(count_terms, np.longdouble), toll_sum)


def branches(problem: Problem, certificate: Certificate) -> Iterator[Branch]:
    """One for each leaf that some allocation can reach. For the rate, it must meet the demands."""
    path, least = _Path(problem), harvests.least_received(problem, certificate.objective)
    n_leaves = 0
    for node in certificate.nodes:
        if not isinstance(node, Leaf):
            assert isinstance(node, PowerSplit | ReceivedSplit | CountSplit)  # `verify` has checked
            path.enter(node, is_second=False)
            continue
        if len(node.count_prices) != len(path.counts):
            raise InputError("a leaf does not have one price for each count above it.")
        low, high = path.received
        if not (path.is_empty or (least > high).any()):
            yield _branch(n_leaves, node, path, np.array([np.maximum(low, least), high]))
        path.move_to_next_branch()
        n_leaves += 1
