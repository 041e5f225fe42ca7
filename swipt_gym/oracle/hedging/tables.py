"""The tables: each subcarrier's mean rate at some powers, with straight lines between them.

Their points are the columns of column generation. Each is a rate that some choice really earns.
The master works on the tables' concave envelopes, and pricing adds points where they are needed.
A `ranges` array is (2, N), with each subcarrier's lowest power and then its highest.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.packed import Allocations, named_terms
from swipt_gym.oracle.hedging.draws import Draws, good_rate
from swipt_gym.oracle.hedging.pricing import Query, price_subcarrier
from swipt_gym.oracle.linalg.interior import Segments
from swipt_gym.oracle.tolerances import CODE_MARGIN, SAME_POWER, SHORTEST_POWER_SEGMENT
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import inlined, kernel, routine
from swipt_gym.support.numerics import clip

# All of these are tuned, and affect only the speed and the plan.
_MOST_POINTS = 256  # a full table takes no more
# The first tables have evenly spaced points up to the power at which a good subcarrier is likely
# to be used. That is a multiple of equal power, or the power that gives a certain signal-to-noise
# ratio, whichever is more. Beyond it, each power is a constant ratio above the one before.
_EVEN_POINTS, _LIKELY_OF_EQUAL, _LIKELY_SNR, _RATIO = 12, 4, 16, 1.35
_SAMPLED_DRAWS = 8  # are enough to estimate a typical signal-to-noise ratio


class Tables(NamedTuple):
    x: Floats  # (N, _MOST_POINTS), rising from 0 to the peak
    rate: Floats
    size: Ints  # (N,): the points in use


class Pricing(NamedTuple):
    """What pricing all subcarriers has found."""

    surpluses: Floats  # (N,): a proven bound on each one's surplus
    table_error: float  # how far the tables' best surpluses were from those found, in all
    irs: Ints  # the best choice that was found for each
    an_shares: Floats
    assumed_h: Floats


@routine
def _insert(tables: Tables, n: int, x: float, rate: float) -> None:
    """Add a point in its place. If its power is there already, keep the higher rate."""
    at, size = 0, tables.size[n]
    while at < size and tables.x[n, at] < x * (1.0 - SAME_POWER):
        at += 1
    if at < size and tables.x[n, at] <= x * (1.0 + SAME_POWER):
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
            _insert(tables, n, x, good_rate(draws, n, x, scratch))


def first_tables(draws: Draws, cap: float) -> Tables:
    size, _, n_draws = draws.h.shape
    sample = draws.h[:, :, :: n_draws // _SAMPLED_DRAWS + 1]
    typical_snr = float(sample.mean(axis=2).max(axis=1).mean()) + 1e-300  # of the best IR; never 0
    even = min(cap, max(_LIKELY_OF_EQUAL / size, _LIKELY_SNR / typical_snr))
    growing = np.geomspace(even, cap, math.ceil(math.log(cap / even, _RATIO)) + 1)[1:]
    levels = np.append(even * np.arange(1, _EVEN_POINTS + 1) / _EVEN_POINTS, growing)
    tables = Tables(
        np.zeros((size, _MOST_POINTS)), np.zeros((size, _MOST_POINTS)), np.zeros(size, np.int64)
    )
    _fill_tables(draws, levels, tables)
    return tables


@inlined
def _best_in_table(tables: Tables, n: int, query: Query) -> tuple[float, float]:
    """The power in the range that has the best surplus by the table, and that surplus."""
    best_x, best = query.low, -math.inf
    for i in range(tables.size[n]):
        x = clip(tables.x[n, i], query.low, query.high)
        surplus = interpolated(tables, n, x) - query.price * x
        if surplus > best:
            best_x, best = x, surplus
    return best_x, best


@kernel
def price_all(
    draws: Draws, tables: Tables, ranges: Floats, prices: Floats, tolerance: float
) -> Pricing:
    """Price each subcarrier to within `tolerance`, and add its best power to its table."""
    size, surpluses, table_error = len(prices), np.empty(len(prices)), 0.0
    irs, an_shares, assumed_h = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for n in range(size):
        query = Query(ranges[0, n], ranges[1, n], prices[n], tolerance)
        likely_x, by_table = _best_in_table(tables, n, query)
        found = price_subcarrier(draws, n, query, likely_x)
        _insert(tables, n, found.x, found.choice.rate)
        surpluses[n] = found.bound
        table_error += abs(found.choice.rate - prices[n] * found.x - by_table)
        _, irs[n], an_shares[n], assumed_h[n] = found.choice
    return Pricing(surpluses, table_error, irs, an_shares, assumed_h)


def best_allocation_at(
    draws: Draws, tables: Tables, terms: Floats, x: Floats, precision: float
) -> Allocations:
    """Pricing a range that holds one power, at no price, finds its best IR, α and code."""
    best = price_all(draws, tables, np.array([x, x]), np.zeros_like(x), precision / len(x))
    limits, code_rate = named_terms(terms), None
    power = np.minimum(x * limits.budget, min(limits.peak, limits.budget))
    if not len(draws.b):
        data_snr = (1 - best.an_shares) * best.assumed_h * x
        code_rate = np.log2(1 + data_snr * (1 - CODE_MARGIN))[None]
    return Allocations(best.irs[None], power[None], best.an_shares[None], code_rate)


@kernel
def envelope_segments(tables: Tables, ranges: Floats) -> tuple[Segments, float]:
    """The concave envelope of each table over its range, and the summed rate at the low ends.

    It walks up each table, and merges a segment into the one before while it is at least as steep.
    """
    most = len(tables.size) + np.sum(tables.size)
    owner, length, slope = np.empty(most, np.int64), np.empty(most), np.empty(most)
    count, base = 0, 0.0
    for n in range(len(tables.size)):
        first, last_x, high = count, ranges[0, n], ranges[1, n]
        last_rate = interpolated(tables, n, last_x)
        base += last_rate
        for i in range(tables.size[n]):
            x = min(tables.x[n, i], high)
            if x > last_x + SHORTEST_POWER_SEGMENT * high:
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
    """How far each envelope lies over its table, at the powers `low` + `above`."""
    gaps, left = np.empty(len(low)), above.copy()
    for n in range(len(low)):
        gaps[n] = interpolated(tables, n, low[n]) - interpolated(tables, n, low[n] + above[n])
    for v, n in enumerate(envelopes.owner):
        run = min(envelopes.length[v], left[n])
        gaps[n], left[n] = gaps[n] + run * envelopes.slope[v], left[n] - run
    return gaps
