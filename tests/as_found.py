"""`solve`, with the bounds as the search found them.

A `Solution` lifts its bound to its own objective, which would hide an unsound one.
"""

import dataclasses

from swipt_gym import solve
from swipt_gym.model.problem import slots_of
from swipt_gym.oracle import report
from swipt_gym.oracle.solve import read_request, search


def solve_as_found(problem, **options):
    solution = solve(problem, **options)
    figures = search(slots_of(problem), read_request(**options))[1][0]
    is_rate = options.get("objective", "rate") == "rate" and solution.status != "infeasible"
    bound = figures[report.UPPER_BOUND]
    gap = (bound - (solution.rate if is_rate else solution.reward)) / max(abs(bound), 1)
    return dataclasses.replace(
        solution, upper_bound=bound, dual_bound=figures[report.DUAL_BOUND], gap=gap
    )
