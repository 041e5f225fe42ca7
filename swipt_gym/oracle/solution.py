"""What the oracle returns."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from swipt_gym.model.allocation import Allocation, allocation_at
from swipt_gym.model.packed import RATE, REWARD, Allocations
from swipt_gym.oracle import report
from swipt_gym.support.arrays import Floats

Status = Literal["optimal", "limit", "infeasible"]


@dataclass(frozen=True, eq=False)
class Infeasibility:
    """Why no allocation meets the demands.

    Attributes:
        max_demand_fraction: the largest share of all demands that can be met at once.
        er_weights: the proof, y ≥ 0 summing to 1, with Σ y·harvested/demand < 1 for all
            powers within the limits.
    """

    max_demand_fraction: float
    er_weights: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """An allocation, and a proof of how good it is.

    Attributes:
        allocation: within the limits; for `objective="rate"` it meets the demands if any does.
        rate: its weighted secrecy rate.
        reward: its reward.
        upper_bound: no allocation has a higher objective.
        dual_bound: the Lagrange dual's value before any branching.
        budget_price: γ per watt, at which `dual_bound` holds.
        demand_prices: λ per watt, one per ER, likewise.
        gap: (upper_bound − objective) / max(|upper_bound|, 1).
        status: "optimal" if the gap is within the tolerance; "limit" if the search stopped
            before that; "infeasible" if `objective="rate"` has no solution, in which case
            the rest is the solution of `objective="reward"`.
        infeasibility: None if the demands can be met, whatever the objective.
        nodes: nodes searched beyond the root.
        action: the action that plays the allocation, if an env was asked.
    """

    allocation: Allocation
    rate: float
    reward: float
    upper_bound: float
    dual_bound: float
    budget_price: float
    demand_prices: Floats
    gap: float
    status: Status
    infeasibility: Infeasibility | None
    nodes: int
    action: NDArray[Any] | None = None


class Solutions(list[Solution]):
    """A vector env's solutions, one per env, with their main fields also as arrays."""

    def _stacked(self, field: str) -> NDArray[Any]:
        return np.array([getattr(solution, field) for solution in self])

    action = property(lambda self: self._stacked("action"))
    rate = property(lambda self: self._stacked("rate"))
    reward = property(lambda self: self._stacked("reward"))
    upper_bound = property(lambda self: self._stacked("upper_bound"))
    gap = property(lambda self: self._stacked("gap"))
    status = property(lambda self: self._stacked("status"))


def solution_fields(
    allocations: Allocations, figures: Floats, row: int, tolerance: float, demands_are_hard: bool
) -> dict[str, Any]:
    """The fields of a `Solution`, from one row of a kernel's results."""
    values = figures[row].tolist()
    weights_start = (len(values) + report.PER_ER) // 2
    infeasibility = None
    if not values[report.FEASIBLE]:
        infeasibility = Infeasibility(values[report.COVERAGE], figures[row, weights_start:])
    objective = values[RATE if demands_are_hard and infeasibility is None else REWARD]
    # Limits hold to 1e-9 and not exactly, so an allocation can top a true bound by a hair.
    upper_bound = max(values[report.UPPER_BOUND], objective)
    gap = (upper_bound - objective) / max(abs(upper_bound), 1.0)
    status = "optimal" if gap <= tolerance else "limit"
    return {
        "allocation": allocation_at(allocations, row),
        "rate": values[RATE],
        "reward": values[REWARD],
        "upper_bound": upper_bound,
        "dual_bound": max(values[report.DUAL_BOUND], upper_bound),
        "budget_price": values[report.BUDGET_PRICE],
        "demand_prices": figures[row, report.PER_ER : weights_start],
        "gap": gap,
        "status": "infeasible" if demands_are_hard and infeasibility else status,
        "infeasibility": infeasibility,
        "nodes": int(values[report.NODES]),
        "action": None,
    }


def make_solution(fields: dict[str, Any]) -> Solution:
    """`Solution(**fields)`, without a frozen dataclass's slow assignments."""
    solution = object.__new__(Solution)
    solution.__dict__.update(fields)
    return solution
