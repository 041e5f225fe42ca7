"""Minimises the dual of a box by Newton's method, and says where its bound promises too much."""

import math
from typing import Any

import numpy as np

from swipt_gym.oracle.linalg.newton import plan_step, take_step
from swipt_gym.oracle.relaxation.pieces import response_of
from swipt_gym.oracle.splitting.dual import (
    Box,
    Cell,
    Dual,
    Values,
    evaluate,
    lane_at,
    make_dual,
    needed_per_input,
)
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import allocating, kernel, routine
from swipt_gym.support.numerics import LN2, assign, clip, dot, fill
from swipt_gym.support.stopping import Control, keep_going

# A node's figures. The first are for its relaxation, which then writes them all.
TEMPERATURE, RADIUS, BOUND, UNCERTAINTY, EVALUATIONS, SUBCARRIER, POWER, POWER_GAP = range(8)
N_FIGURES = 8
# What it writes for each receiver: its z, y and worth, and about what a cut at that z would gain.
LOSS, INPUT, WORTH, LOSS_GAP = range(4)

# All of these are tuned.
_MOST_STEPS, _MOST_TRIALS, _COOLING = 100, 12, 5.0
_GAP_FRACTION = 0.3  # of its height above the cutoff, to which a bound is found
_LEAST_PRICE_STEP = 0.05  # no λ falls below this fraction of itself in a step, as q(0) is infinite


@routine
def _evaluate(cell: Cell, box: Box, dual: Dual, figures: Floats, proving: Floats) -> Values:
    values = evaluate(cell, box, dual, figures[TEMPERATURE])
    figures[EVALUATIONS] += 1
    if values.bound < figures[BOUND]:
        figures[BOUND] = values.bound
        assign(proving, dual.newton.prices)
    return values


@allocating
def _find_loss_gaps(cell: Cell, box: Box, dual: Dual, found: Floats) -> None:
    """A chord lies above a convex function by about (z − low)·(high − z)·(the rise in slope)/width.

    The slopes come from the corners' soft choices, with half of each power taken for data.
    """
    lanes, count = dual.lanes, len(cell.weights)
    slopes, seen = np.zeros((2, count)), np.zeros((2, count))
    for corner, weight in enumerate(dual.corner_weights):
        for k in range(count if weight else 0):
            seen[corner >> max(lanes.bit[k], 0) & 1, k] += weight
        for n in range(len(dual.power_prices) if weight else 0):
            best = lane_at(lanes, lanes.start[n], corner)
            for pair in range(lanes.start[n] + 1, lanes.start[n + 1]):
                lane = lane_at(lanes, pair, corner)
                best = lane if lanes.surplus[lane] > lanes.surplus[best] else best
            k, end = lanes.receiver[best // 2], best % 2
            snr = 0.5 * cell.h[k, n] * found[k, end] * lanes.x[best]
            slopes[end, k] += weight * cell.weights[k] * snr / (1.0 + snr) / LN2
    for k in range(count):
        (z, y, worth, needed), low, high = dual.harvesters[k], box.losses[0, k], box.losses[1, k]
        rise = abs(slopes[0, k] / (seen[0, k] + 1e-300) - slopes[1, k] / (seen[1, k] + 1e-300))
        gap = (z - low) * (high - z) / (high - low) * rise * (seen[0, k] > 0 and seen[1, k] > 0)
        # The harvester may also mix a low z that misses its demand with a high one that meets it.
        price, at_z = dual.newton.prices[1 + k], -math.inf
        for point in box.points[k]:
            at_z = max(at_z, point[1] - price * point[0] * needed_per_input(z, cell.antenna_share))
        gap += max(worth - price * needed - at_z, 0.0)
        found[k, LOSS], found[k, INPUT], found[k, WORTH], found[k, LOSS_GAP] = z, y, worth, gap


@routine
def _find_power_gap(dual: Dual, temperature: float, figures: Floats) -> None:
    """The subcarrier whose soft choice mixes the most different powers, at the likeliest corner."""
    lanes, corner, figures[POWER_GAP] = dual.lanes, dual.corner_weights.argmax(), 0.0
    for n in range(len(dual.power_prices)):
        top, mean = -math.inf, dual.x[corner, n]
        for pair in range(lanes.start[n], lanes.start[n + 1]):
            top = max(top, lanes.smooth[lane_at(lanes, pair, corner)])
        weight = spread = 0.0
        for pair in range(lanes.start[n], lanes.start[n + 1]):
            lane = lane_at(lanes, pair, corner)
            odds = math.exp((lanes.smooth[lane] - top) / temperature)
            for depth in range(dual.pieces.size[lane]):
                response = response_of(dual.pieces, lane, depth)
                weight += odds * response.probability
                spread += odds * response.probability * (response.x - mean) ** 2
        # About the rate that a power of this spread loses, where that rate is like a logarithm.
        gap = (
            abs(dual.newton.prices[0] + 1.0)
            * spread
            / weight
            / (mean + math.sqrt(spread / weight) + 1e-300)
        )
        if gap > figures[POWER_GAP]:
            figures[SUBCARRIER], figures[POWER], figures[POWER_GAP] = n, mean, gap


@kernel
def relax(
    cell_arrays: Any,
    box_arrays: Any,
    outputs: Any,
    cutoff: float,
    precision: float,
    control: Control,
) -> None:
    """Lower the bound until it is at most `cutoff`, or near the dual's minimum.

    `outputs` are the prices to start from and end with, those that prove the bound, the figures,
    and what is found of each receiver. `precision` is how near is always near enough.
    """
    cell, box, (prices, proving, figures, found) = Cell(*cell_arrays), Box(*box_arrays), outputs
    dual, count = make_dual(cell, box), len(cell.weights)
    newton = dual.newton
    fill(newton.unit, 1.0)
    fill(newton.upper, math.inf)
    assign(newton.prices, prices)
    for k in range(count):
        if dual.lanes.bit[k] < 0:  # it wins no subcarrier, so only its harvester has a say
            newton.upper[1 + count + k] = newton.prices[1 + count + k] = 0.0
    values = _evaluate(cell, box, dual, figures, proving)
    for _ in range(_MOST_STEPS):
        if figures[BOUND] <= cutoff or not keep_going(control, dual.x.size + 4 * len(dual.lanes.x)):
            return
        for r in range(1, 1 + count):
            newton.lower[r] = max(_LEAST_PRICE_STEP * newton.prices[r], 1e-9 * precision)
        length = plan_step(newton, figures[RADIUS])
        slope = dot(newton.gradient, newton.step)
        figures[UNCERTAINTY] = values.given_away - slope
        is_centred = -slope <= figures[TEMPERATURE] * (
            1.0 if length < 0.99 * figures[RADIUS] else 1e-3
        )
        if is_centred and figures[UNCERTAINTY] <= max(
            precision, _GAP_FRACTION * (figures[BOUND] - cutoff)
        ):
            break
        if is_centred:
            figures[TEMPERATURE] /= _COOLING
            values = _evaluate(cell, box, dual, figures, proving)
            continue
        start, fraction = values.smooth, 1.0
        for _trial in range(_MOST_TRIALS):
            take_step(newton, fraction)
            values = _evaluate(cell, box, dual, figures, proving)
            end_slope, rise = dot(newton.gradient, newton.step), values.smooth - start
            if end_slope <= 0.0 or rise <= 0.1 * fraction * slope or figures[BOUND] <= cutoff:
                break
            meeting = (fraction * end_slope - rise) / (end_slope - slope)  # of the two tangents
            fraction = (
                clip(meeting, 0.02 * fraction, 0.8 * fraction) if meeting > 0.0 else fraction / 4
            )
        if fraction < 1.0:
            figures[RADIUS] = max(2.0 * fraction * length, 0.1 * figures[RADIUS])
        elif length > 0.5 * figures[RADIUS]:
            figures[RADIUS] *= 4.0
    assign(prices, newton.prices)
    for k in range(count):
        found[k, 0], found[k, 1] = math.exp(-box.losses[0, k]), math.exp(-box.losses[1, k])
    _find_loss_gaps(cell, box, dual, found)
    _find_power_gap(dual, cell.softness * figures[TEMPERATURE], figures)
