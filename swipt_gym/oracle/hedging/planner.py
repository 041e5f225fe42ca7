"""The search for the hedged plan: relax, round and improve, and branch while that is cheap."""

import heapq
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from swipt_gym.model.allocation import LIMIT_TOLERANCE
from swipt_gym.model.packed import REWARD, Allocations, Slots, named_terms
from swipt_gym.model.scoring import scores_of
from swipt_gym.oracle.hedging.draws import scale_draws
from swipt_gym.oracle.hedging.exchange import exchange_power
from swipt_gym.oracle.hedging.penalties import penalties_for
from swipt_gym.oracle.hedging.shortfalls import scale_shortfalls
from swipt_gym.oracle.hedging.tables import (
    envelope_gaps,
    envelope_segments,
    first_tables,
    price_all,
)
from swipt_gym.oracle.linalg.interior import CONVERGED, Segments, maximise_separable
from swipt_gym.oracle.linalg.low_rank import thin_factors
from swipt_gym.support.arrays import Floats
from swipt_gym.support.stopping import interruptibly

_MOST_ROUNDS = 12  # of pricing, at one node
_GAP_SHARE = 0.5  # of a node's gap, to which its relaxation is solved
_WORK = 1e7  # nodes × the cost of one, unless the caller sets a limit
_NODE_COST = 4e4  # beside that of its linear algebra
_FIRST_PRECISION = 0.02  # of the first programme, before anything is known of the gap
_LEAST_GAIN = 1e-5  # of the reward, for a move to be made


class Relaxation(NamedTuple):
    x: Floats  # and those coverages
    row_prices: Floats
    value: float
    envelope_gaps: Floats
    is_converged: bool = True


class Planner:
    """Powers x are fractions of the budget. `ranges` has each subcarrier's lowest and highest,
    and then those of any non-linear harvesters' coverages."""

    def __init__(self, slots: Slots, coding: str, tolerance: float) -> None:
        terms = named_terms(slots.terms[0])
        self._slots, self._coding, self._tolerance = slots, coding, tolerance
        self._budget, self._peak = float(terms.budget), float(min(terms.peak, terms.budget))
        self._draws, self._shortfalls = scale_draws(slots, coding), scale_shortfalls(slots)
        self._tables = first_tables(self._draws, self._peak / self._budget)
        self._penalties, self._size = penalties_for(self._shortfalls), slots.gains.shape[2]
        self._factors = thin_factors(self._shortfalls.coverage)
        self.reward, self.nodes = -math.inf, 0
        self.has_stalled = False  # whether the node with the highest bound was left unfinished
        self.allocations = Allocations.empty(1, slots.gains.shape[2], coding)

    @property
    def affordable_nodes(self) -> int:
        size, columns = self._shortfalls.coverage.shape
        return int(_WORK / (_NODE_COST + size**2 * (size + columns) + 40 * self._draws.h.size))

    def search(self, max_nodes: int) -> float:
        """Best bound first. Returns the bound, and leaves the best plan in `allocations`."""
        caps = np.full(self._size, self._peak / self._budget)
        ranges = np.outer((0.0, 1.0), np.append(caps, self._penalties.highest))
        bound, relaxed = self._bound(ranges, math.inf)
        queue, closed = [(-bound, 0, ranges, relaxed)], -math.inf
        while queue and self.nodes + 2 <= max_nodes and -queue[0][0] > self._cutoff:
            negated, _, ranges, relaxed = heapq.heappop(queue)
            if relaxed.envelope_gaps.max() <= 0.0:  # there is nothing to branch on
                closed = max(closed, -negated)
                continue
            for child in self._children(ranges, relaxed):
                bound, found = self._bound(child, -negated)
                self.nodes += 1
                heapq.heappush(queue, (-bound, self.nodes, child, found))
        if not queue or closed >= -queue[0][0]:
            self.has_stalled = True
            return closed
        self.has_stalled = not queue[0][3].is_converged
        return -queue[0][0]

    @property
    def _allowance(self) -> float:
        return self._tolerance * max(abs(self.reward), 1.0) if self.reward > -math.inf else 0.0

    @property
    def _cutoff(self) -> float:
        return self.reward + 0.99 * self._allowance / (1.0 + self._tolerance)

    def _children(self, ranges: Floats, relaxed: Relaxation) -> Iterator[Floats]:
        n = int(relaxed.envelope_gaps.argmax())
        margin = 0.1 * (ranges[1, n] - ranges[0, n])
        for end in (0, 1):
            child = ranges.copy()
            child[end, n] = np.clip(relaxed.x[n], ranges[0, n] + margin, ranges[1, n] - margin)
            if child[0, : self._size].sum() <= 1.0 + LIMIT_TOLERANCE:
                yield child

    def _relax(self, ranges: Floats, rows: Segments, offset: float, tolerance: float) -> Relaxation:
        rates, base = envelope_segments(self._tables, ranges)
        segments = Segments._make(map(np.concatenate, zip(rates, rows, strict=True)))
        low, coverage = ranges[0], self._shortfalls.coverage
        low = low * min(1.0, (1.0 - 1e-7) / (low.sum() + 1e-300))  # the method needs an interior
        start = np.einsum("n,nr->r", low, coverage)
        stop, above, prices, value = interruptibly(
            partial(maximise_separable, self._factors, segments, start, 1.0 - low.sum(), tolerance)
        )
        gaps = envelope_gaps(self._tables, rates, ranges[0], above)
        covered, more_gaps = self._penalties.envelope_gaps(low + above)
        return Relaxation(
            np.append(low + above, covered),
            prices,
            base + value + offset,
            np.append(gaps, more_gaps),
            stop == CONVERGED,
        )

    def _bound(self, ranges: Floats, bound: float) -> tuple[float, Relaxation]:
        """Generate columns until the bound is near the tables' relaxation, or prunes the node."""
        wanted = (
            0.25 * self._allowance if self.nodes else max(0.25 * self._allowance, _FIRST_PRECISION)
        )
        rows, offset = self._penalties.enter(ranges[:, self._size :])
        ranges = np.ascontiguousarray(ranges[:, : self._size])
        for round_number in range(_MOST_ROUNDS):
            relaxed = self._relax(ranges, rows, offset, 0.25 * wanted)
            if (
                not round_number
                or relaxed.envelope_gaps.sum() < relaxed.value - self.reward - wanted
            ):
                self._try_powers(relaxed.x[: self._size], wanted)
            wanted = max(0.5 * self._allowance, _GAP_SHARE * (relaxed.value - self.reward))
            prices, constant = self._penalties.dual_terms(relaxed.row_prices)
            surplus, gain, _ = price_all(
                self._draws, self._tables, ranges, prices, wanted / len(prices)
            )
            bound = min(bound, surplus + constant)
            if bound <= max(self._cutoff, relaxed.value + wanted) or gain <= wanted:
                return bound, relaxed
        return bound, relaxed._replace(is_converged=False)

    def _try_powers(self, x: Floats, tolerance: float) -> None:
        """Improve the powers, give each its best IR and α, and keep the plan if it is the best."""
        x = np.clip(x, 0.0, self._peak / self._budget)
        x[x < 1e-7 * x.max()] = 0.0
        x /= max(x.sum(), 1.0)
        least_gain = _LEAST_GAIN * max(abs(self.reward) if self.nodes else 1.0, 1.0)
        if (
            exchange_power(self._tables, self._shortfalls, self._factors, x, least_gain)
            <= self.reward
        ):
            return
        choices = price_all(
            self._draws, self._tables, np.array([x, x]), 0.0 * x, 0.1 * tolerance / len(x)
        )[2]
        ir, an_share, assumed = np.ascontiguousarray(choices.T)[:, None]
        code_rate = None
        if self._coding == "fixed":  # just low enough that the draw it is made for decodes it
            code_rate = np.log2(1 + (1 - an_share) * assumed * x * (1 - 1e-9))
        power = np.minimum(x * self._budget, self._peak)[None]
        allocations = Allocations(ir.astype(np.int64), power, an_share, code_rate)
        reward = float(scores_of(self._slots, allocations)[:, REWARD].mean())
        if reward > self.reward:
            self.reward, self.allocations = reward, allocations
