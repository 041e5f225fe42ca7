"""A non-linear harvester's part in the dual of the reward.

With a linear harvester, the penalty only caps the price of the demand. A non-linear one gets a
*harvest variable* c instead. It is at most the coverage that arrives, and it earns

    v(c) = −penalty·shortfall(ψ(c·unit_w)),

where ψ is the harvester's curve. The price λ of the ER's row relaxes "at most what arrives", so the
dual gains max v(c) − λc over a range of c, which the search may narrow. As with a subcarrier's
power, that maximum lies at one of a few candidates, and a soft choice among them smooths the dual.
The moments of that choice are those of `response.py`, with c for x and λ for μ.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import harvested_power, most_received, shortfall
from swipt_gym.model.harvesting import response_curve
from swipt_gym.model.packed import Slot, curve_start
from swipt_gym.oracle.tolerances import NEGLIGIBLE_EXPONENT
from swipt_gym.support.arrays import Floats, Record, Records, record_type
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import clip

_CUT_MARGIN = 0.02  # a split leaves at least this fraction of a range on each side, so both shrink
_LEAST_ROOT = 1e-9  # keeps the sensitivity finite at the logistic curve's inflection point

HARVEST = record_type(
    [
        ("er", "i8"),
        ("unit_w", "f8"),  # the received power at c = 1
        ("met", "f8"),  # the c that meets the demand; inf if the harvester saturates below it
        ("top", "f8"),  # the highest c that can both arrive and be of use
        ("low", "f8"),  # the range of c in the current node
        ("high", "f8"),
        # The rest describe the soft choice at the last price.
        ("c", "f8"),  # the mean c
        ("value", "f8"),  # the mean v
        ("sensitivity", "f8"),  # −dc/dλ
        ("dc_dtau", "f8"),
    ]
)


class HarvestResponse(NamedTuple):
    surplus: float  # max v(c) − λc
    log_sum: float  # ln Σ exp(−reduced cost/τ), over the candidates
    reduced_cost: float  # its mean under the soft choice


@allocating
def make_harvests(slot: Slot, penalty: Floats, units_w: Floats) -> Records:
    """A harvest variable for each ER that has a non-linear harvester and may miss its demand."""
    harvests, count = np.empty(len(penalty) if len(slot.curves) else 0, HARVEST), 0
    for j in range(len(harvests)):
        if slot.demand[j] > 0.0 and 0.0 < penalty[j] < math.inf:
            harvest, curve = harvests[count], slot.curves[curve_start(slot, j) :]
            most, unit = most_received(slot, j), units_w[1 + j]
            useful = min(slot.demand[j], response_curve.output_at(curve, most))
            harvest.er, harvest.unit_w, harvest.low = j, unit, 0.0
            harvest.met = response_curve.input_at(curve, slot.demand[j]) / unit
            harvest.top = harvest.high = min(response_curve.input_at(curve, useful), most) / unit
            count += 1
    return harvests[:count]


@inlined
def harvest_value(slot: Slot, harvest: Record, c: float) -> float:
    """v(c)."""
    j = harvest.er
    missing = shortfall(harvested_power(slot, j, c * harvest.unit_w), slot.demand[j])
    return float(-slot.penalty[j] * missing) if c < harvest.met else 0.0


@routine
def least_price(slot: Slot, harvest: Record, allowed_rise: float) -> float:
    """A lower limit for λ that raises the dual's minimum by at most `allowed_rise`, or else 0.

    Far into a logistic curve's saturation the best λ is nearly 0, where c ~ ln(1/λ) moves too fast
    for Newton's method to follow. The dual's slope in λ is at most the coverage that can arrive, so
    `allowed_rise` over that coverage is a safe limit. It is used only if c can get that far.
    """
    if response_curve.n_points(slot.curves[curve_start(slot, harvest.er) :]):
        return 0.0
    limit = allowed_rise * harvest.unit_w / most_received(slot, harvest.er)
    return limit if _logistic_tangent(slot, harvest, limit)[0] < harvest.top else 0.0


@inlined
def _logistic_tangent(slot: Slot, harvest: Record, price: float) -> tuple[float, float]:
    """The best c on the concave half of a logistic curve, clipped to the range, and its −dc/dλ.

    With s the curve's sigmoid, dv/dc = slope_scale·s(1 − s). That equals λ at s = (1 + root)/2,
    where root = √(1 − 4λ/slope_scale), and there the odds s/(1 − s) give c.
    """
    if price <= 0.0:
        return harvest.high, 0.0
    j = harvest.er
    curve = slot.curves[curve_start(slot, j) :]
    most, steepness, midpoint = response_curve.logistic_parameters(curve)
    steepness_in_c = steepness * harvest.unit_w
    height = slot.penalty[j] * most * (1.0 + math.exp(-steepness * midpoint)) / slot.demand[j]
    slope_scale = height * steepness_in_c
    root = math.sqrt(max(1.0 - 4.0 * price / slope_scale, 0.0))
    odds = max((1.0 + root) ** 2 * slope_scale / (4.0 * price), 1.0)
    c = (midpoint + math.log(odds) / steepness) / harvest.unit_w
    is_inside = harvest.low < c < harvest.high and root > 0.0
    sensitivity = 1.0 / (price * steepness_in_c * max(root, _LEAST_ROOT)) if is_inside else 0.0
    return clip(c, harvest.low, harvest.high), sensitivity


@inlined
def _candidate(slot: Slot, harvest: Record, price: float, index: int) -> tuple[float, float, float]:
    """A candidate's c, v(c) and −dc/dλ.

    Candidate 0 is the low end of the range. For a table, its points follow and then the high end.
    For a logistic curve, only the tangent follows. A point outside the range gets a c of NaN, which
    fails every comparison.
    """
    curve, j = slot.curves[curve_start(slot, harvest.er) :], harvest.er
    if 0 < index < response_curve.n_points(curve):
        received, output = response_curve.point_of(curve, index)
        c = received / harvest.unit_w
        value = -slot.penalty[j] * shortfall(output, slot.demand[j])
        return c if harvest.low < c < harvest.high else math.nan, value, 0.0
    c, sensitivity = harvest.high if index else harvest.low, 0.0
    if index and not response_curve.n_points(curve):
        c, sensitivity = _logistic_tangent(slot, harvest, price)
    return c, harvest_value(slot, harvest, response_curve.ROUNDED_UP * c), sensitivity


@routine
def respond_harvest(
    slot: Slot, harvest: Record, price: float, inverse_temperature: float
) -> HarvestResponse:
    """Find the best surplus at the price λ, and write the soft choice's moments to `harvest`."""
    count = 1 + max(response_curve.n_points(slot.curves[curve_start(slot, harvest.er) :]), 1)
    best, best_c = -math.inf, 0.0
    for index in range(count):
        c, value, _ = _candidate(slot, harvest, price, index)
        if value - price * c > best:
            best, best_c = value - price * c, c
    # Weighted sums over the candidates. dc is measured from the best one, for precision.
    weights = sum_dc = sum_dc_squared = sum_cost = sum_dc_cost = sum_value = sum_sensitivity = 0.0
    for index in range(count):
        c, value, sensitivity = _candidate(slot, harvest, price, index)
        reduced_cost, dc = best - (value - price * c), c - best_c
        if reduced_cost * inverse_temperature < NEGLIGIBLE_EXPONENT:
            weight = math.exp(-reduced_cost * inverse_temperature)
            weights += weight
            sum_dc += weight * dc
            sum_dc_squared += weight * dc * dc
            sum_cost += weight * reduced_cost
            sum_dc_cost += weight * dc * reduced_cost
            sum_value += weight * value
            sum_sensitivity += weight * sensitivity
    mean_dc, mean_cost = sum_dc / weights, sum_cost / weights
    variance = max(sum_dc_squared / weights - mean_dc**2, 0.0)
    covariance = sum_dc_cost / weights - mean_dc * mean_cost
    harvest.c, harvest.value = best_c + mean_dc, sum_value / weights
    harvest.sensitivity = sum_sensitivity / weights + variance * inverse_temperature
    harvest.dc_dtau = covariance * inverse_temperature * inverse_temperature
    return HarvestResponse(best, math.log(weights), mean_cost)


@inlined
def harvest_envelope_gap(slot: Slot, harvest: Record) -> float:
    """E[v(c)] − v(E[c]): what the soft choice promises beyond what its mean coverage earns."""
    return float(harvest.value - harvest_value(slot, harvest, harvest.c))


@routine
def harvest_cut(slot: Slot, harvest: Record) -> float:
    """Where to split the range: at the table's point that is nearest to the mean c, or at that."""
    curve = slot.curves[curve_start(slot, harvest.er) :]
    margin = _CUT_MARGIN * (harvest.high - harvest.low)
    cut, distance = clip(harvest.c, harvest.low + margin, harvest.high - margin), math.inf
    for index in range(1, response_curve.n_points(curve)):
        c = response_curve.point_of(curve, index)[0] / harvest.unit_w
        if harvest.low < c < harvest.high and abs(c - harvest.c) < distance:
            cut, distance = c, abs(c - harvest.c)
    return cut
