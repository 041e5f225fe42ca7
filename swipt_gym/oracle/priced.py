"""Solves slots at given IR weights and prices of energy, with whichever solver they need.

The bound with foresight, its plan and the rules all ask for their slots here. Energy counts in
slots of demand: an ER that harvests q = 1 has just met its demand.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.allocation import batch_of
from swipt_gym.model.beams import (
    AnyProblem,
    BeamProblem,
    any_problems_of,
    channels_of,
    gains_along,
    matched_problem,
)
from swipt_gym.model.harvesting.response_curve import output_at
from swipt_gym.model.packed import (
    RATE,
    REWARD,
    SEPARATE,
    Allocations,
    Slots,
    named_terms,
    score_parts,
    sizes_of,
)
from swipt_gym.model.problem import slots_of
from swipt_gym.model.scoring import scores_of
from swipt_gym.model.splitting import SplitProblem, slots_at
from swipt_gym.oracle.batch import solve_many, solve_packed
from swipt_gym.oracle.calls import read_request
from swipt_gym.support.arrays import Complexes, Flags, Floats, Ints

# With beams, a slot whose subcarriers are all alike could take minutes. Any limit gives a bound.
_NODES_WITH_BEAMS = 400
# The search branches on each copy of an ER's curve or channel, which takes long and gains nothing.
_NODES_WITH_COPIES = 40
# Where every watt has a price, a wide range of splits earns nearly the same, and a proof is slow.
_NODES_WITH_PRICED_SPLITS = 200


class SlotBatch(NamedTuple):
    """Slots with one antenna, with the complex channels of several, or with splits to choose."""

    slots: Slots  # with antennas, the gains are those of beams matched to each receiver
    coefficients: Complexes | None = None  # (B, K1 + K2, M, N)
    splits_power: bool = False

    @classmethod
    def of(cls, problem: AnyProblem) -> "SlotBatch":
        channels = channels_of(problem)[None] if isinstance(problem, BeamProblem) else None
        return cls(slots_of(matched_problem(problem)), channels, isinstance(problem, SplitProblem))

    @property
    def is_open(self) -> bool:
        """Whether the gains depend on beams or splits that are still to be chosen."""
        return self.splits_power or self.coefficients is not None

    def problems(self) -> list[Any]:
        return any_problems_of(*self)

    def rows(self, rows: slice) -> "SlotBatch":
        channels = None if self.coefficients is None else self.coefficients[rows]
        return SlotBatch(self.slots.rows(rows), channels, self.splits_power)

    def with_terms(self, **changes: Any) -> "SlotBatch":
        terms = named_terms(self.slots.terms)._replace(**changes).packed()
        return self._replace(slots=Slots(self.slots.gains, terms))

    def as_played(self, allocations: Allocations) -> Slots:
        """What is left once the allocations have fixed any beams or splits."""
        if self.splits_power:
            return slots_at(self.slots, allocations.split)
        if self.coefficients is None:
            return self.slots
        n_irs = sizes_of(self.slots.terms)[0]
        return Slots(gains_along(self.coefficients, allocations.beams, n_irs), self.slots.terms)


class EnergyPrices(NamedTuple):
    """In place of its penalty, each ER earns ν·(min(q, 1 + capacity) − 1)."""

    prices: Floats  # ν, (B, K2)
    capacity: float

    def priced(self, batch: SlotBatch) -> tuple[SlotBatch, Floats]:
        """Slots whose rewards are that, less a constant; and the constant.

        An ER that demands m slots of demand, with the penalty m·ν, earns ν·(min(q, m) − m). Any m
        will do that is 1 + capacity, or more than its harvester can give. The smaller is taken, as
        the oracle's tolerance is relative to the constant too.
        """
        terms, most = named_terms(batch.slots.terms), np.float64(1.0 + self.capacity)
        if terms.curves.size:
            curves = terms.curves[0].reshape(self.prices.shape[1], -1)
            saturation_w = np.array([output_at(curve, math.inf) for curve in curves])
            most = np.minimum(most, 1.0 + saturation_w / np.maximum(terms.demand, 1e-200))
        prices = self.prices * (terms.demand > 0.0)
        priced = batch.with_terms(demand=most * terms.demand, penalty=most * prices)
        return priced, np.sum(prices * (most - 1.0), axis=1)


class HarvestWorth(NamedTuple):
    """In place of its penalty, each ER earns Σ drop·min(q, wanted), over some *kinks*.

    Any concave and piecewise linear worth is such a sum. Both arrays are (B, kinks, K2).
    """

    wanted: Floats  # in slots of demand
    drops: Floats  # how far the worth of a further slot of demand falls there
    # Whether to leave out the kinks that matter in no slot. That is faster, but a slot's answer
    # then depends on its batch, within the tolerance.
    is_pruned: bool = True

    def priced(self, batch: SlotBatch) -> tuple[SlotBatch, float]:
        """Slots whose rewards include that worth, less the most that it can be.

        A kink is a shortfall penalty, so each becomes a copy of its ER. Where ERs collude the
        copies listen too, which errs on the safe side.
        """
        terms, matters = named_terms(batch.slots.terms), self.wanted * self.drops > 0.0
        # Copies of splitting receivers are told apart by their places, so none may be left out.
        is_paired = np.any(terms.antenna_share != SEPARATE)
        copied: Any = matters.any(axis=0) | (is_paired or not self.is_pruned)
        copied[0] = True  # an ER with nothing at stake still eavesdrops
        ers, (count, _, n_ers) = np.nonzero(copied)[1], self.wanted.shape
        copies = terms._replace(
            demand=(self.wanted * terms.demand[:, None])[:, copied],
            efficiency=terms.efficiency[:, ers],
            penalty=(self.wanted * self.drops)[:, copied],
        )
        if terms.curves.size:
            curves = terms.curves.reshape(count, n_ers, -1)[:, ers]
            copies = copies._replace(curves=curves.reshape(count, -1))
        n_irs = terms.weights.shape[1]
        receivers = np.r_[:n_irs, n_irs + ers]
        gains = np.ascontiguousarray(batch.slots.gains[:, receivers])
        channels = None if batch.coefficients is None else batch.coefficients[:, receivers]
        return SlotBatch(Slots(gains, copies.packed()), channels, batch.splits_power), 0.0


class StoredWorth(NamedTuple):
    """The batteries cover what they can, and the levels that the slot leaves have a worth.

    That is concave and piecewise linear: up to the level `marks[:, i]`, a stored slot of demand is
    worth `prices[:, i]`. Both are (B, pieces, K2), with rising marks and falling prices.
    """

    levels: Floats  # (B, K2), before the slot
    marks: Floats
    prices: Floats

    def of_harvests(self, penalty: Floats) -> HarvestWorth:
        """The first kink lies where the battery just does not run dry."""
        levels, penalty = self.levels[:, None], penalty[:, None]
        nothing = np.zeros_like(levels)
        wanted = (1.0 + np.concatenate([nothing, self.marks], axis=1) - levels).clip(0.0)
        prices = np.concatenate([penalty, np.minimum(self.prices, penalty), nothing], axis=1)
        return HarvestWorth(wanted, -np.diff(prices, axis=1))

    def priced(self, batch: SlotBatch) -> tuple[SlotBatch, float]:
        return self.of_harvests(named_terms(batch.slots.terms).penalty).priced(batch)


class Outcomes(NamedTuple):
    """Allocations, and what they give in each slot at its own weights and with empty batteries."""

    allocations: Allocations
    rate: Floats  # (B,), weighted
    ir_rates: Floats  # (B, K1)
    harvests: Floats  # q, (B, K2); an ER with no demand counts as one that is just met
    penalties: Floats  # (B,): all that the reward loses, with the `costs`
    costs: Floats  # (B,), of the power


class Answers(NamedTuple):
    outcomes: Outcomes
    bounds: Floats  # (B,): on what was maximised
    budget_prices: Floats  # (B,): γ, for the whole budget
    feasible: Flags  # whether the demands can be met, if no energy was priced
    is_loose: Flags  # whether the solver stopped short of its tolerance


def outcomes_of(batch: SlotBatch, allocations: Allocations) -> Outcomes:
    scores, terms = scores_of(batch.as_played(allocations), allocations), batch.slots.terms
    ir_rates, harvested_w, _ = score_parts(scores.T, *sizes_of(terms))
    named = named_terms(terms)
    demand, costs = named.demand, named.power_cost * allocations.power.sum(axis=1)
    harvests = np.divide(harvested_w.T, demand, out=np.ones(demand.shape), where=demand > 0.0)
    rate = scores[:, RATE]
    return Outcomes(allocations, rate, ir_rates.T, harvests, rate - scores[:, REWARD], costs)


def joined(batches: list[Allocations]) -> Allocations:
    columns = zip(*batches, strict=True)
    return Allocations._make(None if one[0] is None else np.concatenate(one) for one in columns)


def _solved_one_by_one(batch: SlotBatch, options: dict[str, Any]) -> tuple[Any, ...]:
    problems = batch.problems()
    distinct = list(dict.fromkeys(problems))  # a file with no time axis repeats its slot
    limit = {} if batch.coefficients is None else {"max_nodes": _NODES_WITH_BEAMS}
    found = solve_many(distinct, **limit | options)
    solution_of = dict(zip(distinct, found, strict=True))
    best = [solution_of[problem] for problem in problems]
    figures = [
        (one.upper_bound, one.budget_price, one.infeasibility is None, one.stop_reason)
        for one in best
    ]
    allocations = joined([batch_of(one.allocation) for one in best])
    return allocations, *map(np.array, zip(*figures, strict=True))


def _solved(slots: Slots, options: dict[str, Any], assignment: Ints | None) -> tuple[Any, ...]:
    best = solve_packed(slots, read_request(**options)._replace(assignment=assignment))
    allocations = Allocations(best.assignment, best.power_w, best.an_share)
    feasible = np.isnan(best.max_demand_fraction)
    return allocations, best.upper_bound, best.budget_price, feasible, best.stop_reason


def solve_at(
    batch: SlotBatch,
    weights: Floats | None = None,
    energy: EnergyPrices | StoredWorth | HarvestWorth | None = None,
    assignment: Ints | None = None,
    **options: Any,
) -> Answers:
    """The allocations with the highest rewards, at these `weights` and this worth of `energy`.

    Without either, the slots' own weights and penalties count. With one antenna, an `assignment`
    may fix some subcarriers' IRs. `options` are those of `solve`.
    """
    terms = named_terms(batch.slots.terms)
    energy = energy.of_harvests(terms.penalty) if isinstance(energy, StoredWorth) else energy
    asked = batch if weights is None else batch.with_terms(weights=weights)
    asked, constant = (asked, 0.0) if energy is None else energy.priced(asked)
    if isinstance(energy, HarvestWorth) and (batch.is_open or terms.curves.size):
        options.setdefault("max_nodes", _NODES_WITH_COPIES)
    if isinstance(energy, EnergyPrices) and batch.splits_power:
        options.setdefault("max_nodes", _NODES_WITH_PRICED_SPLITS)
    is_reward = options.setdefault("objective", "reward") == "reward"
    allocations, bounds, per_watt, feasible, stop_reasons = (
        _solved_one_by_one(asked, options)
        if batch.is_open or not is_reward
        else _solved(asked.slots, options, assignment)
    )
    return Answers(
        outcomes=outcomes_of(batch, allocations),
        bounds=bounds + constant,
        budget_prices=per_watt * terms.budget,
        feasible=feasible,
        is_loose=stop_reasons != "tolerance",
    )
