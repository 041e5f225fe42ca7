"""A harvester's curve ψ, from the power that arrives to the power that is harvested, in kernels.

A packed curve is its number of points and then each point's input and output, from (0, 0) on. With
no points it is logistic, and its three parameters follow. Zeros may pad it.
"""

import math

import numpy as np

from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import inlined, kernel, routine

SATURATED = 40.0  # steepness·(r − midpoint) beyond which a logistic curve is flat in float64
# A bound reads a curve at this multiple of the received power. Reading it a rounding error too low
# would miss much of the output on a steep curve, and make the bound false.
ROUNDED_UP = 1.0 + 1e-14


def packed_logistic(max_w: float, steepness_per_w: float, midpoint_w: float) -> Floats:
    return np.array([0.0, max_w, steepness_per_w, midpoint_w])


def packed_table(input_w: Floats, output_w: Floats) -> Floats:
    return np.concatenate([[len(input_w) + 1, 0, 0], np.column_stack([input_w, output_w]).ravel()])


def packed_tables(input_w: Floats, output_w: Floats) -> Floats:
    """A table along each last axis, whose points already start at (0, 0)."""
    points = np.stack([input_w, output_w], axis=-1).reshape(*input_w.shape[:-1], -1)
    return np.insert(points, 0, input_w.shape[-1], axis=-1)


@inlined
def n_points(curve: Floats) -> int:
    return int(curve[0])


def packed_length(curve: Floats) -> int:
    return 1 + (2 * n_points(curve) or 3)


@inlined
def point_of(curve: Floats, index: int) -> tuple[float, float]:
    return curve[1 + 2 * index], curve[2 + 2 * index]


@inlined
def logistic_parameters(curve: Floats) -> tuple[float, float, float]:
    return curve[1], curve[2], curve[3]


@routine
def output_at(curve: Floats, received: float) -> float:
    if not n_points(curve):  # M·(s(a(r − b)) − s(−ab))/(1 − s(−ab)), with no difference to cancel
        most, steepness, midpoint = logistic_parameters(curve)
        below = math.exp(min(steepness * (midpoint - received), 700.0))
        return -most * math.expm1(-steepness * received) / (1.0 + below)
    for index in range(1, n_points(curve)):
        (start, before), (end, after) = point_of(curve, index - 1), point_of(curve, index)
        if received < end:
            return before + (after - before) * ((received - start) / (end - start))
    return point_of(curve, n_points(curve) - 1)[1]


@routine
def input_at(curve: Floats, output: float) -> float:
    """The least input that gives this output, or inf."""
    if output <= 0.0:
        return 0.0
    if not n_points(curve):
        most, steepness, midpoint = logistic_parameters(curve)
        if output >= most:
            return math.inf
        odds = math.log(output / most) + steepness * midpoint
        rise = max(odds, 0.0) + math.log1p(math.exp(-abs(odds)))
        return (rise - math.log1p(-output / most)) / steepness
    for index in range(1, n_points(curve)):
        (start, before), (end, after) = point_of(curve, index - 1), point_of(curve, index)
        if output <= after:
            return start + (end - start) * ((output - before) / (after - before))
    return math.inf


@kernel
def apply_curve(curve: Floats, values: Floats, is_inverse: bool) -> None:
    """In place."""
    for i in range(len(values)):
        values[i] = input_at(curve, values[i]) if is_inverse else output_at(curve, values[i])
