"""The budget and the demands as linear rows: `rows`·x ≤ `limits`, with 0 ≤ x ≤ `cap`.

x holds the subcarriers' powers, as fractions of the budget. Row 0 is the budget, Σ x ≤ 1. Row 1 + j
is ER j's demand, −Σ a·x ≤ −1, where

    a[n] = the power that arrives if subcarrier n gets the whole budget
           / the power that must arrive to meet the demand.

Σ a·x is the ER's *coverage*, so 1 meets its demand. An ER with no demand has a row of zeros.
Each row has a price, and the price of power on subcarrier n is μ[n] = Σ_r prices[r]·rows[r, n].
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import efficiency_at
from swipt_gym.model.packed import Slot
from swipt_gym.oracle.linalg.newton import Newton
from swipt_gym.oracle.tolerances import LEAST_DEMAND_W
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import add_scaled, clip, dot, fill, scale, total, weighted_dot


class Constraints(NamedTuple):
    rows: Floats  # (1 + K2, N)
    limits: Floats  # 1 for the budget, −1 for a demand, and 0 for an ER without one
    cap: float  # the peak power, as a fraction of the budget
    units_w: Floats  # per row: the budget, or the received power that meets the demand


@allocating
def scale_constraints(slot: Slot, demand_fraction: float) -> Constraints:
    """A slot's rows, with each demand multiplied by `demand_fraction`."""
    n_ers, n_subcarriers = len(slot.demand), slot.gains.shape[1]
    rows, limits = np.zeros((1 + n_ers, n_subcarriers)), np.zeros(1 + n_ers)
    units_w = np.empty(1 + n_ers)
    fill(units_w, slot.budget)
    fill(rows[0], 1.0)
    limits[0] = 1.0
    for j in range(n_ers):
        if slot.demand[j] > 0.0:
            limits[1 + j] = -1.0
            demand = max(demand_fraction * slot.demand[j], LEAST_DEMAND_W)
            per_gain = efficiency_at(slot, j, demand) * slot.budget / demand
            units_w[1 + j] = slot.budget / per_gain
            add_scaled(rows[1 + j], -per_gain, slot.gains[len(slot.weights) + j])
    return Constraints(rows, limits, slot.peak / slot.budget, units_w)


@inlined
def coverage(constraints: Constraints, row: int, x: Floats) -> float:
    """The fraction of a row's demand that x delivers; inf if there is no demand."""
    return -dot(constraints.rows[row], x) if constraints.limits[row] < 0.0 else math.inf


@routine
def least_coverage(constraints: Constraints, x: Floats) -> float:
    least = math.inf
    for row in range(1, len(constraints.rows)):
        least = min(least, coverage(constraints, row, x))
    return least


@routine
def keep_within_limits(x: Floats, cap: float) -> None:
    """Clip x to the peak power, and scale it down if it overspends the budget."""
    for n in range(len(x)):
        x[n] = clip(x[n], 0.0, cap)
    spent = total(x)
    if spent > 1.0:
        scale(x, 1.0 / spent)


@routine
def blend_until_met(
    constraints: Constraints, x: Floats, target: Floats, met: float, aim: float
) -> None:
    """Move x the least way towards `target` that lifts each coverage below `met` to `aim`."""
    blend = 0.0
    for row in range(1, len(constraints.rows)):
        covered = coverage(constraints, row, x)
        if covered < met:
            rise = coverage(constraints, row, target) - covered
            blend = max(blend, min((aim - covered) / rise, 1.0))
    scale(x, 1.0 - blend)
    add_scaled(x, blend, target)


@routine
def power_prices(constraints: Constraints, prices: Floats, result: Floats) -> None:
    """Write each subcarrier's price of power, μ = rowsᵀ·prices, to `result`."""
    fill(result, prices[0])
    for row in range(1, len(constraints.rows)):
        if prices[row] != 0.0:
            add_scaled(result, prices[row], constraints.rows[row])


@routine
def open_prices(constraints: Constraints, newton: Newton) -> None:
    """Let the price of each row in use range over [0, ∞), and hold the others at 0.

    A price's unit is the change in it that moves μ by 1, on average over the subcarriers.
    """
    for row in range(len(constraints.rows)):
        newton.upper[row] = math.inf if constraints.limits[row] != 0.0 else 0.0
        mean = abs(total(constraints.rows[row])) / constraints.rows.shape[1]
        newton.unit[row] = 1.0 / max(mean, 1e-30)  # a row of zeros must not divide by zero


@inlined
def reset_derivatives(rows: Floats, limits: Floats, newton: Newton) -> None:
    """Write the derivatives of a dual that has no subcarriers yet."""
    for r in range(len(rows)):
        newton.gradient[r] = limits[r]
        for s in range(len(rows)):
            newton.hessian[r, s] = 0.0


@inlined
def add_derivatives(
    rows: Floats, first: int, x: Floats, sensitivity: Floats, newton: Newton
) -> None:
    """Add the terms of the subcarriers from `first` on, whose responses are x."""
    for r in range(len(rows)):
        newton.gradient[r] -= dot(x, rows[r, first:])
        for s in range(r + 1):
            newton.hessian[r, s] += weighted_dot(sensitivity, rows[r, first:], rows[s, first:])
            newton.hessian[s, r] = newton.hessian[r, s]


@routine
def set_derivatives(
    rows: Floats, limits: Floats, x: Floats, sensitivity: Floats, newton: Newton
) -> None:
    """Write a dual's derivatives, given the responses x and their sensitivity, −dx/dμ.

    gradient = limits − rows·x, and Hessian = rows·diag(sensitivity)·rowsᵀ.
    """
    reset_derivatives(rows, limits, newton)
    add_derivatives(rows, 0, x, sensitivity, newton)
