"""The duals of an episode's slots, if each pays a mean rate over draws and a toll on its powers.

At the prices γ and λ, subcarrier n pays μ = γ + toll − Σ λ·coverage for the whole budget, and

    the slot's dual = Σ_n max_x (mean rate(x) − μ·x) + γ − Σ λ.

Newton's method works on the points of the first tables. `proven` then bounds the true maxima.
"""

from collections.abc import Sequence

import numpy as np

from swipt_gym.oracle.episodes.slot_duals import SoftDuals
from swipt_gym.oracle.hedging.draws import Draws
from swipt_gym.oracle.hedging.tables import Tables, price_all
from swipt_gym.support.arrays import Floats


class TableDuals:
    """`coverages` are (T, K2, N), and `tolls` (T, N)."""

    def __init__(self, tables: Sequence[Tables], coverages: Floats, tolls: Floats) -> None:
        self._tables, self._tolls = tables, tolls
        # How each price moves μ, and so also how the powers move the dual's gradient.
        self._uses = np.concatenate([np.ones_like(tolls)[:, None], -coverages], axis=1)
        self._limits = np.append(1.0, -np.ones(coverages.shape[1]))
        most = max(one.size.max() for one in tables)
        self._x = np.array([one.x[:, :most].T for one in tables])  # (T, points, N)
        self._rates = np.array([one.rate[:, :most].T for one in tables])
        self.first_prices = np.max(self._rates / (self._x + 1e-200), axis=1).mean(axis=1)

    def _power_prices(self, prices: Floats) -> Floats:
        return np.asarray(self._tolls + np.einsum("tp,tpn->tn", prices, self._uses))

    def at(self, prices: Floats, temperature: float) -> SoftDuals:
        surpluses = self._rates - self._power_prices(prices)[:, None] * self._x
        best = surpluses.max(axis=1)
        losses = best[:, None] - surpluses
        odds = np.exp(-np.minimum(losses / temperature, 100.0))
        total = odds.sum(axis=1)
        odds /= total[:, None]
        x = np.sum(odds * self._x, axis=1)
        variances = np.sum(odds * (self._x - x[:, None]) ** 2, axis=1)
        bound = best.sum(axis=1) + prices @ self._limits
        return SoftDuals(
            bound=bound,
            smooth=bound + temperature * np.log(total).sum(axis=1),
            spread=np.sum(odds * losses, axis=(1, 2)),
            gradient=self._limits - np.einsum("tpn,tn->tp", self._uses, x),
            hessian=(self._uses * variances[:, None] / temperature) @ self._uses.mT,
        )

    def proven(self, t: int, draws: Draws, prices: Floats, tolerance: float) -> float:
        """How far slot t's true dual may lie above that of its tables, found to `tolerance`."""
        power_prices, tables = self._power_prices(prices)[t], self._tables[t]
        ranges = np.outer((0.0, self._x[t].max()), np.ones(len(power_prices)))
        pricing = price_all(draws, tables, ranges, power_prices, tolerance / len(power_prices))
        by_tables = np.max(self._rates[t] - power_prices * self._x[t], axis=0)
        return float(np.sum(pricing.surpluses - by_tables))
