"""`solve` and `solve_many`: check the options, call the kernel, and wrap its results."""

import itertools
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.allocation import check_assignment_fits, checked_assignment
from swipt_gym.model.formulas import BEST_SHARE
from swipt_gym.model.packed import Allocations, Slots, sizes_of
from swipt_gym.model.problem import Problem, check_problem, problem_at, slots_of
from swipt_gym.oracle.relaxation.links import ANY_IR
from swipt_gym.oracle.report import empty_reports
from swipt_gym.oracle.search import search_batch
from swipt_gym.oracle.solution import Solution, make_solution, solution_fields
from swipt_gym.support import checks, parallel
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.checks import InputError
from swipt_gym.support.stopping import interruptibly

TOLERANCE = 1e-4
MAX_NODES = 10_000
_LARGEST_CHUNK = 64


class Request(NamedTuple):
    settings: tuple[float, bool, float, int, bool]  # the fields of `instance.Settings`
    assignment: Ints | None


@checks.known_keywords("option")
def read_request(
    tolerance: float = TOLERANCE,
    objective: str = "rate",
    an_share: float | None = None,
    assignment: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
) -> Request:
    settings = (
        checks.number("tolerance", tolerance, 0.0, 1.0),
        checks.one_of("objective", objective, ("rate", "reward")) == "rate",
        BEST_SHARE if an_share is None else checks.number("an_share", an_share, 0.0, 1.0),
        checks.integer("max_nodes", max_nodes, 0, 2**62),
        False,
    )
    return Request(settings, None if assignment is None else checked_assignment(assignment))


@cache
def _free_assignment(n_subcarriers: int) -> Ints:
    return np.full(n_subcarriers, ANY_IR, np.int64)


def assignment_for(slots: Slots, request: Request) -> Ints:
    if request.assignment is None:
        return _free_assignment(slots.gains.shape[2])
    check_assignment_fits(problem_at(slots, 0), request.assignment)
    return request.assignment


def search(slots: Slots, request: Request) -> tuple[Allocations, Floats]:
    """Each slot's allocation and report, as the kernel found them."""
    batch, _, n_subcarriers = slots.gains.shape
    allocations = Allocations.empty(batch, n_subcarriers)
    figures = empty_reports(batch, sizes_of(slots.terms)[1])
    results = (*allocations.sent, figures)
    interruptibly(
        lambda control: search_batch(
            slots[:], request.settings, assignment_for(slots, request), results, control
        )
    )
    return allocations, figures


def solve_slots(slots: Slots, request: Request) -> list[Solution]:
    allocations, figures = search(slots, request)
    tolerance, demands_are_hard = request.settings[:2]
    return [
        make_solution(solution_fields(allocations, figures, row, tolerance, demands_are_hard))
        for row in range(len(figures))
    ]


@checks.known_keywords("option")
def solve(
    problem: Problem,
    *,
    tolerance: float = TOLERANCE,
    objective: str = "rate",
    an_share: float | None = None,
    assignment: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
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
    request = read_request(tolerance, objective, an_share, assignment, max_nodes)
    return solve_slots(slots_of(problem), request)[0]


def _shapes(problem: Problem) -> tuple[tuple[int, ...], ...]:
    gains, terms = slots_of(problem)
    return gains.shape, terms.shape


def _chunks(problems: list[Problem]) -> list[list[Problem]]:
    """Runs of problems of one size, short enough that no core is left with a long tail."""
    length = min(max(len(problems) // (8 * parallel.n_cores()), 1), _LARGEST_CHUNK)
    chunks = []
    for _, group in itertools.groupby(problems, _shapes):
        alike = list(group)
        chunks += [alike[start : start + length] for start in range(0, len(alike), length)]
    return chunks


def solve_many(problems: Iterable[Problem], **options: Any) -> list[Solution]:
    """`[solve(problem, **options) for problem in problems]`, on every core."""
    request = read_request(**options)
    if not isinstance(problems, Iterable):
        raise InputError(f"problems must be a list of Problems, got {checks.shown(problems)}.")
    problems = list(problems)
    for problem in problems:
        check_problem(problem)
    solved = parallel.map_threads(
        lambda chunk: solve_slots(slots_of(*chunk), request), _chunks(problems)
    )
    return list(itertools.chain.from_iterable(solved))
