"""Pricing: proves a bound on one subcarrier's surplus, max (mean rate − μx), at a price μ.

The maximum is over a range of powers, the IRs, α and any fixed code. The tables only sample the
mean rate, so the hedged plan's bound rests on this file. With a fixed code the maximum has a closed
form. With a matched code it is found by branch and bound on boxes of (x, α).
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.hedging.draws import (
    Choice,
    Draws,
    fixed_code,
    good_matched_choice,
    has_fixed_code,
    matched_rate,
    no_choice,
)
from swipt_gym.oracle.relaxation.curves import tangent_at_best_an_share
from swipt_gym.oracle.tolerances import PRICING_ROUNDING
from swipt_gym.support.arrays import Floats, Record, Records, Size, record_type
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import LN2, clip, dot

_MOST_BOXES = 200  # that wait at once; a search that would need more gives a looser bound

# Corner [i, j] of a box lies at x[i] and an_share[j].
_BOX = record_type(
    [
        ("x", "f8", (2,)),
        ("an_share", "f8", (2,)),
        ("rate", "f8", (2, 2)),  # the weighted mean rate at each corner
        ("secret", "f8", (2, 2)),  # the fraction of the draws that have any rate there
    ]
)


class Query(NamedTuple):
    """What a subcarrier is asked."""

    low: float  # its range of powers
    high: float
    price: float  # μ
    tolerance: float  # how far the bound may lie above the best surplus that is found


class Priced(NamedTuple):
    bound: float  # on the surplus
    x: float  # the power with the best surplus that was found
    choice: Choice  # and the choice there


class _Link(NamedTuple):
    """One IR's draws on one subcarrier."""

    ir: int
    weight: float
    h: Floats
    b: Floats
    mean_h_squared: float
    mean_b_squared: float


@inlined
def _surplus(found: Priced, price: float) -> float:
    return found.choice.rate - price * found.x


@inlined
def _better_of(best: Priced, x: float, choice: Choice, price: float) -> Priced:
    is_better = choice.rate - price * x > _surplus(best, price)
    return Priced(best.bound, x, choice) if is_better else best


@routine
def _price_fixed_code(draws: Draws, n: int, query: Query) -> Priced:
    """Try each draw as ĥ.

    A code's rate is convex and then concave in the power. So its surplus peaks at the range's low
    end, or at the tangent clipped to the range.
    """
    low, high, price, _ = query
    best = Priced(0.0, low if price > 0.0 else high, no_choice())
    for k in range(len(draws.weights)):
        h, per_draw = draws.h[n, k], draws.weights[k] / draws.h.shape[2]
        for s in range(len(h)):
            if h[s] * high <= 1.0 or per_draw == 0.0:
                break  # this code earns nothing, and nor do those for the weaker draws that follow
            weight, tangent = (s + 1) * per_draw, high
            if price > 0.0:
                tangent = tangent_at_best_an_share(h[s], math.inf, price * LN2 / weight)
            for x in (clip(tangent, low, high), low):
                if h[s] * x > 1.0:
                    best = _better_of(best, x, fixed_code(k, weight, h[s], x), price)
    return Priced(_surplus(best, price), best.x, best.choice)


@inlined
def _box_bound(link: _Link, box: Record, price: float) -> tuple[float, bool]:
    """A bound on the surplus in a box, and whether to cut the box along x rather than along α.

    A function whose curvature, −f″, is at most κ passes its chord by at most κ·width²/8. In nats, a
    draw's rate has a curvature of at most

        (h/(1 + hx))² ≤ min(h², 1/x²)                                      along x,
        (hx/(1 + (1−α)hx))² + (bx/(1 + αbx))²
            ≤ min(h²x², 1/(1−α)²) + min(b²x², 1/α²)                        along α.

    Taking max(0, ·) and the mean over draws keeps those limits. Only the draws that are secret
    somewhere in the box count, and those are all secret at its corner with the most power and AN.
    """
    x0, x1, a0, a1 = box.x[0], box.x[1], box.an_share[0], box.an_share[1]
    scale = link.weight * box.secret[1, 1] / LN2
    at_low, at_high = max(box.rate[0, 0], box.rate[0, 1]), max(box.rate[1, 0], box.rate[1, 1])
    at_corners = max(at_low - price * x0, at_high - price * x1)

    an_curvature = min(link.mean_h_squared * x1**2, 1.0 / (1.0 - a1) ** 2)
    an_curvature += min(link.mean_b_squared * x1**2, 1.0 / a0**2)
    # The rate is a term that falls with α and one that rises. It cannot pass its ends by more than
    # the smaller of their changes, which are at most ln((1−α₀)/(1−α₁)) and ln(α₁/α₀).
    least_change = math.log(min((1.0 - a0) / (1.0 - a1), a1 / a0))
    an_excess = min(an_curvature * (a1 - a0) ** 2 / 8, least_change)
    an_excess = scale * an_excess if scale > 0.0 else 0.0

    x_curvature = min(link.mean_h_squared, 1.0 / x0**2)
    # The rate never falls with power, so at best the highest rate is had for the lowest power.
    by_monotony = max(at_high - price * x0 - at_corners, 0.0)
    x_excess = min(scale * x_curvature * (x1 - x0) ** 2 / 8, by_monotony)
    return at_corners + x_excess + an_excess, x_excess > an_excess


@inlined
def _fill_corner(link: _Link, box: Record, i: Size, j: Size, price: float, best: Priced) -> Priced:
    """Compute a corner's rate, and return that corner if it beats `best`."""
    rate, box.secret[i, j] = matched_rate(link.h, link.b, box.x[i], box.an_share[j])
    box.rate[i, j] = link.weight * rate
    return _better_of(best, box.x[i], Choice(box.rate[i, j], link.ir, box.an_share[j], 0.0), price)


@inlined
def _cut_along_x(link: _Link, lower: Record, upper: Record, price: float, best: Priced) -> Priced:
    """Turn two copies of a box into its two halves."""
    lower.x[1] = upper.x[0] = 0.5 * (lower.x[0] + lower.x[1])
    for j in range(2):
        best = _fill_corner(link, upper, np.int64(0), j, price, best)
        lower.rate[1, j], lower.secret[1, j] = upper.rate[0, j], upper.secret[0, j]
    return best


@inlined
def _cut_along_an(link: _Link, lower: Record, upper: Record, price: float, best: Priced) -> Priced:
    lower.an_share[1] = upper.an_share[0] = 0.5 * (lower.an_share[0] + lower.an_share[1])
    for i in range(2):
        if i and upper.x[0] == upper.x[1]:  # at a fixed power, the two new corners are one
            upper.rate[1, 0], upper.secret[1, 0] = upper.rate[0, 0], upper.secret[0, 0]
        else:
            best = _fill_corner(link, upper, i, np.int64(0), price, best)
        lower.rate[i, 1], lower.secret[i, 1] = upper.rate[i, 0], upper.secret[i, 0]
    return best


@routine
def _price_link(link: _Link, query: Query, best: Priced, boxes: Records) -> Priced:
    """Halve boxes, depth first, until none can beat the best surplus by more than the tolerance.

    `best` holds what earlier links found. `boxes` is room for the stack of waiting boxes.
    """
    whole, price, bound = boxes[0], query.price, best.bound
    whole.x[0], whole.x[1], whole.an_share[0], whole.an_share[1] = query.low, query.high, 0.0, 1.0
    for i in range(2):
        for j in range(2):
            best = _fill_corner(link, whole, i, j, price, best)
    waiting = 1
    while waiting:
        top, cuts_x = _box_bound(link, boxes[waiting - 1], price)
        if top <= _surplus(best, price) + query.tolerance or waiting == _MOST_BOXES - 1:
            bound, waiting = max(bound, top), waiting - 1
            continue
        boxes[waiting] = boxes[waiting - 1]
        if cuts_x:
            best = _cut_along_x(link, boxes[waiting - 1], boxes[waiting], price, best)
        else:
            best = _cut_along_an(link, boxes[waiting - 1], boxes[waiting], price, best)
        waiting += 1
    return Priced(max(bound, _surplus(best, price)), best.x, best.choice)


@allocating
def price_subcarrier(draws: Draws, n: int, query: Query, likely_x: float) -> Priced:
    """A good guess at the best power, `likely_x`, lets most boxes be dropped early."""
    if has_fixed_code(draws):
        best = _price_fixed_code(draws, n, query)
    else:
        best = Priced(-math.inf, likely_x, good_matched_choice(draws, n, likely_x))
        boxes = np.empty(_MOST_BOXES, _BOX)
        for k in range(len(draws.weights)):
            h, b = draws.h[n, k], draws.b[n, k]
            link = _Link(k, draws.weights[k], h, b, dot(h, h) / len(h), dot(b, b) / len(b))
            best = _price_link(link, query, best, boxes)
    margin = PRICING_ROUNDING * (abs(best.bound) + abs(query.price * best.x))
    return Priced(best.bound + margin, best.x, best.choice)
