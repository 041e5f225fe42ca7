"""A matrix A of N rows as a product of thin factors, and the systems (D⁻¹ + A·W·Aᵀ)·m = b on it.

A channel of L taps has power gains that are a trigonometric polynomial with 2L − 1 terms, however
many subcarriers sample it. So a matrix of gains usually has a small rank, and with its factors such
a system takes time in proportion to N, and not to N³.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.linalg.lu import factor, solve_factored, symmetric_inverse
from swipt_gym.oracle.tolerances import LEAST_PIVOT, NEGLIGIBLE_ROW
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, kernel, reordered, routine
from swipt_gym.support.numerics import add_scaled, assign, dot, scale

_HIGHEST_RANK = 160  # beyond this, or half of N, the factors would save too little


class Factors(NamedTuple):
    """A = leftᵀ·right. A factor with no rows stands for the identity.

    Where A has no small rank, the other is A or Aᵀ, whichever has the fewer rows.
    """

    left: Floats  # (rank, N)
    right: Floats  # (rank, columns)


class NormalSystem(NamedTuple):
    """D⁻¹ + A·W·Aᵀ, ready to be solved."""

    d: Floats  # the diagonal of D
    w: Floats
    inverse: Floats  # of left·D·leftᵀ; unused where A is whole
    factored: Floats  # by LU with thin factors, and else by Cholesky's method
    swaps: Ints


@allocating
def whole(matrix: Floats) -> Factors:
    size, n_columns = matrix.shape
    if n_columns < size:
        return Factors(np.ascontiguousarray(matrix.T), np.empty((0, n_columns)))
    return Factors(np.empty((0, size)), matrix)


@kernel
def thin_factors(matrix: Floats) -> Factors:
    """Factor a matrix by Gram–Schmidt on its rows, taking the longest remainder first."""
    size, n_columns = matrix.shape
    most, units = min(size // 2, _HIGHEST_RANK), np.full(n_columns, 1e-300)
    left, right, rest = np.empty((most, size)), np.empty((most, n_columns)), matrix.copy()
    for n in range(size):
        for column in range(n_columns):
            units[column] = max(units[column], abs(matrix[n, column]))
    squares = np.empty(size)
    for n in range(size):
        for column in range(n_columns):  # so that a weak column counts as much as a strong one
            rest[n, column] /= units[column]
        squares[n] = dot(rest[n], rest[n])
    negligible = NEGLIGIBLE_ROW**2 * squares.max()
    for rank in range(most):
        pivot = squares.argmax()
        if squares[pivot] <= negligible:
            return Factors(left[:rank], right[:rank])
        assign(right[rank], rest[pivot])
        scale(right[rank], 1.0 / math.sqrt(squares[pivot]))
        for n in range(size):
            left[rank, n] = dot(rest[n], right[rank])
            add_scaled(rest[n], -left[rank, n], right[rank])
            squares[n] = dot(rest[n], rest[n])
        for column in range(n_columns):
            right[rank, column] *= units[column]
    return whole(matrix)


@allocating
def _dots(rows: Floats, vector: Floats) -> Floats:
    result = np.empty(len(rows))
    for i in range(len(rows)):
        result[i] = dot(rows[i], vector)
    return result


@allocating
def _combination(rows: Floats, weights: Floats) -> Floats:
    result = np.zeros(rows.shape[1])
    for i in range(len(rows)):
        add_scaled(result, weights[i], rows[i])
    return result


@allocating
def times(matrix: Factors, vector: Floats) -> Floats:
    """A·vector."""
    inner = _dots(matrix.right, vector) if len(matrix.right) else vector
    return _combination(matrix.left, inner) if len(matrix.left) else inner


@allocating
def transposed_times(matrix: Factors, vector: Floats) -> Floats:
    """Aᵀ·vector."""
    inner = _dots(matrix.left, vector) if len(matrix.left) else vector
    return _combination(matrix.right, inner) if len(matrix.right) else inner


@reordered
def _write_gram(rows: Floats, weights: Floats, scaled: Floats, gram: Floats) -> None:
    """rows·diag(weights)·rowsᵀ, four entries at a time so that each row is read less often."""
    last = len(rows) - 1
    for i in range(len(rows)):
        for r in range(len(weights)):
            scaled[r] = rows[i, r] * weights[r]
        for j in range(0, i + 1, 4):
            j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
            s0 = s1 = s2 = s3 = 0.0
            for r in range(len(weights)):
                s0 += scaled[r] * rows[j, r]
                s1 += scaled[r] * rows[j1, r]
                s2 += scaled[r] * rows[j2, r]
                s3 += scaled[r] * rows[j3, r]
            gram[i, j], gram[i, j1], gram[i, j2], gram[i, j3] = s0, s1, s2, s3
        for j in range(i):
            gram[j, i] = gram[i, j]


@allocating
def _gram(rows: Floats, weights: Floats) -> Floats:
    if len(rows) > _HIGHEST_RANK:  # on a smaller matrix, BLAS's threads would hinder our own
        scaled = np.empty(rows.shape)
        for i in range(len(rows)):
            for r in range(len(weights)):
                scaled[i, r] = rows[i, r] * weights[r]
        return np.asarray(np.dot(scaled, rows.T))
    gram = np.empty((len(rows), len(rows)))
    _write_gram(rows, weights, np.empty(len(weights)), gram)
    return gram


@routine
def _cholesky(matrix: Floats) -> None:
    """Make the lower half L, with L·Lᵀ = the matrix. A pivot that is lost in rounding is raised."""
    for i in range(len(matrix)):
        row, diagonal = matrix[i], matrix[i, i]
        for j in range(i):
            row[j] = (row[j] - dot(row[:j], matrix[j])) / matrix[j, j]
        left = diagonal - dot(row[:i], row)
        row[i] = math.sqrt(left if left > LEAST_PIVOT * diagonal else diagonal)


@routine
def _solve_cholesky(lower: Floats, vector: Floats) -> None:
    for i in range(len(vector)):
        vector[i] = (vector[i] - dot(lower[i, :i], vector)) / lower[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower[i, i]
        add_scaled(vector[:i], -vector[i], lower[i])


@allocating
def normal_system(matrix: Factors, d: Floats, w: Floats) -> NormalSystem:
    """With G = right·W·rightᵀ and H = left·D·leftᵀ, it factors H⁻¹ + G.

    Where `left` stands for the identity, H is D. Where `right` does, it factors H + W⁻¹.
    """
    if len(matrix.left) and len(matrix.right):
        # Rounding leaves H⁻¹ unsymmetric, and the right-hand side has it too. So this takes LU.
        lu, inverse = _gram(matrix.right, w), symmetric_inverse(_gram(matrix.left, d))
        swaps = np.empty(len(lu), np.int64)
        for i in range(len(lu)):
            add_scaled(lu[i], 1.0, inverse[i])
        factor(lu, swaps, len(lu))
        return NormalSystem(d, w, inverse, lu, swaps)

    rows, inner, outer = (matrix.left, d, w) if len(matrix.left) else (matrix.right, w, d)
    lower = _gram(rows, inner)
    for i in range(len(lower)):
        lower[i, i] += 1.0 / outer[i]
    _cholesky(lower)
    return NormalSystem(d, w, np.empty((0, 0)), lower, np.empty(0, np.int64))


@allocating
def solve_normal(matrix: Factors, system: NormalSystem, move: Floats, pull: Floats) -> Floats:
    """y = pull − W·Aᵀ·m, where (D⁻¹ + A·W·Aᵀ)·m = D⁻¹·move + A·pull.

    With thin factors, t = left·m solves (H⁻¹ + G)·t = H⁻¹·left·move + right·pull. Where `right`
    stands for the identity, y solves (H + W⁻¹)·y = W⁻¹·pull − Aᵀ·move.
    """
    if not len(matrix.right):
        y = _dots(matrix.left, move)
        for r in range(len(y)):
            y[r] = pull[r] / system.w[r] - y[r]
        _solve_cholesky(system.factored, y)
        return y

    t = _dots(matrix.right, pull)
    if len(matrix.left):
        add_scaled(t, 1.0, _dots(system.inverse, _dots(matrix.left, move)))
        solve_factored(system.factored, system.swaps, t, len(t))
    else:
        for n in range(len(t)):
            t[n] += move[n] / system.d[n]
        _solve_cholesky(system.factored, t)
    y = _combination(matrix.right, t)
    for r in range(len(y)):
        y[r] = pull[r] - system.w[r] * y[r]
    return y
