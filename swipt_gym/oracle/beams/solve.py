"""`solve` for a `BeamProblem`: runs the search, and writes its `Solution` and its certificate."""

from functools import cache, partial

import numpy as np

from swipt_gym.model.allocation import check_assignment_fits, score
from swipt_gym.model.beams import BeamProblem
from swipt_gym.model.formulas import BEST_AN_SHARE
from swipt_gym.oracle.beams.feasibility import infeasibility_of, most_coverage
from swipt_gym.oracle.beams.search import Node, Search
from swipt_gym.oracle.best_first import proof_nodes
from swipt_gym.oracle.calls import Request, read_request
from swipt_gym.oracle.solution import Infeasibility, Solution, Status
from swipt_gym.oracle.verdicts import StopReason, checked_bound, relative_gap
from swipt_gym.proof.certificate import Arc, BeamLeaf, Certificate
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError
from swipt_gym.support.stopping import Control, endless_control, helping, interruptibly


def _for_all_ers(problem: BeamProblem, search: Search, values: Floats) -> Floats:
    every = np.zeros(problem.n_ers)
    every[search.slot.ers] = values
    return every


def _leaf(problem: BeamProblem, search: Search, node: Node) -> BeamLeaf:
    """A node may have the proof of an ancestor, in which its later counts have no price."""
    (cases, prices), slot = node.proof, search.slot
    ends = [1, 1 + len(slot.ers), len(prices) - len(cases.subcarriers)]
    paid, er_prices, count_prices, peak_prices = np.split(prices, ends)
    peak_prices = peak_prices / slot.budget_w
    firsts, are_arcs = np.diff(cases.subcarriers, prepend=-1) > 0, cases.lowest_snr > 0.0
    arcs = cases.subcarriers, cases.highest_snr.argmax(axis=1), cases.lowest_snr, peak_prices
    return BeamLeaf(
        budget_price=float(paid[0] / slot.budget_w),
        er_prices=tuple(_for_all_ers(problem, search, er_prices / slot.needed_w)),
        peak_prices=tuple(peak_prices[firsts]),
        arcs=tuple(map(Arc, *(field[are_arcs].tolist() for field in arcs))),
        count_prices=tuple(np.pad(count_prices, (0, len(node.counts) - len(count_prices)))),
    )


class _Outcome:
    """Runs the search for one objective. Where hard demands cannot be met, that is the reward."""

    def __init__(self, problem: BeamProblem, request: Request, control: Control) -> None:
        self.problem, self.request, self.control = problem, request, control
        self.infeasibility: Infeasibility | None = None
        self.are_hard = request.settings.demands_are_hard
        self.search = Search(problem, request, self.are_hard, control)
        self.bound, self.reason = self.search.run(0 if self.are_hard else self._max_nodes)
        if not self.are_hard:
            self._check_feasibility_if_missed()
        elif self.search.best is not None or self._finds_feasible_beams():
            self.bound, self.reason = self.search.run(self._max_nodes)
        else:
            self.are_hard, self.search = False, Search(problem, request, False, control)
            self.bound, self.reason = self.search.run(self._max_nodes)

    @property
    def _max_nodes(self) -> int:
        return self.request.settings.max_nodes

    def _finds_feasible_beams(self) -> bool:
        found = most_coverage(self.problem, self.control)
        self.infeasibility = infeasibility_of(self.problem, found, self.control)
        if self.infeasibility is None:
            self.search.try_beams(found.beams)
        return self.search.best is not None

    def _check_feasibility_if_missed(self) -> None:
        """Beams along which the demands can be met are proof enough that they can be."""
        if self.search.best is not None and self.search.best.infeasibility is not None:
            found = most_coverage(self.problem, self.control)
            self.infeasibility = infeasibility_of(self.problem, found, self.control)

    def _verdict(self, gap: float) -> tuple[Status, StopReason]:
        is_closed = gap <= self.request.settings.tolerance
        if self.request.settings.demands_are_hard and not self.are_hard:
            if self.infeasibility is None:  # neither beams that meet the demands, nor a proof
                return "limit", "time" if self.reason == "time" else "stalled"
            return "infeasible", "tolerance" if is_closed else self.reason
        return ("optimal", "tolerance") if is_closed else ("limit", self.reason)

    def _certificate(self, bound: float) -> Certificate:
        assignment, proof = self.request.assignment, self.infeasibility
        leaf_of = partial(_leaf, self.problem, self.search)
        return Certificate(
            objective="rate" if self.are_hard else "reward",
            upper_bound=bound,
            an_share=None,
            assignment=None if assignment is None else tuple(assignment.tolist()),
            er_weights=None if proof is None else tuple(proof.er_weights.tolist()),
            nodes=tuple(proof_nodes(self.search.root, bound, leaf_of)),
            root=leaf_of(self.search.root),
        )

    def solution(self) -> Solution:
        problem, search = self.problem, self.search
        assert search.allocation is not None
        earned = score(problem, search.allocation)
        value = earned.rate if self.are_hard else earned.reward
        bound = float(checked_bound(self.bound, value, "The oracle's allocation"))
        status, reason = self._verdict(relative_gap(bound, value))
        root_prices = search.root.proof.prices[: 1 + len(search.slot.ers)]
        per_watt = root_prices[1:] / problem.demand_w[search.slot.ers]
        return Solution(
            allocation=search.allocation,
            rate=earned.rate,
            reward=earned.reward,
            upper_bound=bound,
            dual_bound=max(search.root.bound, bound),
            budget_price=float(root_prices[0] / search.slot.budget_w),
            demand_prices=_for_all_ers(problem, search, per_watt),
            gap=relative_gap(bound, value),
            status=status,
            infeasibility=self.infeasibility,
            nodes=search.nodes,
            certificate=self._certificate(bound) if self.request.wants_certificates else None,
            stop_reason=reason,
        )


def _solve(problem: BeamProblem, request: Request, control: Control) -> Solution:
    # The powers' searches are short, and must finish even after a time limit has stopped this one.
    with helping(endless_control()):
        return _Outcome(problem, request, control).solution()


@cache
def _load_kernels() -> None:
    """So that no time limit is spent on compiling."""
    slot = BeamProblem([[[9.0]]], [[[1.0]]], noise_power_w=1, total_power_w=1, demand_w=1)
    _solve(slot, read_request(tolerance=0.1), endless_control())


def solve_beams(problem: BeamProblem, request: Request) -> Solution:
    if request.settings.an_share != BEST_AN_SHARE:
        raise InputError(
            "an_share cannot be fixed while the beams are free. Fix those first: "
            "solve(problem.along(beams), an_share=...)."
        )
    if request.assignment is not None:
        check_assignment_fits(problem, request.assignment)
    if request.time_limit_s is not None:
        _load_kernels()
    return interruptibly(partial(_solve, problem, request), request.time_limit_s)
