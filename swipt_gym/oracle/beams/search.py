"""Branch and bound over the IRs and the SNRs. The node with the highest bound is split first.

Each node's responses are rounded to beams. Along fixed beams the slot is a `Problem`, so the
one-antenna oracle finds the powers, the IRs and α that suit them.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from swipt_gym.model.allocation import Allocation, with_beams
from swipt_gym.model.beams import BeamProblem, normalised, slots_along
from swipt_gym.oracle.beams.demands import demands_of
from swipt_gym.oracle.beams.relax import Goal, Prices, first_prices, relax
from swipt_gym.oracle.beams.response import rate_at
from swipt_gym.oracle.beams.rounding import SPLIT, round_responses
from swipt_gym.oracle.beams.scaling import Branch, ScaledSlot, scale_slot
from swipt_gym.oracle.best_first import BestFirst
from swipt_gym.oracle.calls import Request, read_request, solve_slots
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.verdicts import StopReason
from swipt_gym.proof.certificate import IrSplit, ReceivedSplit, SnrSplit
from swipt_gym.support.arrays import Complexes, Floats, Ints, Records
from swipt_gym.support.stopping import Control, keep_going

Split = IrSplit | SnrSplit | ReceivedSplit

# All of these are tuned. The first two are fractions of the tolerance.
_PRECISION = 0.2  # to which a node is relaxed
_POWERS_TOLERANCE = 0.1  # to which the powers along its beams are solved
_POWERS_NODES = 20
_GAP_FRACTION = 0.3  # of a node's gap, to which it is relaxed if it must be split anyway
_MOST_REFINEMENTS = 4  # of a node with nothing to split, each to a tenth of the precision
_REHEATING = 0.1  # a child starts at τ = this fraction of the envelope gap that it removes
_LEAST_SCALE = 1e-3  # of the reward, for the first prices


@dataclass(eq=False)
class Node:
    """A branch: its parent's allocations on one side of the parent's split."""

    parent: "Node | None"
    is_second: bool
    prices: Prices
    bound: float = math.inf
    split: Split | None = None
    envelope_gap: float = 0.0  # that the split removes
    children: list["Node"] = field(default_factory=list)


def rounded_responses(
    slot: ScaledSlot, branch: Branch, prices: Prices, mixes_irs: bool = True
) -> tuple[Complexes, Records]:
    """The beams, (N, 2, M), and each subcarrier's `SPLIT`."""
    size, _, rank = branch.vectors.shape
    beams, splits = np.empty((size, 2, rank), complex), np.empty(size, SPLIT)
    temperature = prices.state["temperature"][0]
    round_responses(branch[:], prices.current, temperature, mixes_irs, beams, splits)
    return normalised(slot.on_antennas(beams)), splits


def _reward_scale(root: Branch, penalties: Floats) -> float:
    """About the rate with no demands, with a part of the penalties."""
    size = len(root.margins)
    snr = np.where(root.allowed, root.highest_snr, 0.0).mean(axis=0)
    in_use = min(size, max(1.0 / root.cap, snr.max() / root.cap / 8))
    per_subcarrier = (rate_at(s * min(1.0 / (in_use * root.cap), 1.0)) for s in snr)
    rate = in_use * max(w * one for w, one in zip(root.weights, per_subcarrier, strict=True))
    return float(max(rate, 0.01 * penalties.sum(), _LEAST_SCALE))


class Search(BestFirst[Node, bool]):
    """`best` is the best solution along any beams so far. With hard demands, it meets them."""

    def __init__(
        self, problem: BeamProblem, request: Request, are_hard: bool, control: Control
    ) -> None:
        self._problem, self._are_hard, self._control = problem, are_hard, control
        super().__init__(request.settings.tolerance)
        assignment = request.assignment
        allowed = True if assignment is None else assignment[:, None] == np.arange(problem.n_irs)
        ers: Ints = np.flatnonzero((problem.demand_w > 0) & (are_hard | (problem.penalty > 0)))
        self.slot = scale_slot(problem, ers, allowed, 0.0 if are_hard else problem.power_cost)
        self._demands = demands_of(problem, self.slot, are_hard)
        self._powers_request = read_request(
            tolerance=_POWERS_TOLERANCE * self._tolerance,
            objective="rate" if are_hard else "reward",
            assignment=assignment,
            max_nodes=_POWERS_NODES,
        )
        scale = _reward_scale(self.slot.root, problem.penalty[ers] * (not are_hard))
        self.root = Node(
            None, False, first_prices(self.slot.root, scale, self._demands.highest_prices)
        )
        self.best: Solution | None = None
        self.allocation: Allocation | None = None

    @property
    def cutoff(self) -> float:
        """A bound this low proves the best allocation optimal. No rate is below 0."""
        return -_LEAST_SCALE if self._are_hard and self.best is None else super().cutoff

    def try_beams(self, beams: Complexes) -> None:
        """Keep the best allocation along these beams, if it beats the best so far."""
        found = solve_slots(slots_along(self._problem, beams), self._powers_request)[0]
        cost = self._problem.power_cost * found.allocation.power_w.sum()
        missed = found.rate - cost - found.reward > self._slack + 1e-12 * cost
        if self._are_hard and (found.infeasibility or missed):
            return
        if (value := found.rate if self._are_hard else found.reward) > self.value:
            self.best, self.value = found, value
            self.allocation = with_beams(found.allocation, beams)

    @property
    def _slack(self) -> float:
        """The penalty for shortfalls that are rounding errors."""
        return 1e-9 * float(self._problem.penalty.sum()) + 1e-12

    def run(self, max_nodes: int) -> tuple[float, StopReason]:
        """Returns the bound, and why the search ended. A run of no nodes may come first."""
        if self.root.bound == math.inf:
            self._bound(self.root)
        highest, reason = self._search(self.root, max_nodes)
        return highest.bound, "stalled" if reason == "tolerance" else reason

    def _has_time(self) -> bool:
        return bool(keep_going(self._control, 0))

    def _branches(self, node: Node) -> tuple[bool, bool] | None:
        return None if node.split is None else (False, True)

    def _child(self, node: Node, is_second: bool) -> Node:
        """The parent's bound holds for it too, with the prices that prove it."""
        prices = node.prices.copy()
        state = prices.state[0]
        state["temperature"] = max(state["temperature"], _REHEATING * node.envelope_gap)
        state["radius"] = max(state["radius"], 0.1 * (prices.current / prices.units).sum())
        node.children.append(child := Node(node, is_second, prices, node.bound))
        self._bound(child)
        return child

    def _limits_of(self, node: Node) -> tuple[Branch, Floats]:
        """The node's branch, and its ranges of arriving power."""
        root, ranges = self.slot.root, self._demands.whole_ranges.copy()
        allowed, low, high = root.allowed.copy(), root.lowest_snr.copy(), root.highest_snr.copy()
        while node.parent is not None:
            match node.parent.split:
                case IrSplit(n, ir):
                    allowed[n] &= (np.arange(allowed.shape[1]) == ir) != node.is_second
                case SnrSplit(n, snr) if node.is_second:
                    low[n] = max(low[n], snr)
                case SnrSplit(n, snr):
                    high[n] = np.minimum(high[n], snr)
                case ReceivedSplit(er, watts):
                    own = ranges[np.searchsorted(self.slot.ers, er)]
                    own[:] = own.clip(watts, None) if node.is_second else own.clip(None, watts)
            node = node.parent
        points = self._demands.points(ranges)
        branch = root._replace(allowed=allowed, lowest_snr=low, highest_snr=high, er_points=points)
        return branch, ranges

    def _bound(self, node: Node) -> None:
        """Relax the node until it is pruned, or until its envelope gaps call for a split."""
        branch, ranges = self._limits_of(node)
        precision = _PRECISION * self._tolerance
        gap_fraction = _GAP_FRACTION if node.parent and self.best else 0.0
        for _ in range(1 + _MOST_REFINEMENTS):
            goal = Goal(self.cutoff, max(precision, 1e-9), gap_fraction)
            node.prices = relax(branch, node.prices, goal, self._control)
            node.bound = float(node.prices.state["bound"][0])
            if node.bound <= self.cutoff:
                return
            beams, splits = rounded_responses(self.slot, branch, node.prices)
            summed_gaps = self._choose_split(node, branch, ranges, splits)
            self.try_beams(beams)
            if node.bound > self.cutoff and isinstance(node.split, IrSplit):
                # Where many near copies mix IRs, their losses add up to far more than the true gap.
                unmixed, _ = rounded_responses(self.slot, branch, node.prices, mixes_irs=False)
                self.try_beams(unmixed)
            if node.bound <= self.cutoff or not keep_going(self._control, 0):
                return
            if summed_gaps > node.prices.state["uncertainty"][0]:
                return
            precision, gap_fraction = precision / (1.0 if gap_fraction else 10.0), 0.0
        if summed_gaps <= _POWERS_TOLERANCE * self._tolerance * max(abs(node.bound), 1.0):
            node.split = None

    def _choose_split(self, node: Node, branch: Branch, ranges: Floats, splits: Records) -> float:
        """Note the split with the widest envelope gap. Returns the sum of all those gaps."""
        gaps = splits["envelope_gap"].clip(0.0)
        n = int(gaps.argmax())
        node.envelope_gap, node.split = float(gaps[n]), None
        if gaps[n] > 0.0:
            ir, snr = int(splits["ir"][n]), float(splits["snr"][n])
            node.split = IrSplit(n, ir) if ir >= 0 else SnrSplit(n, snr)
        prices, temperature = node.prices.current[1:], node.prices.state["temperature"][0]
        of_ers = self._demands.envelope_gaps(ranges, branch.er_points, prices, temperature)
        for er, (gap, watts) in zip(self.slot.ers, of_ers, strict=False):
            if gap > node.envelope_gap:
                node.envelope_gap, node.split = gap, ReceivedSplit(int(er), float(watts))
        return float(gaps.sum() + sum(max(gap, 0.0) for gap, _ in of_ers))
