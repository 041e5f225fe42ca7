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


@inlined
def decay(x: float) -> float:
    """exp(−x) for x from 0 to 700, to 1e-9, relative. It vectorises too."""
    halvings = int(x * (1.0 / LN2) + 0.5)
    r = halvings * LN2 - x
    result = 1.0
    for term in range(8, 0, -1):
        result = 1.0 + result * (r * (1.0 / term))
    return float(result * np.int64((1023 - halvings) << 52).view(np.float64))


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
def total(a: Floats) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i]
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
