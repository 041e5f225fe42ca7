"""The largest fraction of all demands that beams can meet at once: a semidefinite programme.

Its dual is the search's own, with no IR, and with the term −ln Σλ in place of the demands. At its
minimum λ/Σλ are the ERs' weights y, and no covariances deliver a higher Σ y·coverage than

    t = (γ + Σ ν·cap) / Σλ.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.beams import BeamProblem, slots_along
from swipt_gym.oracle.beams.relax import Goal, first_prices, relax
from swipt_gym.oracle.beams.rounding import round_responses
from swipt_gym.oracle.beams.scaling import scale_slot, usable_budget_w
from swipt_gym.oracle.calls import read_request, solve_slots
from swipt_gym.oracle.solution import Infeasibility
from swipt_gym.oracle.tolerances import PROVEN_INFEASIBLE_COVERAGE
from swipt_gym.support.arrays import Complexes, Floats
from swipt_gym.support.stopping import Control

_PRECISION = 1e-7  # of the fraction
_MOST_RESCALINGS = 12


class Coverage(NamedTuple):
    beams: Complexes  # that come nearest to meeting all demands
    most: float  # t
    er_weights: Floats


def most_coverage(problem: BeamProblem, control: Control) -> Coverage:
    """The problem must have a demand."""
    ers = np.flatnonzero(problem.demand_w > 0)
    slot = scale_slot(problem, ers, usable_budget_w(problem), allowed=False)
    start = first_prices(slot.root, 1.0, np.full(len(slot.ers), math.inf))
    prices = relax(slot.root, start, Goal(-math.inf, _PRECISION, 0.0, True), control)
    paid, er_prices, peak_prices = np.split(prices.proving, [1, len(prices.current)])
    most = (paid[0] + slot.root.cap * peak_prices.sum()) / er_prices.sum()
    weights = np.zeros(problem.n_ers)
    weights[slot.ers] = er_prices / er_prices.sum()
    return Coverage(
        round_responses(slot, slot.root, prices, is_exact=True).beams, float(most), weights
    )


def _along(problem: BeamProblem, beams: Complexes) -> Infeasibility | None:
    return solve_slots(slots_along(problem, beams), read_request(max_nodes=0))[0].infeasibility


def infeasibility_of(
    problem: BeamProblem, found: Coverage, control: Control
) -> Infeasibility | None:
    """None unless `found` proves that the demands cannot be met.

    The fraction is one that real beams reach. With non-linear harvesters the best beams depend on
    it, so the programme is solved again for the demands at that fraction, until it stands still.
    """
    if found.most >= PROVEN_INFEASIBLE_COVERAGE or (best := _along(problem, found.beams)) is None:
        return None
    for _ in range(0 if problem.harvester is None else _MOST_RESCALINGS):
        fraction = best.max_demand_fraction
        if fraction <= 0.0:
            break
        scaled = problem.replace(demand_w=fraction * problem.demand_w)
        better = _along(problem, most_coverage(scaled, control).beams)
        if better is None or better.max_demand_fraction <= fraction * (1.0 + 1e-5):
            break
        best = better
    return Infeasibility(best.max_demand_fraction, found.er_weights, best.reason)
