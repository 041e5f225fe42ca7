"""The search for the hedged plan: branch and bound, with column generation at each node.

    at a node, repeat:
        solve the master, for powers and prices
        improve the powers by local search, and keep the plan if it is the best so far
        price each subcarrier, which proves a bound and adds a point to its table
    until the bound is near the master's value, or prunes the node

With non-linear harvesters, the root's ranges are then narrowed, and the root solved again. While
nodes are left to spend, the node with the highest bound is split on the variable with the widest
envelope gap. Powers x are fractions of the budget.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.allocation import LIMIT_TOLERANCE
from swipt_gym.model.packed import REWARD, Allocations, Slots, named_terms
from swipt_gym.model.scoring import scores_of
from swipt_gym.oracle.best_first import BestFirst
from swipt_gym.oracle.hedging.draws import scale_draws
from swipt_gym.oracle.hedging.exchange import exchange_power
from swipt_gym.oracle.hedging.master import Master, MasterSolution
from swipt_gym.oracle.hedging.shortfalls import scale_shortfalls
from swipt_gym.oracle.hedging.tables import best_allocation_at, first_tables, price_all
from swipt_gym.oracle.hedging.tightening import Tightener, reachable_ranges
from swipt_gym.oracle.tolerances import INTERIOR_MARGIN
from swipt_gym.support.arrays import Floats

# All of these are tuned. They affect the time and the gap, but never the truth of a bound.
_MOST_ROUNDS = 12  # of column generation, at one node
# A node's bound is wanted to a *precision*, in units of the reward. That is this fraction of the
# node's gap, or of the allowed gap if that is more: a wide gap is mostly duality gap, which no
# further round would close.
_PRECISION = 0.5
# Before the first round the gap is unknown, so the precision is this fraction of the allowed gap.
# At the root there is no plan yet to scale that by, so it is this much reward.
_FIRST_PRECISION, _ROOT_PRECISION = 0.25, 0.02
# The master, and the IRs and α of a plan, are solved to these fractions of the precision.
_MASTER_PRECISION, _CHOICE_PRECISION = 0.25, 0.1
_LEAST_GAIN = 1e-5  # of the reward, for the local search to make a move
_CUT_MARGIN = 0.1  # a split leaves at least this fraction of a range on each side
# The root's ranges are narrowed up to this many times, while each time closes the first fraction of
# the gap, and the gap is more than the second fraction of the reward.
_MOST_TIGHTENINGS, _LEAST_PROGRESS, _GAP_TO_TIGHTEN = 5, 0.2, 0.003
# Unless the caller sets a limit, the nodes may take about this many arithmetic operations. A node
# takes some in Python, some for each draw of each IR on each subcarrier, and its linear algebra.
_WORK, _WORK_PER_NODE, _WORK_PER_GAIN = 1e7, 4e4, 40


class _Node(NamedTuple):
    bound: float
    ranges: Floats  # (2, the master's variables): their lowest values, and their highest
    master: MasterSolution


class Planner(BestFirst[_Node, Floats]):
    """`allocations` hold the best plan so far, and `value` its reward."""

    def __init__(self, slots: Slots, coding: str, tolerance: float) -> None:
        terms = named_terms(slots.terms[0])
        super().__init__(tolerance)
        self._slots, self._size = slots, slots.gains.shape[2]
        self._cap = float(min(terms.peak, terms.budget) / terms.budget)
        self._draws, self._shortfalls = scale_draws(slots, coding), scale_shortfalls(slots)
        self._tables = first_tables(self._draws, self._cap)
        self._power_cost = float(terms.power_cost * terms.budget)
        self._master = Master(self._tables, self._shortfalls, self._power_cost)
        self.allocations = Allocations.empty(1, self._size, coding)
        self.has_stalled = False  # whether the node with the highest bound was left unfinished

    @property
    def affordable_nodes(self) -> int:
        size, columns = self._shortfalls.coverage.shape
        algebra = size**2 * (size + columns)
        return int(_WORK / (_WORK_PER_NODE + _WORK_PER_GAIN * self._draws.h.size + algebra))

    def search(self, max_nodes: int) -> float:
        """Returns the bound."""
        highest, reason = self._search(self._solve_root(), max_nodes)
        self.has_stalled = reason == "stalled" or not highest.master.is_converged
        return highest.bound

    def _solve_root(self) -> _Node:
        powers = np.outer((0.0, self._cap), np.ones(self._size))
        if not len(self._shortfalls.curves):
            return self._solve_node(powers, math.inf)
        coverages = reachable_ranges(self._shortfalls, self._cap)
        coverages = np.minimum(coverages, self._master.penalties.highest)
        if self._power_cost:  # the low ends, and all tightening, assume that the budget is spent
            return self._solve_node(np.hstack([powers, coverages * [[0.0], [1.0]]]), math.inf)
        root, tightener = self._solve_node(np.hstack([powers, coverages]), math.inf), None
        for _ in range(_MOST_TIGHTENINGS):
            gap = root.bound - self.value
            if gap <= max(self._tolerance, _GAP_TO_TIGHTEN) * max(abs(self.value), 1.0):
                break
            tightener = tightener or Tightener(
                self._draws, self._tables, self._shortfalls, self._master, gap
            )
            coverages = tightener.narrowed(coverages, root.master, self.value, gap)
            root = self._solve_node(np.hstack([powers, coverages]), root.bound)
            if root.bound - self.value > (1.0 - _LEAST_PROGRESS) * gap:
                break
        return root

    def _branches(self, node: _Node) -> list[Floats] | None:
        """The children's ranges. A child whose lowest powers overspend the budget is left out."""
        widest = int(node.master.envelope_gaps.argmax())
        if node.master.envelope_gaps[widest] <= 0.0:
            return None
        (low, high), children = node.ranges[:, widest], []
        margin = _CUT_MARGIN * (high - low)
        for end in (0, 1):
            child = node.ranges.copy()
            child[end, widest] = np.clip(node.master.variables[widest], low + margin, high - margin)
            if child[0, : self._size].sum() <= 1.0 + LIMIT_TOLERANCE:
                children.append(child)
        return children

    def _child(self, parent: _Node, branch: Floats) -> _Node:
        return self._solve_node(branch, parent.bound)

    def _solve_node(self, ranges: Floats, bound: float) -> _Node:
        """The loop at the top of this file. `bound` is the one that the node inherits."""
        self._master.enter(ranges)
        precision = _FIRST_PRECISION * self.allowed_gap if self.nodes else _ROOT_PRECISION
        for round_number in range(_MOST_ROUNDS):
            master = self._master.solve(_MASTER_PRECISION * precision)

            by_tables = master.value - master.envelope_gaps.sum()  # what its powers earn
            if round_number == 0 or by_tables > self.value + precision:
                self._try_powers(master.x, precision)
            precision = _PRECISION * max(self.allowed_gap, master.value - self.value)

            prices, constant = self._master.penalties.dual_terms(master.column_prices)
            power_ranges, each = self._master.power_ranges, precision / self._size
            pricing = price_all(
                self._draws, self._tables, power_ranges, prices + self._power_cost, each
            )
            bound = min(bound, pricing.surpluses.sum() + constant)

            is_precise = bound <= master.value + precision or pricing.table_error <= precision
            if is_precise or bound <= self.cutoff:
                return _Node(bound, ranges, master)
        return _Node(bound, ranges, master._replace(is_converged=False))

    def _try_powers(self, x: Floats, precision: float) -> None:
        """Bring the powers within the limits, improve them, and keep their plan if it is best."""
        x = np.clip(x, 0.0, self._cap)
        x[x < INTERIOR_MARGIN * x.max()] = 0.0
        x /= max(x.sum(), 1.0)
        least_gain = _LEAST_GAIN * (max(abs(self.value), 1.0) if self.nodes else 1.0)
        factors = self._master.factors
        by_tables = exchange_power(self._tables, self._shortfalls, factors, x, least_gain)
        if by_tables - self._power_cost * x.sum() > self.value:
            terms, each = self._slots.terms[0], _CHOICE_PRECISION * precision
            allocations = best_allocation_at(self._draws, self._tables, terms, x, each)
            reward = float(scores_of(self._slots, allocations)[:, REWARD].mean())
            if reward > self.value:
                self.value, self.allocations = reward, allocations
