"""Proves a bound on each subcarrier's surplus, mean rate − μx, over a range of powers."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.packed import NO_IR
from swipt_gym.oracle.hedging.draws import (
    Choice,
    Draws,
    coded_rate,
    good_matched_choice,
    matched_rate,
)
from swipt_gym.oracle.relaxation.curves import tangent_at_best_share
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import LN2, assign, clip, dot

_MOST_BOXES = 200  # that wait at once; a search that would need more gives a looser bound
_X0, _X1, _A0, _A1, _RATE = range(5)  # a box, and then the rates at its corners, α moving fastest
_SECRET = _RATE + 4  # the fraction of secret draws at each corner
_ROUNDING = 1e-13


class Priced(NamedTuple):
    bound: float
    x: float  # the best power that was seen
    choice: Choice


@inlined
def _surplus(found: Priced, price: float) -> float:
    return found.choice.rate - price * found.x


@routine
def _price_fixed_code(draws: Draws, n: int, low: float, high: float, price: float) -> Priced:
    """Each code's rate is convex and then concave, so its best power has a closed form."""
    best = Priced(0.0, low if price > 0.0 else high, Choice(0.0, NO_IR, 1.0, 0.0))
    for k in range(len(draws.weights)):
        h, per_draw = draws.h[n, k], draws.weights[k] / draws.h.shape[2]
        for s in range(len(h)):
            if h[s] * high <= 1.0 or per_draw == 0.0:
                break
            weight, peak = (s + 1) * per_draw, high
            if price > 0.0:
                peak = clip(tangent_at_best_share(h[s], math.inf, price * LN2 / weight), low, high)
            for x in (peak, low):
                if h[s] * x > 1.0 and weight * coded_rate(h[s], x) - price * x > _surplus(
                    best, price
                ):
                    best = Priced(
                        0.0,
                        x,
                        Choice(weight * coded_rate(h[s], x), k, 0.5 + 0.5 / (h[s] * x), h[s]),
                    )
    return Priced(_surplus(best, price), best.x, best.choice)


@inlined
def _box_bound(
    box: Floats, price: float, weight: float, squares: tuple[float, float]
) -> tuple[float, bool]:
    """A bound on the surplus in a box, and whether cutting its powers helps more than its α.

    In nats, a draw's rate bends by at most (h/(1 + hx))² along x, and by at most
    (hx/(1 + (1−α)hx))² + (bx/(1 + αbx))² along α. Taking max(0, ·) and the mean keeps such limits.
    So the rate tops its corners by at most bend·width²/8 each way, in the draws that have any.
    `squares` are the means of h² and b².
    """
    x0, x1, a0, a1 = box[_X0], box[_X1], box[_A0], box[_A1]
    scale = weight * box[_SECRET + 3] / LN2
    a_bend = min(squares[0] * x1**2, 1.0 / (1.0 - a1) ** 2) + min(squares[1] * x1**2, 1.0 / a0**2)
    a_slack = min(a_bend * (a1 - a0) ** 2 / 8, math.log(min((1.0 - a0) / (1.0 - a1), a1 / a0)))
    a_slack = scale * a_slack if scale > 0.0 else 0.0
    at_low, at_high = max(box[_RATE], box[_RATE + 1]), max(box[_RATE + 2], box[_RATE + 3])
    ends = max(at_low - price * x0, at_high - price * x1)
    # The rate never falls with power, which also bounds it.
    x_slack = min(
        scale * min(squares[0], 1.0 / x0**2) * (x1 - x0) ** 2 / 8,
        max(at_high - price * x0 - ends, 0.0),
    )
    return ends + x_slack + a_slack, x_slack > a_slack


@routine
def _price_link(
    draws: Draws,
    n: int,
    k: int,
    limits: tuple[float, float, float, float],
    best: Priced,
    boxes: Floats,
) -> Priced:
    """Bisect boxes of (x, α), depth first, until none can top the best surplus by the tolerance."""
    low, high, price, tolerance = limits
    h, b, weight, bound = draws.h[n, k], draws.b[n, k], draws.weights[k], best.bound
    squares = dot(h, h) / len(h), dot(b, b) / len(b)
    boxes[0, _X0], boxes[0, _X1], boxes[0, _A0], boxes[0, _A1] = low, high, 0.0, 1.0
    for corner in range(4):
        x, share = boxes[0, _X0 + corner // 2], boxes[0, _A0 + corner % 2]
        rate, boxes[0, _SECRET + corner] = matched_rate(h, b, x, share)
        boxes[0, _RATE + corner] = weight * rate
        if weight * rate - price * x > _surplus(best, price):
            best = Priced(bound, x, Choice(weight * rate, k, share, 0.0))
    waiting = 1
    while waiting:
        box, other = boxes[waiting - 1], boxes[waiting]
        top, cuts_power = _box_bound(box, price, weight, squares)
        if top <= _surplus(best, price) + tolerance or waiting == _MOST_BOXES - 1:
            bound, waiting = max(bound, top), waiting - 1
            continue
        assign(other, box)
        axis, stride = (_X0, 2) if cuts_power else (_A0, 1)
        box[axis + 1] = other[axis] = 0.5 * (box[axis] + box[axis + 1])
        for corner in (0, 3 - stride):
            x, share = other[_X0 + corner // 2], other[_A0 + corner % 2]
            rate, secret = matched_rate(h, b, x, share)
            box[_RATE + corner + stride] = other[_RATE + corner] = weight * rate
            box[_SECRET + corner + stride] = other[_SECRET + corner] = secret
            if weight * rate - price * x > _surplus(best, price):
                best = Priced(bound, x, Choice(weight * rate, k, share, 0.0))
            if low == high and not cuts_power:  # the two corners are one
                box[_RATE + 3] = other[_RATE + 2] = weight * rate
                box[_SECRET + 3] = other[_SECRET + 2] = secret
                break
        waiting += 1
    return Priced(max(bound, _surplus(best, price)), best.x, best.choice)


@allocating
def price_subcarrier(
    draws: Draws, n: int, limits: tuple[float, float, float, float], start: float
) -> Priced:
    """`limits` are the range of powers, the price and the tolerance. `start` is a likely power."""
    low, high, price, _ = limits
    if not len(draws.b):
        best = _price_fixed_code(draws, n, low, high, price)
    else:
        best = Priced(-math.inf, start, good_matched_choice(draws, n, start))
        boxes = np.empty((_MOST_BOXES, _SECRET + 4))
        for k in range(len(draws.weights)):
            best = _price_link(draws, n, k, limits, best, boxes)
    margin = _ROUNDING * (abs(best.bound) + abs(price * best.x))
    return Priced(best.bound + margin, best.x, best.choice)
