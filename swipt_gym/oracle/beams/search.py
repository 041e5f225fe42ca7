"""Branch and bound over the IRs and the SNRs. The node with the highest bound is split first.

Each node's responses are rounded to beams. Along fixed beams the slot is a `Problem`, so the
one-antenna oracle finds the powers, the IRs and α that suit them.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from swipt_gym.model.allocation import Allocation, with_beams
from swipt_gym.model.beams import BeamProblem, matched_problem, slots_along
from swipt_gym.model.problem import slots_of
from swipt_gym.oracle.beams.cases import Cases
from swipt_gym.oracle.beams.demands import demands_of
from swipt_gym.oracle.beams.mixes import best_cut, divided_where_loose, rounded, thresholds_of
from swipt_gym.oracle.beams.relax import Goal, Prices, first_prices, relax
from swipt_gym.oracle.beams.response import rate_at
from swipt_gym.oracle.beams.rounding import Responses, round_responses
from swipt_gym.oracle.beams.scaling import Branch, scale_slot, usable_budget_w
from swipt_gym.oracle.best_first import BestFirst
from swipt_gym.oracle.calls import Request, read_request, solve_slots
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.verdicts import StopReason
from swipt_gym.proof.certificate import ReceivedSplit, ServedSplit
from swipt_gym.support.arrays import Complexes, Floats, Ints
from swipt_gym.support.stopping import Control, keep_going

# All of these are tuned. The first two are fractions of the tolerance.
_PRECISION = 0.2  # to which a node is relaxed
_POWERS_TOLERANCE = 0.1  # to which the powers along its beams are solved
_POWERS_NODES = 20
_GAP_FRACTION = 0.3  # of a node's gap, to which it is relaxed if it must be split anyway
_MOST_REFINEMENTS = 4  # of a node with nothing to split, each to a tenth of the precision
_MOST_DIVISIONS = 20  # of a node's cases
_WORTH_DIVIDING = 0.1  # of a node's gap, which its cases must promise by breaking the peak
_MOST_ROUNDINGS = 4  # of a node, and then of each rounded branch that still mixes
_MANY_MIXES = 3  # subcarriers. With fewer, a node's children are roundings enough.
_MIXING = 0.02  # of the widest envelope gap
_LEAST_SCALE = 1e-3  # of the reward, for the first prices


class Proof(NamedTuple):
    cases: Cases
    prices: Floats  # as `Prices.proving`


@dataclass(eq=False)
class Node:
    """A branch: its parent's allocations on one side of the parent's cut."""

    cases: Cases
    ranges: Floats  # of the power that arrives at each non-linear harvester
    prices: Prices
    proof: Proof  # of the bound. Both are the parent's, until the node has a lower one.
    bound: float = math.inf
    counts: tuple[tuple[ServedSplit, bool], ...] = ()  # each with whether this is its second side
    cut: ServedSplit | ReceivedSplit | None = None
    envelope_gap: float = 0.0  # that the cut removes
    cut_power: float = 0.0  # that a subcarrier sends above the cut
    children: list["Node"] = field(default_factory=list)


def _reward_scale(root: Branch, penalties: Floats) -> float:
    """About the rate with no demands, with a part of the penalties."""
    size = len(root.vectors)
    snr = np.where(root.highest_snr > 1.0, root.highest_snr, 0.0).mean(axis=0)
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
        cost = 0.0 if are_hard else problem.power_cost
        self.slot = scale_slot(problem, ers, usable_budget_w(problem), allowed, cost)
        self._demands = demands_of(problem, self.slot, are_hard)
        self._powers_request = read_request(
            tolerance=_POWERS_TOLERANCE * self._tolerance,
            objective="rate" if are_hard else "reward",
            assignment=assignment,
            max_nodes=_POWERS_NODES,
        )

        scale = _reward_scale(self.slot.root, problem.penalty[ers] * (not are_hard))
        prices = first_prices(self.slot.root, scale, self._demands.highest_prices)
        cases = self.slot.whole_cases
        self.root = Node(cases, self._demands.whole_ranges, prices, Proof(cases, prices.proving))
        self.best: Solution | None = None
        self.allocation: Allocation | None = None

    @property
    def cutoff(self) -> float:
        """A bound this low proves the best allocation optimal. No rate is below 0."""
        return -_LEAST_SCALE if self._are_hard and self.best is None else super().cutoff

    def try_beams(self, beams: Complexes) -> bool:
        """Keep the best allocation along them, if it is better. False if a hard demand fails."""
        found = solve_slots(slots_along(self._problem, beams), self._powers_request)[0]
        cost = self._problem.power_cost * found.allocation.power_w.sum()
        missed = found.rate - cost - found.reward > self._slack + 1e-12 * cost
        if self._are_hard and (found.infeasibility or missed):
            return False
        if (value := found.rate if self._are_hard else found.reward) > self.value:
            self.best, self.value = found, value
            self.allocation = with_beams(found.allocation, beams)
        return True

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

    def _is_done_with(self, node: Node) -> bool:
        return node.bound <= self.cutoff or not self._has_time()

    def _branches(self, node: Node) -> tuple[bool, bool] | None:
        return None if node.cut is None else (False, True)

    def _child(self, node: Node, is_second: bool) -> Node:
        prices = node.prices.reheated(node.envelope_gap)
        child, cut = replace(node, prices=prices, cut=None, children=[]), node.cut
        assert cut is not None
        if isinstance(cut, ReceivedSplit):
            child.ranges = node.ranges.copy()
            own = child.ranges[np.searchsorted(self.slot.ers, cut.er)]
            own[:] = own.clip(cut.received_w, None) if is_second else own.clip(None, cut.received_w)
        else:
            snrs = thresholds_of(cut, self.slot.root.highest_snr.shape)
            child.cases = cases = node.cases.divided_at(snrs)
            if cut.is_count:
                child.counts = (*node.counts, (cut, is_second))
                child.prices = prices.with_count(node.cut_power)
            else:
                is_free = cases.subcarriers != cut.subcarriers[0]
                child.cases = cases.take(is_free | (cases.are_above(snrs) == is_second))

        node.children.append(child)
        self._bound(child)
        return child

    def _branch_of(self, node: Node) -> Branch:
        branch = self.slot.root.with_cases(node.cases)
        counted, limits = np.empty((len(branch.margins), len(node.counts))), []
        for column, (cut, is_second) in zip(counted.T, node.counts, strict=True):
            sign = -1.0 if is_second else 1.0
            column[:] = sign * node.cases.are_above(
                thresholds_of(cut, self.slot.root.highest_snr.shape)
            )
            limits.append(sign * (cut.limit + is_second))
        points = self._demands.points(node.ranges)
        return branch._replace(er_points=points, counted=counted, count_limits=np.array(limits))

    def _relax(self, node: Node, precision: float, gap_fraction: float) -> Responses | None:
        """Lower the bound, and try the responses' beams. None if the node is then done with.

        Cases are divided for as long as they gain much by breaking the peak.
        """
        for _ in range(_MOST_DIVISIONS):
            branch = self._branch_of(node)
            goal = Goal(self.cutoff, max(precision, 1e-9), gap_fraction if self.best else 0.0)
            node.prices = relax(branch, node.prices, goal, self._control)
            if (bound := float(node.prices.state["bound"][0])) < node.bound:
                node.bound, node.proof = bound, Proof(node.cases, node.prices.proving)
            if node.bound <= self.cutoff:
                return None

            responses = round_responses(self.slot, branch, node.prices)
            is_met = self.try_beams(responses.beams)
            is_unmixed = responses.envelope_gaps.sum() < 0.5 * (node.bound - self.cutoff)
            if is_unmixed or not is_met:  # then it is the beams that fall short of the responses
                self.try_beams(round_responses(self.slot, branch, node.prices, is_exact=True).beams)
            if self._is_done_with(node):
                return None
            excess = responses.excesses["gap"]
            gap = node.bound - self.value if self.best else self._tolerance * abs(node.bound)
            if excess.sum() <= _WORTH_DIVIDING * gap:
                break
            node.cases = divided_where_loose(node.cases, responses.excesses)
            node.prices = node.prices.reheated(excess.max())
        return responses

    def _bound(self, node: Node) -> None:
        """Relax the node until it is pruned, or until its envelope gaps call for a cut."""
        precision = _PRECISION * self._tolerance
        gap_fraction = _GAP_FRACTION if self.best else 0.0
        for _ in range(1 + _MOST_REFINEMENTS):
            if (responses := self._relax(node, precision, gap_fraction)) is None:
                return
            removable, mixed = self._choose_cut(node, responses), responses.envelope_gaps.sum()
            uncertainty = node.prices.state["uncertainty"][0]
            if mixed > uncertainty:
                self._round(node, responses)
            if removable > uncertainty or self._is_done_with(node):
                return
            precision, gap_fraction = precision / (1.0 if gap_fraction else 10.0), 0.0

        if max(removable, mixed) <= _POWERS_TOLERANCE * self._tolerance * max(abs(node.bound), 1.0):
            node.cut = None

    def _round(self, node: Node, responses: Responses | None) -> None:
        """Where many subcarriers mix, their losses add up to far more than the true gap.

        So each is held near one of its pieces, and that narrower branch is solved for its beams.
        """
        narrow = replace(node, counts=(), prices=node.prices.without_counts(len(self.slot.ers)))
        for turn in range(_MOST_ROUNDINGS):
            if responses is None:
                return
            gaps = responses.envelope_gaps
            mixing = np.flatnonzero(gaps > _MIXING * gaps.max())
            if len(mixing) < (1 if turn else _MANY_MIXES):
                return
            narrow.cases = narrow.cases.replaced(
                rounded(self.slot.whole_cases, responses.pieces, mixing)
            )
            narrow.prices = narrow.prices.reheated(gaps.max())
            responses = self._relax(narrow, _PRECISION * self._tolerance, _GAP_FRACTION)

    def _choose_cut(self, node: Node, responses: Responses) -> float:
        """Note the cut with the widest envelope gap. Returns the sum of what cuts can remove."""
        gaps, root = responses.envelope_gaps.copy(), self.slot.root
        n, gains = int(gaps.argmax()), slots_of(matched_problem(self._problem)).gains[0]
        node.envelope_gap, node.cut = 0.0, None
        if cut := best_cut(responses.pieces, n, gains, root.weights * root.highest_snr[n]):
            node.cut, node.cut_power, node.envelope_gap = cut.split, cut.power, cut.worth * gaps[n]
            gaps[cut.members], gaps[n] = 0.0, node.envelope_gap

        points, prices = self._demands.points(node.ranges), node.prices
        of_ers = self._demands.envelope_gaps(
            node.ranges, points, prices.current[1:], prices.temperature
        )
        for er, (gap, watts) in zip(self.slot.ers, of_ers, strict=False):
            if gap > node.envelope_gap:
                node.envelope_gap, node.cut = gap, ReceivedSplit(int(er), float(watts))
        return float(gaps.sum() + sum(max(gap, 0.0) for gap, _ in of_ers))
