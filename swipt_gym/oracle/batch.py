"""Many slots at once, on every core: `solve_batch` for arrays, and `solve_many` for `Problem`s."""

import inspect
import itertools
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.beams import AnyProblem, check_any_problem
from swipt_gym.model.packed import Slots, sizes_of
from swipt_gym.model.problem import Problem, checked_gains, slots_of
from swipt_gym.oracle.calls import Request, empty_results, read_request, search_into, solve_slots
from swipt_gym.oracle.solution import BatchSolution, Solution, batch_solution
from swipt_gym.oracle.solve import check_options, solve
from swipt_gym.support import checks, parallel
from swipt_gym.support.checks import InputError

_CHUNK_SUBCARRIERS = 4096  # over a chunk's slots: enough to hide Python, and no long tail
_SOLVE_OPTIONS = tuple(inspect.signature(read_request).parameters)
_PROBLEM_TERMS = tuple(inspect.signature(Problem).parameters)[2:]


def _chunks(count: int, n_subcarriers: int) -> list[slice]:
    length = max(min(count // (8 * parallel.n_cores()), _CHUNK_SUBCARRIERS // n_subcarriers), 1)
    return [slice(start, start + length) for start in range(0, count, length)]


def solve_packed(slots: Slots, request: Request, threads: int | None = None) -> BatchSolution:
    """`solve_batch` for slots that are known to be valid."""
    allocations, figures = empty_results(slots)
    certificates = parallel.map_threads(
        lambda rows: search_into(slots.rows(rows), request, allocations.rows(rows), figures[rows]),
        _chunks(*allocations.power.shape),
        threads,
    )
    joined = list(itertools.chain(*certificates)) if request.wants_certificates else None
    return batch_solution(allocations, figures, joined)


def _stacked_slots(ir_gains: ArrayLike, er_gains: ArrayLike, terms: dict[str, Any]) -> Slots:
    irs, ers = checked_gains("ir_gains", ir_gains), checked_gains("er_gains", er_gains)
    if irs.ndim != 3 or irs.size == 0:
        raise InputError(
            "ir_gains must have shape (slots, IRs, subcarriers), with at least one of each, "
            f"got shape {irs.shape}."
        )
    count, _, size = irs.shape
    ers = ers.reshape(count, 0, size) if ers.shape == (0,) else ers
    if ers.ndim != 3 or ers.shape[::2] != (count, size):
        raise InputError(
            f"er_gains must have shape ({count}, ERs, {size}) to match ir_gains, "
            f"got shape {ers.shape}."
        )
    first = slots_of(Problem(irs[0], ers[0], **terms))
    return Slots(np.concatenate([irs, ers], axis=1), first.terms.repeat(count, axis=0))


def solve_batch(
    ir_gains: ArrayLike, er_gains: ArrayLike, *, threads: int | None = None, **arguments: Any
) -> BatchSolution:
    """`solve` for slots that differ only in their gains, with arrays in and out.

    Args:
        ir_gains: linear power gains, (slots, K1, N).
        er_gains: likewise, (slots, K2, N).
        threads: the most to use; by default one per core. The results do not depend on it.
        **arguments: the other arguments of `Problem`, and the options of `solve`. They hold for
            every slot, and a time limit for each alone.

    Examples:
        >>> irs, ers = np.reshape([1.0, 3.0, 7.0], (3, 1, 1)), np.zeros((3, 0, 1))  # three slots
        >>> solved = solve_batch(irs, ers, noise_power_w=1, total_power_w=1, demand_w=0)
        >>> solved.rate.round(3).tolist()
        [1.0, 2.0, 3.0]
    """
    for name in arguments:
        checks.one_of("argument", name, (*_PROBLEM_TERMS, *_SOLVE_OPTIONS, "threads"))
    request = read_request(**{n: arguments.pop(n) for n in _SOLVE_OPTIONS if n in arguments})
    threads = None if threads is None else checks.integer("threads", threads, 1)
    return solve_packed(_stacked_slots(ir_gains, er_gains, arguments), request, threads)


def _shapes(problem: Problem) -> tuple[tuple[int, ...], ...]:
    gains, terms = slots_of(problem)
    return gains.shape, terms.shape, sizes_of(terms)


def solve_many(problems: Iterable[AnyProblem], **options: Any) -> list[Solution]:
    """`[solve(problem, **options) for problem in problems]`, on every core.

    Examples:
        >>> problems = Scenario.preset("small", demand_uw=1).sample(3, seed=0)
        >>> [solution.status for solution in solve_many(problems)]
        ['optimal', 'optimal', 'optimal']
    """
    check_options(**options)
    if not isinstance(problems, Iterable):
        raise InputError(f"problems must be a list of Problems, got {checks.shown(problems)}.")
    listed: list[Any] = list(problems)
    for problem in listed:
        check_any_problem(problem)
    if options.get("objective") == "efficiency" or not all(
        isinstance(one, Problem) for one in listed
    ):
        return parallel.map_threads(partial(solve, **options), listed)  # each takes several solves
    request, chunks = (
        read_request(**{name: options[name] for name in _SOLVE_OPTIONS if name in options}),
        [],
    )
    for _, group in itertools.groupby(listed, _shapes):
        alike = list(group)
        chunks += [alike[rows] for rows in _chunks(len(alike), alike[0].n_subcarriers)]
    solved = parallel.map_threads(lambda chunk: solve_slots(slots_of(*chunk), request), chunks)
    return list(itertools.chain.from_iterable(solved))
