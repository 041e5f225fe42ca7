"""Narrows the ranges of the columns' coverages, so that their envelopes lie nearer to the curves.

Over the whole range from 0 to 1, the envelope of a convex harvester is a chord, which may halve the
penalty of a draw that just misses its demand. Two facts limit the coverages of the best plan.

- More power never lowers the reward, so some best plan spends all that it can: Σ x = X. That alone
  limits each column's coverage, u = a·x.
- That plan earns at least the reward z of the best one so far. With any prices μ of the master,
  and their constant c, it therefore has z ≤ c + Σ_n (f_n(x_n) − μ_n·x_n). Take θ·u from both
  sides, add ν·(X − Σ x), which is 0, and let each subcarrier maximise its own term:

      θ·u ≥ z − c − ν·X − Σ_n s_n(μ_n + θ·a_n + ν),    where    s_n(m) = max_x f_n(x) − m·x.

This holds for any θ and ν. It is a lower limit on u if θ > 0, and an upper one if θ < 0. It is
known as optimality-based bound tightening. Narrower ranges give a lower bound and better prices,
and those narrow the ranges again.
"""

import numpy as np

from swipt_gym.oracle.hedging.draws import Draws
from swipt_gym.oracle.hedging.master import Master, MasterSolution
from swipt_gym.oracle.hedging.shortfalls import Shortfalls
from swipt_gym.oracle.hedging.tables import Tables, envelope_segments, price_all
from swipt_gym.oracle.tolerances import RANGE_MARGIN
from swipt_gym.support.arrays import Floats

# All of these are tuned. Any values give true ranges.
_N_PRICES = 6  # at which s is proven
_LEAST_PART_OF_GAP = 0.05  # an ER whose envelope gaps are a smaller part of the gap is left alone
# The best θ is about the gap over the distance that u can move. The master is solved with θ at each
# of these multiples of the gap, and its prices are used with θ at each of those multiples of that.
_THETAS_PER_GAP, _THETA_FACTORS = (1.5, 4.0, 9.0), (0.7, 1.3)
_PRECISION = 0.02  # of the gap, to which s and the master are solved


class _Surpluses:
    """A proven bound on each subcarrier's s(m), at any price m.

    Pricing proves it at a few prices. s is convex, so it lies below the chords between them. Above
    the highest of them it does not rise, and below the lowest its slope is at most the peak power.
    """

    def __init__(self, draws: Draws, tables: Tables, cap: float, tolerance: float) -> None:
        size, self._cap = len(tables.size), cap
        ranges = np.array([np.zeros(size), np.full(size, cap)])
        # s bends at the slopes of its table's envelope, so its prices are spaced as those are.
        envelopes, spacing = envelope_segments(tables, ranges)[0], np.linspace(0, 1, _N_PRICES)
        slopes = np.split(envelopes.slope, np.searchsorted(envelopes.owner, np.arange(1, size)))
        self._prices = np.array([np.quantile(own, spacing) for own in slopes])
        proven = [
            price_all(draws, tables, ranges, prices, tolerance / size).surpluses
            for prices in self._prices.T.copy()
        ]
        self._values = np.column_stack(proven)

    def summed(self, prices: Floats) -> Floats:
        """Σ_n s_n(prices[n]), for each column of prices."""
        result = self._cap * np.maximum(self._prices[:, :1] - prices, 0.0).sum(axis=0)
        for asked, known, values in zip(prices, self._prices, self._values, strict=True):
            result += np.interp(asked, known, values)
        return result


def reachable_ranges(shortfalls: Shortfalls, cap: float) -> Floats:
    """The coverages if the budget fills a column's worst subcarriers, and if it fills its best."""
    rising = np.sort(shortfalls.coverage[:, :-1], axis=0)
    powers = np.clip(1.0 - cap * np.arange(len(rising)), 0.0, cap)
    lowest, highest = (
        np.einsum("n,nr->r", powers, rising),
        np.einsum("n,nr->r", powers[::-1], rising),
    )
    return np.array([lowest * (1.0 - RANGE_MARGIN), highest * (1.0 + RANGE_MARGIN)])


class Tightener:
    """Applies the inequality at the top of this file. `master` must have entered the root."""

    def __init__(
        self, draws: Draws, tables: Tables, shortfalls: Shortfalls, master: Master, gap: float
    ) -> None:
        self._coverage, self._n_ers = shortfalls.coverage[:, :-1], len(shortfalls.curves)
        self._master, peaks = master, master.power_ranges[1]
        self._spent = min(1.0, float(peaks.sum()))
        self._surpluses = _Surpluses(draws, tables, float(peaks[0]), _PRECISION * gap)

    def narrowed(self, ranges: Floats, solved: MasterSolution, reward: float, gap: float) -> Floats:
        """The columns' ranges, (2, columns), narrowed to hold only plans that earn `reward`."""
        (low, high), size = ranges.copy(), len(self._coverage)
        envelope_gaps, covered = solved.envelope_gaps[size:], solved.variables[size:]
        for columns in np.split(np.arange(len(low)), self._n_ers):
            own_gaps = envelope_gaps[columns]
            if not own_gaps.sum() > _LEAST_PART_OF_GAP * gap:
                continue
            coverage = self._coverage[:, columns]
            typical = np.einsum("nr,r->n", coverage, own_gaps / own_gaps.sum())
            for multiple in _THETAS_PER_GAP:
                limits = self._limits(coverage, typical, multiple * gap, reward, gap)
                low[columns] = np.maximum(low[columns], limits.max(axis=0))
                # An upper limit helps only if it lies below the coverage that meets the demand.
                if np.median(covered[columns]) < 1.0:
                    limits = self._limits(coverage, typical, -multiple * gap, reward, gap)
                    high[columns] = np.minimum(high[columns], limits.min(axis=0))
        return np.array([np.minimum(low, high), high.clip(0.0)])

    def _limits(
        self, coverage: Floats, typical: Floats, theta: float, reward: float, gap: float
    ) -> Floats:
        """Limits on some columns of one ER, with a row for each θ near this one.

        The best prices would be the master's, if it had to pay θ for that column's coverage. One
        `typical` column stands in for all. ν then makes up for the mean difference in price.
        """
        tilted = self._master.solve(_PRECISION * gap, extra_prices=theta * typical)
        prices, constant = self._master.penalties.dual_terms(tilted.column_prices)
        weights, limits = (tilted.x + 1e-300) / (tilted.x + 1e-300).sum(), []
        for own_theta in theta * np.array(_THETA_FACTORS):
            paid = own_theta * coverage
            nu = theta * (weights @ typical) - np.einsum("n,nr->r", weights, paid)
            surplus = self._surpluses.summed(prices[:, None] + paid + nu)
            magnitude = abs(constant) + np.abs(prices).max() + np.abs(paid).max(axis=0)
            margin = RANGE_MARGIN * (magnitude + np.abs(nu) + np.abs(surplus))
            limits.append((reward - constant - nu * self._spent - surplus - margin) / own_theta)
        return np.array(limits)
