"""The shape of the secrecy rate R as a function of power: slope, concave ranges, tangents.

`share` is a fixed AN fraction α, or BEST_SHARE. Slopes are in nats. With u = 1/h and v = 1/b,
R is concave without AN; with AN it is convex up to a knee and concave above.
"""

import math

from swipt_gym.model.formulas import BEST_SHARE, an_share_for
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import clip


@inlined
def slope(h: float, b: float, x: float, share: float) -> float:
    """dR/dx. At the best share, α's own change has no first-order effect."""
    an = an_share_for(h, b, x, share)
    data = 1.0 - an
    return data * (h / (1.0 + data * h * x) - b / ((1.0 + an * b * x) * (1.0 + b * x)))


@inlined
def bend(h: float, b: float, x: float, share: float) -> float:
    """−d²R/dx², positive where R is concave."""
    eavesdropper = (b / (1.0 + b * x)) ** 2
    if share == BEST_SHARE:
        return 2.0 * (h * b / (h * b * x + h + b)) ** 2 - eavesdropper
    data, noise = (1.0 - share) * h, share * b
    return (data / (1.0 + data * x)) ** 2 + (noise / (1.0 + noise * x)) ** 2 - eavesdropper


@inlined
def no_an_end(h: float, b: float, share: float) -> float:
    """The power up to which α = 0 is used and gives a positive rate."""
    if h <= b or share > 0.0:
        return 0.0
    return math.inf if share == 0.0 or b == 0.0 else (h - b) / (h * b)


@routine
def knee(h: float, b: float, share: float, cap: float) -> float:
    """The power from which the rate with AN is positive and concave; `cap` or more if none."""
    if share == 0.0 or (b == 0.0 and share == BEST_SHARE):
        return math.inf
    if share == BEST_SHARE:
        return max(abs(b - h), (1.0 + math.sqrt(2.0)) * b - h) / (h * b)
    low = (b - h) / (share * h * b) if b > h else 0.0
    if low >= cap or bend(h, b, low, share) >= 0.0:
        return low
    high = cap
    for _ in range(400):  # the bend changes sign once
        middle = 0.5 * (low + high)
        if bend(h, b, middle, share) >= 0.0:
            high = middle
        else:
            low = middle
        if high - low <= 1e-7 * high:
            break
    return high


@inlined
def cubic(h: float, b: float, share: float, m: float) -> tuple[float, float, float, float]:
    """The paper's cubic for a fixed α, highest power first: slope = m, cleared of fractions."""
    data, noise = (1.0 - share) * h, share * b
    return (
        m * data * noise * b,
        m * (data * noise + data * b + noise * b) - data * noise * b,
        m * (data + noise + b) - 2.0 * data * noise,
        m - (1.0 - share) * (h - b),
    )


@routine
def _cubic_root(h: float, b: float, share: float, m: float, low: float, high: float) -> float:
    """Newton's method from above, kept inside a bracket. Cardano's formula loses digits here."""
    if m >= slope(h, b, low, share):
        return low
    if m <= slope(h, b, high, share):
        return high
    c3, c2, c1, c0 = cubic(h, b, share, m)
    x = high = max(low, min(high, 1.0 / m))  # the slope is below 1/x
    for _ in range(200):
        value = ((c3 * x + c2) * x + c1) * x + c0
        if value > 0.0:
            high = x
        else:
            low = x
        step = value / ((3.0 * c3 * x + 2.0 * c2) * x + c1)
        if abs(step) <= 1e-10 * x or high - low <= 1e-14 * high:
            break
        x = x - step if low < x - step < high else 0.5 * (low + high)
    return x


@inlined
def tangent_at_best_share(h: float, b: float, m: float) -> float:
    """The power past the knee where the slope is m > 0; one before the knee if there is none."""
    mu = m / h
    root = math.sqrt(max((1.0 - mu) ** 2 - 4.0 * mu, 0.0))
    return (1.0 - mu + root) / (2.0 * m) - 1.0 / b


@routine
def tangent_at_fixed_share(
    h: float, b: float, share: float, m: float, low: float, high: float
) -> float:
    """The power where the slope is m > 0, if that is in the concave range [low, high]."""
    if share == 0.0:
        excess = clip((h - b) / m - 1.0, 0.0, 1e100)
        return 2.0 * excess / (h + b + math.sqrt((h + b) ** 2 + 4.0 * h * b * excess))
    return _cubic_root(h, b, share, m, low, high)
