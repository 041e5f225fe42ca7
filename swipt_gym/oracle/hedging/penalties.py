"""The penalties in the master: what each column of `shortfalls.py` earns for its coverage u.

The master needs a concave function of u, as segments. With a linear harvester, minus the penalty is
one already. With a curve it is not, so the master takes its concave envelope over a range of u,
which lies above it. A node gives each such column a range, which the search may split.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.harvesting.envelopes import outer_points
from swipt_gym.model.harvesting.harvester import each_harvester, harvesters_of
from swipt_gym.oracle.hedging.shortfalls import Shortfalls, dual_terms
from swipt_gym.oracle.linalg.interior import Segments
from swipt_gym.oracle.tolerances import PENALTY_ROUNDING, SHORTEST_COVERAGE_SEGMENT
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import kernel

# The master's segments start at u = 0. Below a range's start they fall steeply, which keeps u in
# its range. That slope is this many penalty weights, plus twice the envelope's steepest.
_STEEP = 30.0
_HEADROOM = 1e-3  # a column's segments reach this much coverage beyond any that powers can give


class ColumnSegments(NamedTuple):
    segments: Segments  # the owner of column r is N + r
    base: float  # what all columns earn at no coverage


class LinearPenalties:
    """A column earns −w at u = 0, rises with the slope w to 0 at u = 1, and is flat beyond.

    The budget's column earns nothing, and its only segment ends at Σ x = 1.
    """

    def __init__(self, shortfalls: Shortfalls) -> None:
        self._coverage, self._weights = shortfalls.coverage, shortfalls.penalty_weights
        self._ends = self._coverage.max(axis=0)[:-1] + _HEADROOM
        self.highest = np.empty(0)  # the top of each range at the root; linear columns need none

    def enter(self, ranges: Floats) -> ColumnSegments:
        """Go to the node that has these ranges. The other methods then answer for that node."""
        size, columns = self._coverage.shape
        segments = Segments(
            owner=size + np.append(np.arange(columns), np.arange(columns - 1)),
            length=np.append(np.ones(columns), self._ends),
            slope=np.append(self._weights, np.zeros(columns - 1)),
        )
        return ColumnSegments(segments, -self._weights.sum())

    def dual_terms(self, column_prices: Floats) -> tuple[Floats, float]:
        """Each subcarrier's price of power, and what the columns add to the dual."""
        return dual_terms(self._coverage, self._weights, column_prices)

    def envelope_gaps(self, x: Floats) -> tuple[Floats, Floats]:
        """For each range: its coverage at x, and how far its envelope overstates its value."""
        return np.empty(0), np.empty(0)


@kernel
def _raise_to_hulls(points: Floats, values: Floats) -> None:
    """Make each row of rising points its upper concave hull, in place.

    A point below the hull becomes a copy of the corner before it, so the rows keep their length.
    """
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
    """A column earns v(u) = w·(min(1, ψ(u·unit_w)/demand) − 1), and the master its envelope."""

    def __init__(self, shortfalls: Shortfalls) -> None:
        super().__init__(shortfalls)
        n_ers = len(shortfalls.curves)
        harvesters = each_harvester(harvesters_of(shortfalls.curves.ravel(), n_ers), n_ers)
        self._ers = list(zip(harvesters, shortfalls.units_w, shortfalls.demands_w, strict=True))
        met = [harvester.input_for(demand) / unit for harvester, unit, demand in self._ers]
        self.highest = np.minimum(np.repeat(met, len(self._ends) // n_ers), self._ends)

    def _envelopes(self, ranges: Floats) -> tuple[Floats, Floats]:
        """The corners of each column's envelope, as u and v. Each is (columns, corners)."""
        parts, by_er = [], np.split(ranges, len(self._ers), axis=1)
        for (harvester, unit, demand), own in zip(self._ers, by_er, strict=True):
            inputs, outputs = outer_points(harvester, *(own * unit))
            parts.append(np.array([inputs / unit, outputs / demand]))
        most = max(part.shape[2] for part in parts)
        padded = [np.pad(p, [(0, 0), (0, 0), (0, most - p.shape[2])], "edge") for p in parts]
        points, fractions_met = np.concatenate(padded, axis=1)
        values = self._weights[:-1, None] * (fractions_met - 1)
        _raise_to_hulls(points, values)
        return points, values

    def enter(self, ranges: Floats) -> ColumnSegments:
        """Each column gets a steep segment up to its range, its envelope, and a flat one beyond."""
        self._points, self._values = points, values = self._envelopes(ranges)
        slopes = np.diff(values) / np.maximum(np.diff(points), SHORTEST_COVERAGE_SEGMENT)
        steep, zeros = _STEEP * self._weights[:-1] + 2 * slopes.max(axis=1), np.zeros(len(points))
        self._starts = np.column_stack([zeros, points])
        self._lengths = np.diff(np.column_stack([self._starts, self._ends + _HEADROOM]))
        self._slopes = np.column_stack([steep, slopes, zeros])
        self._bases = values[:, 0] - steep * points[:, 0]
        is_used = self._lengths > SHORTEST_COVERAGE_SEGMENT
        segments = Segments(  # with the budget's at the end
            owner=len(self._coverage) + np.append(np.nonzero(is_used)[0], len(points)),
            length=np.append(self._lengths[is_used], 1.0),
            slope=np.append(self._slopes[is_used], 0.0),
        )
        return ColumnSegments(segments, self._bases.sum())

    def dual_terms(self, column_prices: Floats) -> tuple[Floats, float]:
        """At any λ ≥ 0, a column adds max v(u) − λu, which lies at a corner of its envelope.

        The linear terms already hold −λ for it, so max v(u) + λ·(1 − u) is left to add.
        """
        prices, constant = dual_terms(self._coverage, self._weights + np.inf, column_prices)
        paid = column_prices[:-1, None].clip(0)
        surpluses = (self._values + paid * (1 - self._points)).max(axis=1)
        return prices, constant + surpluses.sum() + PENALTY_ROUNDING * self._weights.sum()

    def envelope_gaps(self, x: Floats) -> tuple[Floats, Floats]:
        covered = x @ self._coverage[:, :-1]
        filled = np.clip(covered[:, None] - self._starts, 0, self._lengths)
        by_envelope = self._bases + (filled * self._slopes).sum(axis=1)
        by_er = np.split(covered, len(self._ers))
        fractions_met = [
            np.minimum(harvester.output_w(own * unit) / demand, 1)
            for (harvester, unit, demand), own in zip(self._ers, by_er, strict=True)
        ]
        earned = self._weights[:-1] * (np.concatenate(fractions_met) - 1)
        return covered, (by_envelope - earned).clip(0)


def penalties_for(shortfalls: Shortfalls) -> LinearPenalties:
    return (CurvedPenalties if len(shortfalls.curves) else LinearPenalties)(shortfalls)
