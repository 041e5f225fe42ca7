"""The master problem of column generation, which is a linear programme in the powers x:

    max  Σ_n envelope of table n at x[n]  +  Σ_r what column r earns at u_r,    u = coverageᵀ·x.

Its powers are a proposal for a plan, and its prices one for a bound. Neither needs to be exact.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.hedging.penalties import penalties_for
from swipt_gym.oracle.hedging.shortfalls import Shortfalls
from swipt_gym.oracle.hedging.tables import Tables, envelope_gaps, envelope_segments
from swipt_gym.oracle.linalg.interior import CONVERGED, Segments, maximise_separable
from swipt_gym.oracle.linalg.low_rank import thin_factors
from swipt_gym.oracle.tolerances import INTERIOR_MARGIN
from swipt_gym.support.arrays import Floats
from swipt_gym.support.stopping import interruptibly


class MasterSolution(NamedTuple):
    value: float
    x: Floats  # (N,)
    column_prices: Floats  # λ for each column, and then −γ
    # The *variables* are the powers, and then the coverages of any columns with curves.
    variables: Floats
    envelope_gaps: Floats  # how far each variable's envelope overstates what it earns
    is_converged: bool


class Master:
    """`power_cost` is that of the whole budget."""

    def __init__(self, tables: Tables, shortfalls: Shortfalls, power_cost: float = 0.0) -> None:
        self._tables, self._coverage, self._power_cost = tables, shortfalls.coverage, power_cost
        self.factors, self.penalties = thin_factors(self._coverage), penalties_for(shortfalls)

    def enter(self, ranges: Floats) -> None:
        """Go to a node. `ranges` is (2, variables), with their lowest values and their highest."""
        size = len(self._coverage)
        self.power_ranges = np.ascontiguousarray(ranges[:, :size])
        self._columns = self.penalties.enter(ranges[:, size:])

    def solve(self, tolerance: float, extra_prices: Floats | None = None) -> MasterSolution:
        """Solve the node's programme on the tables as they now are, to this absolute gap.

        The programme's own variables are the powers above their ranges' low ends. With
        `extra_prices`, each subcarrier pays that much more for those.
        """
        rates, base_rate = envelope_segments(self._tables, self.power_ranges)
        paid = self._power_cost + (0.0 if extra_prices is None else extra_prices[rates.owner])
        pairs = zip(rates._replace(slope=rates.slope - paid), self._columns.segments, strict=True)
        segments, low = Segments._make(map(np.concatenate, pairs)), self.power_ranges[0]
        if low.sum() > 1.0 - INTERIOR_MARGIN:
            low = low * ((1.0 - INTERIOR_MARGIN) / low.sum())
        covered_at_low, spare = np.einsum("n,nr->r", low, self._coverage), 1.0 - low.sum()
        stop, above, column_prices, value = interruptibly(
            partial(maximise_separable, self.factors, segments, covered_at_low, spare, tolerance)
        )
        x, rate_gaps = low + above, envelope_gaps(self._tables, rates, self.power_ranges[0], above)
        covered, penalty_gaps = self.penalties.envelope_gaps(x)
        return MasterSolution(
            value=base_rate + value + self._columns.base - self._power_cost * low.sum(),
            x=x,
            column_prices=column_prices,
            variables=np.append(x, covered),
            envelope_gaps=np.append(rate_gaps, penalty_gaps),
            is_converged=stop == CONVERGED,
        )
