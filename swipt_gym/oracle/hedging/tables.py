"""Each subcarrier's mean rate at some powers, and straight lines between them."""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.hedging.draws import Draws, best_fixed_code, good_matched_choice
from swipt_gym.oracle.hedging.pricing import price_subcarrier
from swipt_gym.oracle.linalg.interior import Segments
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import inlined, kernel, routine
from swipt_gym.support.numerics import clip

_MOST_POINTS = 256
_EVEN_POINTS = 12
_RATIO = 1.35  # between the powers that follow the even ones


class Tables(NamedTuple):
    x: Floats  # (N, points), rising
    rate: Floats
    size: Ints  # (N,)


@routine
def _insert(tables: Tables, n: int, x: float, rate: float) -> None:
    at, size = 0, tables.size[n]
    while at < size and tables.x[n, at] < x * (1.0 - 1e-9):
        at += 1
    if at < size and tables.x[n, at] <= x * (1.0 + 1e-9):
        tables.rate[n, at] = max(tables.rate[n, at], rate)
    elif size < _MOST_POINTS:
        for i in range(size, at, -1):
            tables.x[n, i], tables.rate[n, i] = tables.x[n, i - 1], tables.rate[n, i - 1]
        tables.x[n, at], tables.rate[n, at], tables.size[n] = x, rate, size + 1


@inlined
def interpolated(tables: Tables, n: int, x: float) -> float:
    below, above = 0, tables.size[n] - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if tables.x[n, middle] <= x else (below, middle)
    part = (x - tables.x[n, below]) / (tables.x[n, above] - tables.x[n, below])
    return float(tables.rate[n, below] + part * (tables.rate[n, above] - tables.rate[n, below]))


@kernel
def _fill_tables(draws: Draws, levels: Floats, tables: Tables) -> None:
    scratch = np.empty(draws.h.shape[2])
    for n in range(len(tables.size)):
        _insert(tables, n, 0.0, 0.0)
        for x in levels:
            if len(draws.b):
                _insert(tables, n, x, good_matched_choice(draws, n, x).rate)
            else:
                _insert(tables, n, x, best_fixed_code(draws, n, x, scratch).rate)


def first_tables(draws: Draws, cap: float) -> Tables:
    """Even steps up to the power at which a good subcarrier is used, and growing ones beyond."""
    size = len(draws.h)
    typical_snr = float(draws.h[:, :, :: draws.h.shape[2] // 8 + 1].mean(axis=2).max(axis=1).mean())
    even = min(cap, max(4 / size, 16 / (typical_snr + 1e-300)))
    growing = np.geomspace(even, cap, math.ceil(math.log(cap / even, _RATIO)) + 1)[1:]
    levels = np.append(even * np.arange(1, _EVEN_POINTS + 1) / _EVEN_POINTS, growing)
    tables = Tables(
        np.zeros((size, _MOST_POINTS)), np.zeros((size, _MOST_POINTS)), np.zeros(size, np.int64)
    )
    _fill_tables(draws, levels, tables)
    return tables


@kernel
def price_all(
    draws: Draws, tables: Tables, ranges: Floats, prices: Floats, tolerance: float
) -> tuple[float, float, Floats]:
    """Bound the summed surplus, and add each best power to the tables.

    Also returns how much more surplus those have than the tables had, and the best choices, as
    rows of (IR, α, assumed h).
    """
    bound, gain, choices = 0.0, 0.0, np.empty((len(prices), 3))
    for n in range(len(prices)):
        low, high, start, most = ranges[0, n], ranges[1, n], ranges[0, n], -math.inf
        for i in range(tables.size[n]):
            x = clip(tables.x[n, i], low, high)
            if interpolated(tables, n, x) - prices[n] * x > most:
                start, most = x, interpolated(tables, n, x) - prices[n] * x
        found = price_subcarrier(draws, n, (low, high, prices[n], tolerance), start)
        _insert(tables, n, found.x, found.choice.rate)
        bound += found.bound
        gain += abs(found.choice.rate - prices[n] * found.x - most)
        choices[n, 0], choices[n, 1], choices[n, 2] = found.choice[1:]
    return bound, gain, choices


@kernel
def envelope_segments(tables: Tables, ranges: Floats) -> tuple[Segments, float]:
    """The concave envelope of each table over its range, and the summed rate at the low ends."""
    most = len(tables.size) + np.sum(tables.size)
    owner, length, slope = np.empty(most, np.int64), np.empty(most), np.empty(most)
    count, base = 0, 0.0
    for n in range(len(tables.size)):
        first, last_x, high = count, ranges[0, n], ranges[1, n]
        last_rate = interpolated(tables, n, last_x)
        base += last_rate
        for i in range(tables.size[n]):
            x = min(tables.x[n, i], high)
            if x > last_x + 1e-12 * high:
                rate = interpolated(tables, n, x)
                run, rise = x - last_x, rate - last_rate
                while count > first and slope[count - 1] * run <= rise:
                    count -= 1
                    run, rise = run + length[count], rise + slope[count] * length[count]
                owner[count], length[count], slope[count] = n, run, rise / run
                count, last_x, last_rate = count + 1, x, rate
    return Segments(owner[:count], length[:count], slope[:count]), base


@kernel
def envelope_gaps(tables: Tables, envelopes: Segments, low: Floats, above: Floats) -> Floats:
    """How far each envelope lies over its table, at powers that are `above` the low ends."""
    gaps, left = np.empty(len(low)), above.copy()
    for n in range(len(low)):
        gaps[n] = interpolated(tables, n, low[n]) - interpolated(tables, n, low[n] + above[n])
    for v, n in enumerate(envelopes.owner):
        run = min(envelopes.length[v], left[n])
        gaps[n], left[n] = gaps[n] + run * envelopes.slope[v], left[n] - run
    return gaps
