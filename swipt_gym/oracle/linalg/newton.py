"""A Newton step on prices that are held in a box and a trust region.

It minimises gradient·step + ½·stepᵀ·hessian·step, with lower ≤ prices + step ≤ upper and
|step| ≤ radius·unit in each entry, by an active-set method.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.linalg.lu import factor, solve_factored
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import assign, dot, fill, short_dot

_DAMPINGS = (4e-15, 1e-12, 1e-9)  # fractions of the Hessian's diagonal to add, tried in turn


class Newton(NamedTuple):
    """A quadratic model over prices that are held in a box, and room to minimise it."""

    prices: Floats
    lower: Floats
    upper: Floats
    unit: Floats  # a change in each price that moves the price of power by about 1
    gradient: Floats
    hessian: Floats
    step: Floats
    origin: Floats  # the prices that the step starts from
    free: Ints  # the first entries are the prices that no bound holds
    swaps: Ints  # this and the rest are working space for the linear system
    matrix: Floats
    vector: Floats


@allocating
def make_newton(size: int) -> Newton:
    v, m, i = np.zeros((8, size)), np.zeros((2, size, size)), np.zeros((2, size), np.int64)
    return Newton(
        prices=v[0],
        lower=v[1],
        upper=v[2],
        unit=v[3],
        gradient=v[4],
        hessian=m[0],
        step=v[5],
        origin=v[6],
        free=i[0],
        swaps=i[1],
        matrix=m[1],
        vector=v[7],
    )


@inlined
def _room(newton: Newton, r: int, radius: float) -> tuple[float, float]:
    """The lowest and the highest step that price r may take."""
    reach = radius * newton.unit[r]
    price = newton.prices[r]
    return max(newton.lower[r] - price, -reach), min(newton.upper[r] - price, reach)


@inlined
def _model_slope(newton: Newton, r: int, size: int) -> float:
    return newton.gradient[r] + short_dot(newton.step[:size], newton.hessian[r])


@inlined
def _release(newton: Newton, radius: float, n_free: int, size: int) -> int:
    """Free each held price whose slope points into the box; return the new number free."""
    for position in range(n_free, size):
        r = newton.free[position]
        low, high = _room(newton, r, radius)
        slope = _model_slope(newton, r, size)
        if (slope < 0.0 and newton.step[r] < high) or (slope > 0.0 and newton.step[r] > low):
            newton.free[position], newton.free[n_free] = newton.free[n_free], r
            n_free += 1
    return n_free


@inlined
def _advance(newton: Newton, radius: float, damping: float, n_free: int, size: int) -> int:
    """Move the free prices towards the model's minimum; return the position of one that blocks."""
    free, matrix, move = newton.free, newton.matrix, newton.vector
    for i in range(n_free):
        r = free[i]
        move[i] = -_model_slope(newton, r, size)
        for j in range(n_free):
            matrix[i, j] = newton.hessian[r, free[j]]
        # Where the model is flat, this sends the step to the edge of the box and not to NaN.
        matrix[i, i] += damping * (matrix[i, i] + 1.0 / (radius * newton.unit[r] ** 2))
    factor(matrix, newton.swaps, n_free)
    solve_factored(matrix, newton.swaps, move, n_free)
    length, blocker, edge = 1.0, -1, 0.0
    for i in range(n_free):
        if not math.isfinite(move[i]):
            return -1
        low, high = _room(newton, free[i], radius)
        target = high if move[i] > 0.0 else low
        if abs(target - newton.step[free[i]]) < length * abs(move[i]):
            length, blocker, edge = abs((target - newton.step[free[i]]) / move[i]), i, target
    for i in range(n_free):
        newton.step[free[i]] += length * move[i]
    if blocker >= 0:
        newton.step[free[blocker]] = edge
    return blocker


@inlined
def _minimise_model(newton: Newton, radius: float, damping: float, size: int) -> bool:
    """Hold each price that reaches a limit, and free those that pull away. False if it cycles."""
    fill(newton.step, 0.0)
    for r in range(size):
        newton.free[r] = r
    n_free = _release(newton, radius, 0, size)
    for _ in range(3 * len(newton.prices)):
        blocker = _advance(newton, radius, damping, n_free, size)
        if blocker >= 0:
            n_free -= 1
            newton.free[blocker], newton.free[n_free] = newton.free[n_free], newton.free[blocker]
            continue
        before, n_free = n_free, _release(newton, radius, n_free, size)
        if n_free == before:
            return True
    return False


@routine
def plan_step(newton: Newton, radius: float) -> float:
    """Minimise the model within the box and a trust radius; return the step's length."""
    assign(newton.origin, newton.prices)
    size = len(newton.prices)
    while size and newton.lower[size - 1] == newton.upper[size - 1]:
        size -= 1  # the last prices are often unused, and need no work
    for damping in _DAMPINGS:
        # Rounding can leave a singular Hessian indefinite. Then the step goes uphill or the active
        # set cycles, and more damping is needed.
        has_ended = _minimise_model(newton, radius, damping, size)
        if has_ended and dot(newton.gradient, newton.step) < 0.0:
            break
    length = 0.0
    for r in range(size):
        length = max(length, abs(newton.step[r]) / newton.unit[r])
    return length


@inlined
def take_step(newton: Newton, fraction: float) -> None:
    """Put the prices at this fraction of the planned step, measured from where it began."""
    for r in range(len(newton.prices)):
        price = newton.origin[r] + fraction * newton.step[r]
        newton.prices[r] = min(max(price, newton.lower[r]), newton.upper[r])
