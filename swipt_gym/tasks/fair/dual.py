"""A bound on what any policy earns in an episode, from the Lagrange dual over the IRs' weights.

Let s be what each IR has been served, and r[t] its rates in the slots that are left, so that its
mean rate is m = s + Σ_t r[t]/T. Put a price μ ≥ 0 on that equation. Then for any such μ,

    T·U(m) − the ERs' penalties  ≤  T·max_m (U(m) − μ·(m − s)) + Σ_t max (μ·r[t] − penalties[t]).

The first maximum has a closed form. Each of the others is a slot of the base task with the weights
μ, which the oracle bounds. So the bound holds at every μ, and the search only makes it tight.

The search is column generation. Each μ that is tried gives one allocation for each slot. A linear
programme, the master, finds the best time-sharing of the allocations so far, and its own prices
give the next μ. The master's value rises to the dual's minimum, which tells when to stop.
"""

from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.packed import (
    RATE,
    REWARD,
    Allocations,
    Slots,
    named_terms,
    score_parts,
    sizes_of,
)
from swipt_gym.model.scoring import scores_of
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.calls import read_request
from swipt_gym.oracle.verdicts import relative_gap
from swipt_gym.support.arrays import Flags, Floats, Ints
from swipt_gym.tasks.fair.objective import Objective

# Of the gap between the search's best value and the master's, relative to the bound.
DUAL_TOLERANCE = 3e-4
_MOST_ROUNDS = 200  # it only ends a search that rounding has stalled
# The master takes U as linear between these many mean rates, and those that each μ adds.
_N_BREAKPOINTS = 32


def ir_rates_of(scores: Floats, slots: Slots) -> Floats:
    """The IRs' unweighted rates, (B, K1), from the scores of these slots."""
    return score_parts(scores.T, *sizes_of(slots.terms))[0].T


def with_weights(slots: Slots, weights: Floats) -> Slots:
    return Slots(slots.gains, named_terms(slots.terms)._replace(weights=weights).packed())


class Column(NamedTuple):
    """The oracle's answer to one μ, in each slot."""

    weights: Floats  # μ, (K1,)
    allocations: Allocations
    rates: Floats  # (slots, K1), unweighted
    penalties: Floats  # (slots,): the ERs'
    upper_bounds: Floats  # (slots,): on μ·rates − penalties
    feasible: Flags  # (slots,): whether the ERs' demands can be met


class EpisodeProblem:
    """The slots that are left of an episode of `length` slots, in which `served` is already had."""

    def __init__(self, slots: Slots, objective: Objective, served: Floats, length: int) -> None:
        self.slots, self.objective, self.served, self.length = slots, objective, served, length
        self.assignment: Ints | None = None  # any IRs that are fixed, in all slots alike
        # No IR can get more than the capacity of all subcarriers, each at its peak power.
        terms = named_terms(slots.terms)
        peak_snr = (np.minimum(terms.peak, terms.budget) / terms.noise)[:, None, None]
        capacities = np.log2(1 + slots.gains[:, : len(served)] * peak_snr)
        self.highest_mean = served + capacities.sum(axis=(0, 2)) / length

    def earnings(self, mean_rates: Floats) -> Floats:
        """What the slots that are left pay for reaching these mean rates, before ER penalties."""
        total, n_slots = self.objective.total, len(self.slots.gains)
        rise = total(mean_rates) - total(self.served)
        return np.asarray(self.length * rise + n_slots * total(np.zeros_like(self.served)))

    def best_means(self, weights: Floats) -> Floats:
        """The m that maximises U(m) − μ·m.

        U's slope is w·(1 + m)^−a above the minimum rate, and `shortfall_price` more below it. So
        the best m is the minimum rate, moved to lie between the points where those slopes are μ.
        """
        objective = self.objective

        def where_slope_falls_to(price: Floats) -> Floats:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                ratio = objective.weights / price
                means = ratio ** (1 / np.float64(objective.alpha_fair)) - 1
            return np.where(price > 0, means, np.inf)

        lowest, highest = map(where_slope_falls_to, (weights, weights - objective.shortfall_price))
        return np.clip(np.clip(objective.min_rate, lowest, highest), self.served, self.highest_mean)

    def utility_term(self, weights: Floats) -> float:
        """The bound's first term: the most of earnings(m) − T·μ·(m − s)."""
        means = self.best_means(weights)
        return float(self.earnings(means) - self.length * weights @ (means - self.served))

    def solve_slots(self, weights: Floats, **options: Any) -> Column:
        slots = with_weights(self.slots, weights)
        request = read_request(objective="reward", **options)
        best = solve_packed(slots, request._replace(assignment=self.assignment))
        allocations = Allocations(best.assignment, best.power_w, best.an_share)
        scores = scores_of(slots, allocations)
        return Column(
            weights=weights,
            allocations=allocations,
            rates=ir_rates_of(scores, slots),
            penalties=scores[:, RATE] - scores[:, REWARD],
            upper_bounds=best.upper_bound,
            feasible=np.isnan(best.max_demand_fraction),
        )


class Mixture(NamedTuple):
    """The master's solution."""

    value: float
    weights: Floats  # its prices μ, (K1,)
    fractions: Floats  # (columns, slots): the time that each slot gives to each allocation
    mean_rates: Floats  # (K1,)


def _breakpoints(episode: EpisodeProblem, columns: list[Column]) -> Floats:
    """The mean rates between which the master interpolates U, (points, K1)."""
    lowest, highest = episode.served, episode.highest_mean
    grid = np.expm1(np.linspace(np.log1p(lowest), np.log1p(highest), _N_BREAKPOINTS))
    special = [episode.objective.min_rate, *(episode.best_means(one.weights) for one in columns)]
    return np.clip(np.vstack([lowest, grid[1:], *special]), lowest, highest)


def _solve_master(episode: EpisodeProblem, columns: list[Column]) -> Mixture | None:
    """Each slot mixes its allocations, and each IR its breakpoints, with fractions that sum to 1.

    An IR's mixed breakpoint may not exceed the mean rate that the slots give it. The result is
    None if the solver fails, as it may on penalties that span twenty decades.
    """
    from scipy import optimize, sparse  # slow to import, and stepping an env does not need it

    length, served, points = episode.length, episode.served, _breakpoints(episode, columns)
    rates = np.array([one.rates for one in columns])
    penalties = np.array([one.penalties for one in columns])
    n_columns, n_slots, n_irs = rates.shape
    gains = length * (episode.objective.of_each_ir(points) - episode.objective.of_each_ir(served))
    claimed = np.hstack([np.diag(length * (point - served)) for point in points])
    owners = np.concatenate(
        [np.tile(np.arange(n_slots), n_columns), n_slots + np.tile(np.arange(n_irs), len(points))]
    )
    found = optimize.linprog(
        np.concatenate([penalties.ravel(), -gains.ravel()]),
        A_ub=np.hstack([-rates.reshape(-1, n_irs).T, claimed]),
        b_ub=np.zeros(n_irs),
        A_eq=sparse.coo_array((np.ones(len(owners)), (owners, np.arange(len(owners))))),
        b_eq=np.ones(n_slots + n_irs),
        options={"presolve": False},
    )
    if not found.success:
        return None
    fractions = found.x[: penalties.size].reshape(penalties.shape)
    return Mixture(
        value=float(episode.earnings(served) - found.fun),
        weights=np.maximum(-found.ineqlin.marginals, 0.0),
        fractions=fractions,
        mean_rates=served + np.einsum("ct,ctk->k", fractions, rates) / length,
    )


class DualSolution(NamedTuple):
    parts: Floats  # (slots,): only their sum is the bound
    best: Column  # at the μ that gives the bound
    columns: list[Column]  # all that were tried
    mixture: Mixture | None
    has_stalled: bool  # whether the search ended short of its tolerance, so the bound is loose


def bound_episode(episode: EpisodeProblem, tolerance: float = DUAL_TOLERANCE) -> DualSolution:
    """The search solves the slots without branching. Only the bound at its best μ branches."""
    n_slots = len(episode.slots.gains)
    mean_gains = episode.slots.gains[:, : len(episode.served)].mean(axis=(0, 2))
    weights = episode.objective.scheduler_weights(
        episode.served, n_slots, episode.length, mean_gains
    )
    columns, best_weights, best_value, has_stalled = [], weights, np.inf, True
    for _ in range(_MOST_ROUNDS):
        columns.append(column := episode.solve_slots(weights, max_nodes=0))
        value = episode.utility_term(weights) + np.sum(column.rates @ weights - column.penalties)
        if value < best_value:
            best_weights, best_value = weights, value
        if (mixture := _solve_master(episode, columns)) is None:
            break
        if relative_gap(best_value, mixture.value) <= tolerance:
            has_stalled = False
            break
        weights = mixture.weights
    best = episode.solve_slots(best_weights)
    parts = best.upper_bounds + episode.utility_term(best_weights) / n_slots
    return DualSolution(parts, best, columns, mixture, has_stalled)
