"""What the ERs' demands add to a bound, and the proof that they cannot be met."""

import numpy as np

from swipt_gym.model.problem import Problem
from swipt_gym.proof.rates import Reals

# A bound on the rate also holds for allocations that deliver this share of the power that a
# demand needs, as the oracle's may.
DELIVERED = 1 - 4e-10


def needed_w(problem: Problem) -> Reals:
    """The power that must arrive at each ER; inf if none is enough."""
    with np.errstate(all="ignore"):
        needed = problem.demand_w.astype(np.longdouble) / problem.efficiency
    return np.where(problem.demand_w > 0, needed, 0)


def shortfalls(problem: Problem, received_w: Reals) -> Reals:
    """For received powers of shape (..., K2)."""
    demand = np.where(problem.demand_w > 0, problem.demand_w, 1)
    harvested: Reals = received_w * problem.efficiency
    missing: Reals = np.maximum(-harvested + problem.demand_w, 0) / demand
    return missing


def most_from_ers(
    problem: Problem, objective: str, prices: Reals, low: Reals, high: Reals
) -> Reals:
    """For each ER, the highest −penalty·shortfall − price·r over received powers r in a range."""
    needed = needed_w(problem)
    if objective == "rate":
        least = np.maximum(low, DELIVERED * needed)
        return np.where(least <= high, -prices * np.minimum(least, high), -np.inf)
    # The penalty is straight between these.
    corners = np.clip([low, needed], low, high)
    most: Reals = (-problem.penalty * shortfalls(problem, corners) - prices * corners).max(axis=0)
    return most


def proves_no_allocation_meets(problem: Problem, er_weights: Reals) -> bool:
    """Meeting the demands needs Σ y·received/needed ≥ Σ y. Filling the best subcarriers gets
    most."""
    needy = problem.demand_w > 0
    per_watt = np.sort((er_weights[needy] / needed_w(problem)[needy]) @ problem.er_gains[needy])
    cap = np.longdouble(min(problem.peak_power_w, problem.total_power_w))
    powers = np.clip(problem.total_power_w - cap * np.arange(len(per_watt)), 0, cap)
    return bool(per_watt[::-1] @ powers < er_weights[needy].sum() * (1 - 5e-12))
