"""`solve` and `solve_many`: check the options, call the kernel, and wrap its results."""

import itertools
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.formulas import BEST_SHARE
from swipt_gym.model.packed import Allocations
from swipt_gym.model.problem import (
    Problem,
    check_assignment_fits,
    check_problem,
    checked_assignment,
)
from swipt_gym.oracle.relaxation.links import ANY_IR
from swipt_gym.oracle.report import empty_reports
from swipt_gym.oracle.search import search_batch
from swipt_gym.oracle.solution import Solution, make_solution, solution_fields
from swipt_gym.support import checks, parallel
from swipt_gym.support.arrays import Floats, Ints

TOLERANCE = 1e-4
MAX_NODES = 10_000
_OPTION_NAMES = ("tolerance", "objective", "an_share", "assignment", "max_nodes")
_LARGEST_CHUNK = 64


class Request(NamedTuple):
    settings: tuple[float, bool, float, int]  # the fields of `model.Settings`
    assignment: Ints | None


def read_request(
    tolerance: float = TOLERANCE,
    objective: str = "rate",
    an_share: float | None = None,
    assignment: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
    **unknown: Any,
) -> Request:
    for name in unknown:
        checks.one_of("option", name, _OPTION_NAMES)
    settings = (
        checks.number("tolerance", tolerance, 0.0, 1.0),
        checks.one_of("objective", objective, ("rate", "reward")) == "rate",
        BEST_SHARE if an_share is None else checks.number("an_share", an_share, 0.0, 1.0),
        checks.integer("max_nodes", max_nodes, 0, 2**62),
    )
    return Request(settings, None if assignment is None else checked_assignment(assignment))


@cache
def _free_assignment(n_subcarriers: int) -> Ints:
    return np.full(n_subcarriers, ANY_IR, np.int64)


def assignment_for(problem: Problem, request: Request) -> Ints:
    if request.assignment is None:
        return _free_assignment(problem.n_subcarriers)
    check_assignment_fits(problem, request.assignment)
    return request.assignment


def search(
    first: Problem, gains: Floats, terms: Floats, request: Request
) -> tuple[Allocations, Floats]:
    """The allocations and reports of a batch of slots with the sizes of `first`."""
    allocations = Allocations.empty(len(gains), first.n_subcarriers)
    figures = empty_reports(len(gains), first.n_ers)
    assignment = assignment_for(first, request)
    search_batch(gains, terms, request.settings, assignment, allocations[:], figures)
    return allocations, figures


def _solve_alike(first: Problem, gains: Floats, terms: Floats, request: Request) -> list[Solution]:
    allocations, figures = search(first, gains, terms, request)
    tolerance, demands_are_hard = request.settings[:2]
    return [
        make_solution(solution_fields(allocations, figures, row, tolerance, demands_are_hard))
        for row in range(len(gains))
    ]


def solve(
    problem: Problem,
    *,
    tolerance: float = TOLERANCE,
    objective: str = "rate",
    an_share: float | None = None,
    assignment: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
    **unknown: Any,
) -> Solution:
    """Find the best allocation for one slot, with a proven upper bound.

    Args:
        problem: the slot.
        tolerance: stop once `Solution.gap` is at most this.
        objective: "rate" maximises the weighted secrecy rate with every demand met, as the
            paper does. "reward" maximises the reward, so its bound holds for every policy.
        an_share: fix α on all subcarriers.
        assignment: fix the IR of each subcarrier (−1 for none), (N,). Where the IR would get
            no rate, the allocation shows −1.
        max_nodes: the most nodes to search beyond the root; 0 gives the dual's allocation.
    """
    check_problem(problem)
    request = read_request(tolerance, objective, an_share, assignment, max_nodes, **unknown)
    return _solve_alike(problem, problem._gains, problem._terms, request)[0]


def _chunks(problems: list[Problem]) -> list[list[Problem]]:
    """Runs of problems of one size, short enough that no core is left with a long tail."""
    length = min(max(len(problems) // (8 * parallel.n_cores()), 1), _LARGEST_CHUNK)
    chunks = []
    for _, group in itertools.groupby(problems, lambda p: (p._gains.shape, p._n_irs)):
        alike = list(group)
        chunks += [alike[start : start + length] for start in range(0, len(alike), length)]
    return chunks


def solve_many(problems: Iterable[Problem], **options: Any) -> list[Solution]:
    """`[solve(problem, **options) for problem in problems]`, on every core."""
    request = read_request(**options)
    if not isinstance(problems, Iterable):
        raise ValueError(f"problems must be a list of Problems, got {checks.shown(problems)}.")
    problems = list(problems)
    for problem in problems:
        check_problem(problem)

    def solve_chunk(chunk: list[Problem]) -> list[Solution]:
        gains = np.concatenate([problem._gains for problem in chunk])
        terms = np.concatenate([problem._terms for problem in chunk])
        return _solve_alike(chunk[0], gains, terms, request)

    return list(itertools.chain.from_iterable(parallel.map_threads(solve_chunk, _chunks(problems))))
