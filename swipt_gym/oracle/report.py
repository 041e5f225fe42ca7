"""What the oracle's kernels hand back: an allocation and a row of figures for each slot."""

import math

import numpy as np

from swipt_gym.model.formulas import SLACK_MET, an_share_for, harvested_power
from swipt_gym.model.packed import NO_IR, RATE, REWARD, WORST_SHORTFALL, Slot, n_scores
from swipt_gym.model.scoring import score_slot
from swipt_gym.oracle.relaxation.feasibility import (
    is_feasible,
    max_demand_fraction,
    proves_infeasible,
)
from swipt_gym.oracle.relaxation.instance import Instance
from swipt_gym.oracle.relaxation.links import set_rates
from swipt_gym.oracle.tolerances import BOUND_SLACK, LARGEST_MISS
from swipt_gym.oracle.verdicts import AT_TOLERANCE, STALLED, checked_bound
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, routine

# The columns of a report. RATE and REWARD come first. From PER_ER on, it holds the demands' prices
# and then the ERs' weights in the proof of infeasibility.
UPPER_BOUND, DUAL_BOUND, BUDGET_PRICE, GAP, STATUS, INFEASIBLE, COVERAGE, NODES = range(2, 10)
OBJECTIVE, WORST_MISS, STOP_REASON = range(10, 13)
SATURATED_ER = 13  # 1 + an ER whose harvester can never meet its demand, or 0 if there is none
PER_ER = 14
STATUSES = ("optimal", "limit", "infeasible")
_OPTIMAL, _LIMIT, _NO_SOLUTION = range(3)


def empty_reports(batch: int, n_ers: int) -> Floats:
    return np.zeros((batch, PER_ER + 2 * n_ers))


def demand_prices(reports: Floats) -> Floats:
    """The demands' prices in one report or in a batch, as a view."""
    return reports[..., PER_ER : (reports.shape[-1] + PER_ER) // 2]


def er_weights(report: Floats) -> Floats:
    return report[(len(report) + PER_ER) // 2 :]


@allocating
def _write_score(
    slot: Slot, assignment: Ints, power: Floats, an_share: Floats, report: Floats
) -> None:
    scores = np.empty(n_scores(len(slot.weights), len(slot.demand)))
    score_slot(slot, assignment, power, an_share, scores)
    report[RATE], report[REWARD] = scores[RATE], scores[REWARD]
    report[WORST_MISS] = scores[WORST_SHORTFALL]


@routine
def _write_infeasibility(slot: Slot, instance: Instance, report: Floats) -> None:
    needed = SLACK_MET if len(slot.curves) else 1.0  # as `efficiency_at` scales a curve's row
    report[INFEASIBLE] = proves_infeasible(
        instance.constraints, instance.feasibility.er_weights, needed
    )
    if len(slot.curves):
        report[COVERAGE] = max_demand_fraction(slot, instance.control)
        for j in range(len(slot.demand)):
            if harvested_power(slot, j, math.inf) < SLACK_MET * slot.demand[j]:
                report[SATURATED_ER] = 1 + j


@routine
def write_allocation(
    slot: Slot,
    instance: Instance,
    assignment: Ints,
    power: Floats,
    an_share: Floats,
    report: Floats,
) -> None:
    """Write out the best allocation, with its score and what is known of feasibility."""
    links, n_ers = instance.links, len(slot.demand)
    set_rates(links.all, instance.incumbent, links.scratch)
    for n, x in enumerate(instance.incumbent):
        power[n] = min(x * slot.budget, slot.peak)
        assignment[n], an_share[n] = NO_IR, 1.0
        most = 0.0
        for link in links.all[links.start[n] : links.start[n + 1]]:
            if link.rate > most:
                most, assignment[n] = link.rate, link.ir
                an_share[n] = an_share_for(link.h, link.b, x, link.an_share)
    _write_score(slot, assignment, power, an_share, report)
    report[COVERAGE] = instance.feasibility.coverage
    if not is_feasible(instance.feasibility):
        _write_infeasibility(slot, instance, report)
    for j in range(n_ers):
        report[PER_ER + n_ers + j] = instance.feasibility.er_weights[j]


@routine
def write_dual(slot: Slot, bound: float, prices: Floats, report: Floats) -> None:
    """Write out a dual bound, with its prices turned into prices per watt."""
    report[UPPER_BOUND] = report[DUAL_BOUND] = bound
    report[BUDGET_PRICE] = prices[0] / slot.budget
    for j in range(len(slot.demand)):
        report[PER_ER + j] = prices[1 + j] / slot.demand[j] if prices[1 + j] else 0.0


@routine
def write_verdict(instance: Instance, demands_are_hard: bool, stop: int, report: Floats) -> None:
    """Write out the gap, the status and the stop reason, once the rest of the report is written.

    `stop` is why the search ended, which counts only if it left a gap.
    A bound that lies below the objective by more than rounding is left there, for `check_bounds`.
    """
    is_rate = demands_are_hard and is_feasible(instance.feasibility)
    objective, bound = report[RATE if is_rate else REWARD], report[UPPER_BOUND]
    if bound < objective <= bound + BOUND_SLACK * max(abs(bound), 1.0):
        bound = report[UPPER_BOUND] = objective
        report[DUAL_BOUND] = max(report[DUAL_BOUND], bound)
    report[OBJECTIVE], report[GAP] = objective, (bound - objective) / max(abs(bound), 1.0)
    is_closed = report[GAP] <= instance.tolerance
    if demands_are_hard and not is_rate:
        report[STATUS] = _NO_SOLUTION if report[INFEASIBLE] else _LIMIT
    else:
        misses = is_rate and report[WORST_MISS] > LARGEST_MISS
        report[STATUS] = _OPTIMAL if is_closed and not misses else _LIMIT
    is_proven = is_closed and report[STATUS] != _LIMIT
    report[STOP_REASON] = AT_TOLERANCE if is_proven else STALLED if stop == AT_TOLERANCE else stop


def check_bounds(reports: Floats) -> None:
    # For one slot, NumPy's reduction would take a tenth as long as the search.
    if not (reports.item(GAP) if len(reports) == 1 else reports[:, GAP].min(initial=0.0)) >= 0.0:
        checked_bound(reports[:, UPPER_BOUND], reports[:, OBJECTIVE], "The oracle's allocation")
