"""Checks the options of `solve`, calls the one-antenna kernel, and wraps its results."""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.allocation import check_assignment_fits, checked_assignment
from swipt_gym.model.formulas import BEST_AN_SHARE
from swipt_gym.model.packed import Allocations, Slots, sizes_of
from swipt_gym.model.problem import problem_at
from swipt_gym.oracle import report
from swipt_gym.oracle.branching.certify import SearchTree, proof_nodes, root_leaf
from swipt_gym.oracle.relaxation.instance import Settings
from swipt_gym.oracle.relaxation.links import ANY_IR
from swipt_gym.oracle.report import empty_reports
from swipt_gym.oracle.search import search_batch
from swipt_gym.oracle.solution import Solution, make_solution, solution_fields
from swipt_gym.proof.certificate import Certificate
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.stopping import Control, endless_control, interruptibly

TOLERANCE, OPEN_TOLERANCE = 1e-4, 1e-3  # the second with beams or splitting receivers
MAX_NODES = 10_000


class Request(NamedTuple):
    settings: Settings
    assignment: Ints | None
    time_limit_s: float | None

    @property
    def wants_certificates(self) -> bool:
        return self.settings.keeps_tree


def checked_request(
    tolerance: float = TOLERANCE,
    objective: str = "rate",
    an_share: float | None = None,
    assignment: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
    *,
    certificate: bool = False,
    time_limit_s: float | None = None,
) -> Request:
    if checks.one_of("objective", objective, ("rate", "reward", "efficiency")) == "efficiency":
        raise checks.InputError('Only solve and solve_many take objective="efficiency".')
    settings = Settings(
        tolerance=checks.number("tolerance", tolerance, 0.0, 1.0),
        demands_are_hard=objective == "rate",
        an_share=BEST_AN_SHARE
        if an_share is None
        else checks.number("an_share", an_share, 0.0, 1.0),
        max_nodes=checks.integer("max_nodes", max_nodes, 0, 2**62),
        keeps_tree=checks.flag("certificate", certificate),
    )
    return Request(
        settings,
        None if assignment is None else checked_assignment(assignment),
        None
        if time_limit_s is None
        else checks.number("time_limit_s", time_limit_s, 0.0, math.inf),
    )


read_request = checks.known_keywords("option")(checked_request)


@cache
def _free_assignment(n_subcarriers: int) -> Ints:
    return np.full(n_subcarriers, ANY_IR, np.int64)


def assignment_for(slots: Slots, request: Request) -> Ints:
    if request.assignment is None:
        return _free_assignment(slots.gains.shape[2])
    check_assignment_fits(problem_at(slots, 0), request.assignment)
    return request.assignment


def _certificate(tree: SearchTree, request: Request, figures: Floats) -> Certificate:
    demands_are_hard, an_share = request.settings.demands_are_hard, request.settings.an_share
    is_infeasible, bound = bool(figures[report.INFEASIBLE]), float(figures[report.UPPER_BOUND])
    return Certificate(
        objective="rate" if demands_are_hard and not is_infeasible else "reward",
        upper_bound=bound,
        an_share=None if an_share == BEST_AN_SHARE else an_share,
        assignment=None if request.assignment is None else tuple(request.assignment.tolist()),
        er_weights=tuple(report.er_weights(figures).tolist()) if is_infeasible else None,
        nodes=tuple(proof_nodes(tree, bound)),
        root=root_leaf(tree),
    )


def search_into(
    slots: Slots, request: Request, allocations: Allocations, figures: Floats
) -> list[Certificate]:
    """Write each slot's allocation and report. Returns the certificates that were asked for."""
    fixed = assignment_for(slots, request)
    results = (*allocations[:3], figures)
    if request.time_limit_s is None and not request.wants_certificates:
        interruptibly(partial(search_batch, slots[:], request.settings[:], fixed, results))
        report.check_bounds(figures)
        return []

    def run(rows: slice, control: Control) -> Any:
        own: Any = tuple(array[rows] for array in results)
        return search_batch(slots.rows(rows)[:], request.settings[:], fixed, own, control)

    run(slice(0), endless_control())  # compiles or loads the kernel, before any clock starts
    certificates = []
    for row in range(len(figures)):
        tree = interruptibly(partial(run, slice(row, row + 1)), request.time_limit_s)
        report.check_bounds(figures[row : row + 1])
        if request.wants_certificates:
            certificates.append(
                _certificate(SearchTree._make((*tree, len(fixed))), request, figures[row])
            )
    return certificates


def empty_results(slots: Slots) -> tuple[Allocations, Floats]:
    batch, _, n_subcarriers = slots.gains.shape
    return Allocations.empty(batch, n_subcarriers), empty_reports(batch, sizes_of(slots.terms)[1])


def solve_slots(slots: Slots, request: Request) -> list[Solution]:
    allocations, figures = empty_results(slots)
    certificates = search_into(slots, request, allocations, figures)
    fields = [solution_fields(allocations, figures, row) for row in range(len(figures))]
    for row, certificate in enumerate(certificates):
        fields[row]["certificate"] = certificate
    return list(map(make_solution, fields))
