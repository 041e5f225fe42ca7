"""Turns a subcarrier's vectors into the eigenbasis of G = Σ λ_j·g_j·g_jᴴ, by Jacobi's rotations.

The vectors stay in that basis. The prices λ change little from one call to the next, so G is then
nearly diagonal already, and one or two sweeps are enough.
"""

import math

from swipt_gym.oracle.tolerances import OFF_DIAGONAL
from swipt_gym.support.arrays import Complexes, Floats
from swipt_gym.support.compiled import inlined, routine

_MOST_SWEEPS = 40  # they converge quadratically, so this is never reached


@inlined
def magnitude_squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def _rotate(vectors: Complexes, p: int, q: int, entry: complex, diagonal: Floats) -> None:
    """Mix the coordinates p and q, so that G[p, q], which is `entry`, becomes zero."""
    size = math.sqrt(magnitude_squared(entry))
    cotangent = (diagonal[q] - diagonal[p]) / (2.0 * size)  # of twice the angle
    tangent = math.copysign(1.0, cotangent) / (abs(cotangent) + math.sqrt(1.0 + cotangent**2))
    cos = 1.0 / math.sqrt(1.0 + tangent**2)
    sin, phase = tangent * cos, entry * (1.0 / size)
    for row in range(len(vectors)):
        first, second = vectors[row, p], vectors[row, q] * phase
        vectors[row, p] = complex(
            cos * first.real - sin * second.real, cos * first.imag - sin * second.imag
        )
        vectors[row, q] = complex(
            sin * first.real + cos * second.real, sin * first.imag + cos * second.imag
        )
    diagonal[p] -= tangent * size
    diagonal[q] += tangent * size


@routine
def diagonalise(vectors: Complexes, er_prices: Floats, eigenvalues: Floats) -> None:
    """In place. The first rows of `vectors` are the g_j, which lie in the first coordinates."""
    n_ers, trace = len(er_prices), 0.0
    span = min(n_ers, len(eigenvalues))
    for i in range(len(eigenvalues)):
        eigenvalues[i] = 0.0
        for j in range(n_ers if i < span else 0):
            eigenvalues[i] += er_prices[j] * magnitude_squared(vectors[j, i])
        trace += eigenvalues[i]
    for _ in range(_MOST_SWEEPS):
        is_diagonal = True
        for p in range(span):
            for q in range(p + 1, span):
                entry = 0.0j
                for j in range(n_ers):
                    entry += er_prices[j] * (vectors[j, p] * vectors[j, q].conjugate())
                if magnitude_squared(entry) > (OFF_DIAGONAL * trace) ** 2:
                    _rotate(vectors, p, q, entry, eigenvalues)
                    is_diagonal = False
        if is_diagonal:
            return
