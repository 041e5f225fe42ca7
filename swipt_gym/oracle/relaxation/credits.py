"""A non-linear harvester's part in the dual of the reward.

ER j is credited with a coverage c, at most what arrives, and loses T(c) = penalty·shortfall(ψ(c)).
At the price λ it takes the best −T(c) − λc over a range of c, which the search may narrow. As for a
subcarrier, that lies at one of a few candidates, and a soft choice among them smooths the dual.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import harvested_power, most_received, shortfall
from swipt_gym.model.harvesting import response_curve
from swipt_gym.model.packed import Slot, curve_start
from swipt_gym.oracle.relaxation.response import NEGLIGIBLE_LOSS
from swipt_gym.support.arrays import Floats, Record, Records, record_type
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import clip

_CUT_MARGIN = 0.02  # of the range

CREDIT = record_type(
    [
        ("er", "i8"),
        ("unit_w", "f8"),  # the received power at c = 1
        ("met", "f8"),  # the c from which nothing is lost
        ("top", "f8"),  # and that from which no more can be gained
        ("low", "f8"),  # the range
        ("high", "f8"),
        # Of the soft choice at the last price.
        ("c", "f8"),
        ("value", "f8"),  # −T
        ("sensitivity", "f8"),  # −dc/dλ
        ("drift", "f8"),  # dc/dτ
    ]
)


class CreditAnswer(NamedTuple):
    surplus: float  # the best
    log_sum: float  # ln Σ exp(−loss/τ)
    loss: float  # the soft choice's mean


@allocating
def make_credits(slot: Slot, penalty: Floats, units_w: Floats) -> Records:
    """One for each ER whose demand is soft, and whose harvester is not linear."""
    credits, count = np.empty(len(penalty) if len(slot.curves) else 0, CREDIT), 0
    for j in range(len(credits)):
        if slot.demand[j] > 0.0 and 0.0 < penalty[j] < math.inf:
            credit, curve, count = credits[count], slot.curves[curve_start(slot, j) :], count + 1
            most, unit = most_received(slot, j), units_w[1 + j]
            useful = min(slot.demand[j], response_curve.output_at(curve, most))
            credit.er, credit.unit_w, credit.low = j, unit, 0.0
            credit.met = response_curve.input_at(curve, slot.demand[j]) / unit
            credit.top = credit.high = min(response_curve.input_at(curve, useful), most) / unit
    return credits[:count]


@inlined
def credit_value(slot: Slot, credit: Record, c: float) -> float:
    j = credit.er
    missing = shortfall(harvested_power(slot, j, c * credit.unit_w), slot.demand[j])
    return float(-slot.penalty[j] * missing) if c < credit.met else 0.0


@routine
def least_price(slot: Slot, credit: Record, loss: float) -> float:
    """A floor for λ that raises the dual's minimum by at most `loss`; 0 where none is needed.

    Far into a logistic curve's saturation the best λ is all but 0, where c ~ ln(1/λ) moves too fast
    for Newton's method to follow.
    """
    if response_curve.n_points(slot.curves[curve_start(slot, credit.er) :]):
        return 0.0
    floor = loss * credit.unit_w / most_received(slot, credit.er)
    return floor if _logistic_tangent(slot, credit, floor)[0] < credit.top else 0.0


@inlined
def _logistic_tangent(slot: Slot, credit: Record, price: float) -> tuple[float, float]:
    """The best c on the concave part of the range, and its sensitivity."""
    j = credit.er
    most, steepness, midpoint = response_curve.logistic_parameters(
        slot.curves[curve_start(slot, j) :]
    )
    rise = steepness * credit.unit_w
    # With s the sigmoid, the slope of −T by c is this times s(1 − s).
    height = (
        slot.penalty[j] * most * (1.0 + math.exp(-steepness * midpoint)) / slot.demand[j] * rise
    )
    if price <= 0.0:
        return credit.high, 0.0
    root = math.sqrt(max(1.0 - 4.0 * price / height, 0.0))
    c = (
        midpoint + math.log(max((1.0 + root) ** 2 * height / (4.0 * price), 1.0)) / steepness
    ) / credit.unit_w
    is_inside = credit.low < c < credit.high and root > 0.0
    return clip(c, credit.low, credit.high), 1.0 / (
        price * rise * max(root, 1e-9)
    ) if is_inside else 0.0


@inlined
def _candidate(slot: Slot, credit: Record, price: float, index: int) -> tuple[float, float, float]:
    """c, −T(c) and the sensitivity: at the range's low end, at a table's points, or last at the
    high end or the tangent. c is NaN for a point outside the range."""
    curve, j = slot.curves[curve_start(slot, credit.er) :], credit.er
    if 0 < index < response_curve.n_points(curve):
        received, output = response_curve.point_of(curve, index)
        c = received / credit.unit_w
        value = -slot.penalty[j] * shortfall(output, slot.demand[j])
        return c if credit.low < c < credit.high else math.nan, value, 0.0
    c, sensitivity = credit.high if index else credit.low, 0.0
    if index and not response_curve.n_points(curve):
        c, sensitivity = _logistic_tangent(slot, credit, price)
    return c, credit_value(slot, credit, response_curve.ROUNDED_UP * c), sensitivity


@routine
def respond_credit(slot: Slot, credit: Record, price: float, coldness: float) -> CreditAnswer:
    count = 1 + max(response_curve.n_points(slot.curves[curve_start(slot, credit.er) :]), 1)
    best, best_c = -math.inf, 0.0
    for index in range(count):
        c, value, _ = _candidate(slot, credit, price, index)
        if value - price * c > best:
            best, best_c = value - price * c, c
    weight = shift = square = lost = joint = credit.value = credit.sensitivity = 0.0
    for index in range(count):
        c, value, sensitivity = _candidate(slot, credit, price, index)
        loss = best - (value - price * c)
        if loss * coldness < NEGLIGIBLE_LOSS:
            mix, step = math.exp(-loss * coldness), c - best_c
            weight, shift, square = weight + mix, shift + mix * step, square + mix * step * step
            lost, joint = lost + mix * loss, joint + mix * step * loss
            credit.value += mix * value
            credit.sensitivity += mix * sensitivity
    shift, lost = shift / weight, lost / weight
    credit.c, credit.value = best_c + shift, credit.value / weight
    credit.sensitivity = (
        credit.sensitivity / weight + max(square / weight - shift**2, 0.0) * coldness
    )
    credit.drift = (joint / weight - shift * lost) * coldness * coldness
    return CreditAnswer(best, math.log(weight), lost)


@inlined
def credit_gap(slot: Slot, credit: Record) -> float:
    """What the soft choice promises beyond what its mean coverage earns."""
    return float(credit.value - credit_value(slot, credit, credit.c))


@routine
def credit_cut(slot: Slot, credit: Record) -> float:
    """Where to split the range: at the soft choice's mean, or at a table's nearest point."""
    curve, margin = (
        slot.curves[curve_start(slot, credit.er) :],
        _CUT_MARGIN * (credit.high - credit.low),
    )
    cut, distance = clip(credit.c, credit.low + margin, credit.high - margin), math.inf
    for index in range(1, response_curve.n_points(curve)):
        c = response_curve.point_of(curve, index)[0] / credit.unit_w
        if credit.low < c < credit.high and abs(c - credit.c) < distance:
            cut, distance = c, abs(c - credit.c)
    return cut
