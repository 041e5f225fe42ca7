"""What the oracle returns."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from swipt_gym.model.allocation import Allocation, allocation_at
from swipt_gym.model.packed import RATE, REWARD, Allocations
from swipt_gym.oracle import report
from swipt_gym.oracle.verdicts import STOP_REASONS, StopReason
from swipt_gym.proof.certificate import Certificate
from swipt_gym.support.arrays import Floats, Ints

Status = Literal["optimal", "limit", "infeasible"]

# The fields that `Solution` and `BatchSolution` read straight from a column of the reports.
_NUMBER_COLUMNS = {
    "rate": RATE,
    "reward": REWARD,
    "upper_bound": report.UPPER_BOUND,
    "dual_bound": report.DUAL_BOUND,
    "budget_price": report.BUDGET_PRICE,
    "gap": report.GAP,
}
# Those whose column holds an index into a list of words.
_WORD_COLUMNS = {
    "status": (report.STATUS, report.STATUSES),
    "stop_reason": (report.STOP_REASON, STOP_REASONS),
}


@dataclass(frozen=True, eq=False)
class Infeasibility:
    """Why no allocation meets the demands.

    Attributes:
        max_demand_fraction: the largest fraction of all demands that can be met at once. After a
            time limit, it is the largest that was found.
        er_weights: the proof, y ≥ 0 summing to 1, with Σ y·harvested/demand < 1 for all
            powers within the limits. With a `Harvester`, the ratio is that of the received power
            to the one that meets the demand.
        reason: in words.
    """

    max_demand_fraction: float
    er_weights: Floats
    reason: str = "Too little power arrives at the ERs."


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
        demand_prices: λ per watt, one per ER, likewise. With splitting receivers, and for the
            efficiency, the prices are instead those of the solve that found the allocation.
        gap: (upper_bound − objective) / max(|upper_bound|, 1).
        status: "optimal" if the gap is within the tolerance; "limit" if the search stopped
            before that; "infeasible" if `objective="rate"` has no solution, in which case
            the rest is the solution of `objective="reward"`.
        infeasibility: None unless it is proven that the demands cannot be met, whatever the
            objective.
        nodes: nodes searched beyond the root.
        action: the action that plays the allocation, if an env was asked.
        certificate: the proof for `verify`, if it was asked for.
        stop_reason: why the search ended: "tolerance" if the gap closed; "nodes" or "time" at those
            limits; "stalled" if rounding let it get no further.
        efficiency: with `objective="efficiency"`, the allocation's, in bit/s/Hz per watt; else NaN.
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
    certificate: Certificate | None = None
    stop_reason: StopReason | None = None
    efficiency: float = math.nan

    def __repr__(self) -> str:
        stopped = f" ({self.stop_reason})" if self.status == "limit" and self.stop_reason else ""
        summary = (
            f"{self.status}{stopped}, reward {self.reward:.6g}, weighted rate {self.rate:.6g}, "
            f"upper bound {self.upper_bound:.6g}, gap {self.gap:.2g}"
        )
        if not math.isnan(self.efficiency):
            summary = summary.replace(
                "upper bound", f"efficiency {self.efficiency:.6g}, upper bound"
            )
        if self.infeasibility is not None:
            most = math.floor(1000 * self.infeasibility.max_demand_fraction) / 1000
            summary += f"; only {most:.1%} of the demands can be met"
        return f"<{type(self).__name__}: {summary}>"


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
    stop_reason = property(lambda self: self._stacked("stop_reason"))


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchSolution:
    """The fields of `Solution` and of its allocation, as arrays with the slots first.

    Attributes:
        max_demand_fraction: as in `Infeasibility`; NaN where the demands can be met.
        certificates: one for each slot, if they were asked for.
    """

    assignment: Ints
    power_w: Floats
    an_share: Floats
    rate: Floats
    reward: Floats
    upper_bound: Floats
    dual_bound: Floats
    budget_price: Floats
    demand_prices: Floats
    gap: Floats
    status: NDArray[np.str_]
    max_demand_fraction: Floats
    nodes: Ints
    certificates: tuple[Certificate, ...] | None
    stop_reason: NDArray[np.str_] | None = None

    def __len__(self) -> int:
        return len(self.rate)


def batch_solution(
    allocations: Allocations, figures: Floats, certificates: list[Certificate] | None
) -> BatchSolution:
    columns = figures.T.copy()
    fields = {name: columns[column] for name, column in _NUMBER_COLUMNS.items()}
    for name, (column, words) in _WORD_COLUMNS.items():
        fields[name] = np.array(words)[columns[column].astype(int)]
    return BatchSolution(
        **fields,
        assignment=allocations.assignment,
        power_w=allocations.power,
        an_share=allocations.an_share,
        demand_prices=report.demand_prices(figures).copy(),
        max_demand_fraction=np.where(columns[report.INFEASIBLE], columns[report.COVERAGE], np.nan),
        nodes=columns[report.NODES].astype(np.int64),
        certificates=None if certificates is None else tuple(certificates),
    )


def solution_fields(allocations: Allocations, figures: Floats, row: int) -> dict[str, Any]:
    """The fields of a `Solution`, from one row of a kernel's results."""
    own = figures[row]
    values, infeasibility = own.tolist(), None
    if values[report.INFEASIBLE]:
        infeasibility = Infeasibility(values[report.COVERAGE], report.er_weights(own))
        if saturated := int(values[report.SATURATED_ER]):
            reason = f"The demand of ER {saturated - 1} is beyond its harvester's saturation."
            infeasibility = replace(infeasibility, reason=reason)
    fields = {
        "allocation": allocation_at(allocations, row),
        "demand_prices": report.demand_prices(own),
        "infeasibility": infeasibility,
        "nodes": int(values[report.NODES]),
        "action": None,
        "certificate": None,
    }
    for name, column in _NUMBER_COLUMNS.items():
        fields[name] = values[column]
    for name, (column, words) in _WORD_COLUMNS.items():
        fields[name] = words[int(values[column])]
    return fields


def make_solution(fields: dict[str, Any]) -> Solution:
    """`Solution(**fields)`, without a frozen dataclass's slow assignments."""
    solution = object.__new__(Solution)
    object.__setattr__(solution, "__dict__", fields)
    return solution
