"""Small numerical routines for the kernels.

They are plain loops because numba compiles array expressions slowly and runs them
with a temporary each.
"""

import math

import numpy as np

from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import inlined, reordered

LN2 = math.log(2.0)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def log1p(x: float) -> float:
    """ln(1 + x) for finite x ≥ 0, to a few ulps. Unlike the C library's, it vectorises.

    With 1 + x = 2^e·(1 + f) and s = f/(2 + f), it is e·ln 2 + 2·artanh(s), and |s| < 0.172.
    """
    bits = np.float64(1.0 + x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    fraction = np.int64(bits - (exponent << 52)).view(np.float64) - 1.0
    f = x if exponent == 0 else fraction
    s = f / (2.0 + f)
    z = s * s
    z2 = z * z
    even = 1.0 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    return float(exponent * LN2 + 2.0 * s * (even + z * odd))


@reordered
def log_ratio(a: float, b: float) -> float:
    """ln(a/b) for normal floats a ≥ b > 0, to a few ulps. It takes one division, and vectorises.

    With c = 2^e·b near a, and s = (a − c)/(a + c), it is e·ln 2 + 2·artanh(s), and |s| ≤ 0.2.
    """
    bits = np.float64(b).view(np.int64)
    exponent = (np.float64(a).view(np.int64) - bits + (1 << 51)) >> 52
    c = np.int64(bits + (exponent << 52)).view(np.float64)
    s = (a - c) / (a + c)
    z = s * s
    z2 = z * z
    even = 1.0 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17 + z2 * (1 / 21)))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    return float(exponent * LN2 + 2.0 * s * (even + z * odd))


@reordered
def decay(x: float) -> float:
    """exp(−x) for x from 0 to 30, to 1e-9, relative. It vectorises too.

    It is Taylor's series for exp(−x/256), squared eight times.
    """
    r = x * (-1.0 / 256.0)
    r2 = r * r
    even = 1.0 + r2 * (1 / 2 + r2 * (1 / 24 + r2 * (1 / 720)))
    odd = 1.0 + r2 * (1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040)))
    result = even + r * odd
    for _ in range(8):
        result *= result
    return result


@inlined
def indicator(condition: bool) -> float:
    """1 or 0. In a vector loop, a product with it is faster than a masked load or store."""
    return 1.0 if condition else 0.0


@inlined
def clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@reordered
def dot(a: Floats, b: Floats) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@reordered
def weighted_dot(weights: Floats, a: Floats, b: Floats) -> float:
    result = 0.0
    for i in range(len(weights)):
        result += weights[i] * a[i] * b[i]
    return result


@inlined
def short_dot(a: Floats, b: Floats) -> float:
    """Over a few entries, the vectorised `dot` costs more than it saves."""
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@reordered
def total(a: Floats) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i]
    return result


@reordered
def product(a: Floats) -> float:
    result = 1.0
    for i in range(len(a)):
        result *= a[i]
    return result


@inlined
def largest(a: Floats) -> float:
    result = -math.inf
    for i in range(len(a)):
        result = max(result, a[i])
    return result


@inlined
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inlined
def assign(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def scale(target: Floats, factor: float) -> None:
    for i in range(len(target)):
        target[i] *= factor


@inlined
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]
