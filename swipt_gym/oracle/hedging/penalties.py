"""The draws' penalties in the planner's relaxation: exact if linear, and else by their envelopes.

A node gives each non-linear column a range of coverage, which the search may split.
"""

import numpy as np

from swipt_gym.model.harvesting.envelopes import outer_points
from swipt_gym.model.harvesting.harvester import each_harvester, harvesters_of
from swipt_gym.oracle.hedging.shortfalls import Shortfalls, dual_terms
from swipt_gym.oracle.linalg.interior import Segments
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import kernel

_STEEP = 30.0  # times a column's stake and first slope: keeps its coverage above its range's start
_SHORTEST = 1e-9  # of a segment


class LinearPenalties:
    """Each coverage earns its stake up to 1, and nothing beyond. The budget ends at 1."""

    def __init__(self, shortfalls: Shortfalls) -> None:
        self._coverage, self._stakes = shortfalls.coverage, shortfalls.stakes
        self._ends = self._coverage.max(axis=0)[:-1] + 1e-3
        self.highest = np.empty(0)  # of the ranges

    def enter(self, ranges: Floats) -> tuple[Segments, float]:
        """Go to a node. Returns what the coverages earn there, and the value at no coverage."""
        size, columns = self._coverage.shape
        owner = size + np.append(np.arange(columns), np.arange(columns - 1))
        length, slope = (
            np.append(np.ones(columns), self._ends),
            np.append(self._stakes, 0 * self._ends),
        )
        return Segments(owner, length, slope), -self._stakes.sum()

    def dual_terms(self, row_prices: Floats) -> tuple[Floats, float]:
        return dual_terms(self._coverage, self._stakes, row_prices)

    def envelope_gaps(self, x: Floats) -> tuple[Floats, Floats]:
        """For each range: the coverage, and what the relaxation promises beyond what it earns."""
        return self.highest, self.highest


@kernel
def _raise_to_hulls(points: Floats, values: Floats) -> None:
    """In place, for each row of rising points."""
    hull = np.empty(points.shape[1], np.int64)
    for row in range(len(points)):
        x, y, size = points[row], values[row], 0
        for i in range(len(x)):
            while size > 1:
                a, b = hull[size - 2], hull[size - 1]
                if (y[b] - y[a]) * (x[i] - x[a]) > (y[i] - y[a]) * (x[b] - x[a]):
                    break
                size -= 1
            hull[size], size = i, size + 1
        for k in range(1, size):
            for i in range(hull[k - 1] + 1, hull[k]):
                x[i], y[i] = x[hull[k - 1]], y[hull[k - 1]]


class CurvedPenalties(LinearPenalties):
    def __init__(self, shortfalls: Shortfalls) -> None:
        super().__init__(shortfalls)
        count = len(shortfalls.curves)
        harvesters = each_harvester(harvesters_of(shortfalls.curves.ravel(), count), count)
        self._ers = list(zip(harvesters, shortfalls.units_w, shortfalls.demands_w, strict=True))
        met = [harvester.input_for(demand) / unit for harvester, unit, demand in self._ers]
        self.highest = np.minimum(np.repeat(met, len(self._ends) // count), self._ends)

    def enter(self, ranges: Floats) -> tuple[Segments, float]:
        parts = []
        for (harvester, unit, demand), own in zip(
            self._ers, np.split(ranges, len(self._ers), 1), strict=True
        ):
            inputs, outputs = outer_points(harvester, *(own * unit))
            parts.append(np.array([inputs / unit, outputs / demand]))
        most, stakes = max(part.shape[2] for part in parts), self._stakes[:-1, None]
        padded = [
            np.pad(part, [(0, 0), (0, 0), (0, most - part.shape[2])], "edge") for part in parts
        ]
        points, shares = np.concatenate(padded, axis=1)
        self._points, self._values = points, stakes * (shares - 1)
        _raise_to_hulls(self._points, self._values)
        slopes = np.diff(self._values) / np.maximum(np.diff(points), _SHORTEST)
        steep = _STEEP * stakes + 2 * slopes.max(axis=1, keepdims=True)
        self._starts = np.column_stack([0 * stakes, points])
        self._lengths = np.diff(np.column_stack([self._starts, self._ends + 1e-3]))
        self._slopes = np.column_stack([steep, slopes, 0 * stakes])
        self._bases = self._values[:, 0] - steep[:, 0] * points[:, 0]
        is_used, size = self._lengths > _SHORTEST, len(self._coverage)
        segments = Segments(
            size + np.append(np.nonzero(is_used)[0], len(points)),
            np.append(self._lengths[is_used], 1.0),
            np.append(self._slopes[is_used], 0.0),
        )
        return segments, self._bases.sum()

    def dual_terms(self, row_prices: Floats) -> tuple[Floats, float]:
        prices, constant = dual_terms(self._coverage, self._stakes + np.inf, row_prices)
        paid = row_prices[:-1, None].clip(0)
        credits = (self._values + paid * (1 - self._points)).max(axis=1)
        return prices, constant + credits.sum() + 1e-12 * self._stakes.sum()

    def envelope_gaps(self, x: Floats) -> tuple[Floats, Floats]:
        covered = x @ self._coverage[:, :-1]
        filled = np.clip(covered[:, None] - self._starts, 0, self._lengths)
        shares = [
            np.minimum(harvester.output_w(own * unit) / demand, 1)
            for (harvester, unit, demand), own in zip(
                self._ers, np.split(covered, len(self._ers)), strict=True
            )
        ]
        earned = self._stakes[:-1] * (np.concatenate(shares) - 1)
        return covered, (self._bases + (filled * self._slopes).sum(axis=1) - earned).clip(0)


def penalties_for(shortfalls: Shortfalls) -> LinearPenalties:
    return (CurvedPenalties if len(shortfalls.curves) else LinearPenalties)(shortfalls)
