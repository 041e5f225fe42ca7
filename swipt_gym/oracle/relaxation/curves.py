"""The shape of one IR's secrecy rate as a function of its power x: slopes, arcs and tangents.

With h and b the IR's and the eavesdropper's signal-to-noise ratios at the whole budget, in nats,

    R(x) = max(0, ln(1 + (1−α)hx) + ln(1 + αbx) − ln(1 + bx)).

`an_share` is a fixed α, or BEST_AN_SHARE for α*(x) = clip(1/2 + (1/h − 1/b)/(2x), 0, 1).
R has at most two concave arcs. The first uses no AN, and runs from 0 to `no_an_end`. The second
uses AN, and runs from `inflection` on. Between them R is zero or convex. The *tangent* for a slope
m is the power on an arc at which dR/dx = m, which is where R − mx has a local maximum.
"""

import math

from swipt_gym.model.formulas import BEST_AN_SHARE, an_share_for
from swipt_gym.oracle.tolerances import INFLECTION_PRECISION, NARROWEST_BRACKET, TANGENT_PRECISION
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import clip

# The searches below end at their precision long before this. It only ends one that has met a NaN.
_MOST_STEPS = 400
_LARGEST_EXCESS = 1e100  # keeps the quadratic's discriminant finite as the slope m tends to 0


@inlined
def slope(h: float, b: float, x: float, an_share: float) -> float:
    """dR/dx. At α*, the change of α with x has no first-order effect, so one formula serves."""
    an = an_share_for(h, b, x, an_share)
    data = 1.0 - an
    return data * (h / (1.0 + data * h * x) - b / ((1.0 + an * b * x) * (1.0 + b * x)))


@inlined
def curvature(h: float, b: float, x: float, an_share: float) -> float:
    """−d²R/dx², positive where R is concave."""
    eavesdropper = (b / (1.0 + b * x)) ** 2
    if an_share == BEST_AN_SHARE:
        return 2.0 * (h * b / (h * b * x + h + b)) ** 2 - eavesdropper
    data, noise = (1.0 - an_share) * h, an_share * b
    return (data / (1.0 + data * x)) ** 2 + (noise / (1.0 + noise * x)) ** 2 - eavesdropper


@inlined
def no_an_end(h: float, b: float, an_share: float) -> float:
    """The power up to which α = 0 is used and gives a positive rate."""
    if h <= b or an_share > 0.0:
        return 0.0
    return math.inf if an_share == 0.0 or b == 0.0 else (h - b) / (h * b)


@routine
def inflection(h: float, b: float, an_share: float, cap: float) -> float:
    """The power from which the rate with AN is positive and concave; `cap` or more if none.

    At α* that is (1 + √2)/h − 1/b, unless AN only starts later. For a fixed α it is bisected for.
    """
    if an_share == 0.0 or (b == 0.0 and an_share == BEST_AN_SHARE):
        return math.inf
    if an_share == BEST_AN_SHARE:
        return max(abs(b - h), (1.0 + math.sqrt(2.0)) * b - h) / (h * b)
    low = (b - h) / (an_share * h * b) if b > h else 0.0  # where the rate leaves zero
    if low >= cap or curvature(h, b, low, an_share) >= 0.0:
        return low
    high = cap
    for _ in range(_MOST_STEPS):  # the curvature changes sign once
        middle = 0.5 * (low + high)
        if curvature(h, b, middle, an_share) >= 0.0:
            high = middle
        else:
            low = middle
        if high - low <= INFLECTION_PRECISION * high:
            break
    return high


@inlined
def cubic(h: float, b: float, an_share: float, m: float) -> tuple[float, float, float, float]:
    """The coefficients of the paper's cubic in x, with that of x³ first.

    It is the equation dR/dx = m for a fixed α, cleared of fractions.
    """
    data, noise = (1.0 - an_share) * h, an_share * b
    return (
        m * data * noise * b,
        m * (data * noise + data * b + noise * b) - data * noise * b,
        m * (data + noise + b) - 2.0 * data * noise,
        m - (1.0 - an_share) * (h - b),
    )


@routine
def _cubic_root(h: float, b: float, an_share: float, m: float, low: float, high: float) -> float:
    """The cubic's root in [low, high], or the nearer end if it has none there.

    This is Newton's method from above, kept inside a bracket. Cardano's formula would lose digits.
    """
    if m >= slope(h, b, low, an_share):
        return low
    if m <= slope(h, b, high, an_share):
        return high
    c3, c2, c1, c0 = cubic(h, b, an_share, m)
    x = high = max(low, min(high, 1.0 / m))  # the slope is below 1/x
    for _ in range(_MOST_STEPS):
        value = ((c3 * x + c2) * x + c1) * x + c0
        if value > 0.0:
            high = x
        else:
            low = x
        step = value / ((3.0 * c3 * x + 2.0 * c2) * x + c1)
        if abs(step) <= TANGENT_PRECISION * x or high - low <= NARROWEST_BRACKET * high:
            break
        x = x - step if low < x - step < high else 0.5 * (low + high)
    return x


@inlined
def tangent_at_best_an_share(h: float, b: float, m: float) -> float:
    """The power on the arc with AN at which the slope is m > 0, for α = α*.

    With y = x + 1/b the slope is 2/(y + 1/h) − 1/y, so y is the larger root of
    m·y² − (1 − m/h)·y + 1/h = 0. If the arc is nowhere that steep, the result lies before it.
    """
    ratio = m / h
    root = math.sqrt(max((1.0 - ratio) ** 2 - 4.0 * ratio, 0.0))
    return (1.0 - ratio + root) / (2.0 * m) - 1.0 / b


@routine
def tangent_at_fixed_an_share(
    h: float, b: float, an_share: float, m: float, low: float, high: float
) -> float:
    """The power at which the slope is m > 0, if that lies on the concave arc [low, high].

    Without AN it solves (1 + hx)(1 + bx) = (h − b)/m, in a form that does not cancel.
    """
    if an_share == 0.0:
        excess = clip((h - b) / m - 1.0, 0.0, _LARGEST_EXCESS)
        return 2.0 * excess / (h + b + math.sqrt((h + b) ** 2 + 4.0 * h * b * excess))
    return _cubic_root(h, b, an_share, m, low, high)
