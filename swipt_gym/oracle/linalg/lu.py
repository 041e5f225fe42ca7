"""LU factors of a small dense matrix."""

import numpy as np

from swipt_gym.oracle.tolerances import RIDGE
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, routine


@routine
def factor(matrix: Floats, swaps: Ints, size: int) -> None:
    """LU with row swaps of the leading `size` × `size` block, in place."""
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        swaps[k] = pivot
        for j in range(size):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        for i in range(k + 1, size):
            matrix[i, k] = ratio = matrix[i, k] / matrix[k, k]
            for j in range(k + 1, size):
                matrix[i, j] -= ratio * matrix[k, j]


@routine
def solve_factored(matrix: Floats, swaps: Ints, vector: Floats, size: int) -> None:
    """Replace `vector` by A⁻¹·vector, where `factor` has been applied to A."""
    for k in range(size):
        vector[k], vector[swaps[k]] = vector[swaps[k]], vector[k]
    for i in range(size):
        for j in range(i):
            vector[i] -= matrix[i, j] * vector[j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= matrix[i, j] * vector[j]
        vector[i] /= matrix[i, i]


@allocating
def symmetric_inverse(matrix: Floats) -> Floats:
    """The inverse of a positive semidefinite matrix. It reads the lower half, and destroys it."""
    size = len(matrix)
    inverse, swaps = np.zeros((size, size)), np.empty(size, np.int64)
    for i in range(size):
        matrix[i, i] = matrix[i, i] * (1.0 + RIDGE) + 1e-100  # a row of zeros too
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    factor(matrix, swaps, size)
    for i in range(size):
        inverse[i, i] = 1.0
        solve_factored(matrix, swaps, inverse[i], size)
    return inverse
