"""A bound on what any policy earns in an episode, from its Lagrange dual.

The slots are tied together by the IRs' mean rates m, and by the batteries. Put a price μ ≥ 0 on
each IR's rate, and a price ν, from 0 to the penalty, on each ER's energy in each slot. With q a
slot's harvest in slots of demand, b the first levels and C the capacity, no plan earns more than

    T·max_m (U(m) − μ·m) + Σ_t max (μ·rates + ν[t]·(q − 1)) + C·Σ max(0, ν[t+1] − ν[t]) + b·ν[0].

Without fairness the first term is absent, and μ are the weights. Without batteries the last two
are, and a slot pays its penalties. The oracle bounds each slot's term. So the bound holds at all
prices, and the search only makes it tight.

The search is column generation. Each set of prices gives one allocation for each slot. A linear
programme, the master, finds the best time-sharing of the allocations so far, and its own prices
give the next. The master's value rises to the dual's minimum, which tells when to stop.

With batteries the first ν comes from Newton's method in `battery_dual.py`. With one antenna, linear
harvesters and fixed weights, that is already the minimum.
"""

from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.packed import named_terms
from swipt_gym.oracle.calls import TOLERANCE
from swipt_gym.oracle.episodes.battery_dual import BatteryDual, battery_terms, minimise_dual
from swipt_gym.oracle.episodes.master import Mixture, Prices, solve_master
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Storage
from swipt_gym.oracle.priced import Answers, EnergyPrices, Outcomes, solve_at
from swipt_gym.oracle.verdicts import relative_gap
from swipt_gym.support.arrays import Floats

# All of these are tuned, and any values give a true bound. The tolerances are of the gap between
# the search's best value and the master's, relative to the bound.
_TOLERANCE, _TOLERANCE_WITH_STORAGE = 3e-4, 1e-3
_MASTER_PRECISION = 0.05  # of those
_MOST_ROUNDS = 200  # it only ends a search that rounding has stalled
_MOST_ROUNDS_WITH_CURVES, _MOST_ROUNDS_WITH_STORAGE = 8, 6
# With batteries, the next prices lie only this fraction of the way from the best so far to the
# master's, which swing widely while few allocations are known (Wentges, 1997).
# With linear harvesters the first prices are good, so the master's are also held within a factor 2.
_STEP, _NEAR_STEP = 0.4, 0.6
_FIRST_FACTORS = (1.0, 0.7, 1.4)  # of the first ν, at which the first allocations are found
# Only branching sees the true curve of a harvester. Without it, an ER could get a part of a burst.
_NODES_WITH_CURVES = 100
_NODES_WITH_SPLITS = 20  # the first node's splits are too poor to guide the search


class Dual(NamedTuple):
    parts: Floats  # (T,): only their sum is the bound
    prices: Prices  # at which it holds
    budget_prices: Floats  # (T,): γ, for the whole budget
    levels: Floats | None  # (T, K2): after each slot, in a relaxed plan that these prices support
    has_stalled: bool  # whether the search ended short of its tolerance, so the bound is loose
    answers: Answers | None = None  # at those prices, unless Newton's method found them
    known: tuple[Outcomes, ...] = ()  # all that the search found before those
    mixture: Mixture | None = None


def _answers_at(episode: EpisodeProblem, prices: Prices, **options: int) -> Answers:
    energy = None
    if episode.storage and prices.energy is not None:
        energy = EnergyPrices(prices.energy, episode.storage.capacity)
    return solve_at(episode.batch, prices.weights, energy, episode.assignment, **options)


def _other_terms(episode: EpisodeProblem, prices: Prices) -> Floats:
    """Each slot's part of the bound, but for its own term."""
    terms = np.zeros(episode.n_slots)
    if episode.utility and prices.weights is not None:
        terms += episode.utility.dual_term(prices.weights) / episode.n_slots
    if episode.storage and prices.energy is not None:
        terms += battery_terms(prices.energy, *episode.storage)
    return terms


def _value_at(episode: EpisodeProblem, prices: Prices, found: Outcomes) -> float:
    """The dual, with what the slots' allocations earn in place of their bounds."""
    earned = found.rate if prices.weights is None else found.ir_rates @ prices.weights
    if episode.storage and prices.energy is not None:
        surplus = found.harvests.clip(max=1.0 + episode.storage.capacity) - 1.0
        earned = earned + np.sum(prices.energy * surplus, axis=1) - found.costs
    else:
        earned = earned - found.penalties
    return float(np.sum(earned + _other_terms(episode, prices)))


def _first_prices(
    episode: EpisodeProblem, storage: Storage, tolerance: float
) -> tuple[Floats | None, BatteryDual]:
    """Weights as if the IRs shared the rate equally, and ν for those by Newton's method.

    That takes any beams or splits as fixed, at those that are best for each slot alone.
    """
    batch, weights = episode.batch, None
    if not (episode.utility or batch.is_open):
        return None, minimise_dual(batch.slots, *storage, tolerance)
    alone = solve_at(batch, max_nodes=0).outcomes
    if episode.utility:
        weights = episode.utility.slopes_after(alone.ir_rates.mean(axis=1).sum())
        batch = batch.with_terms(weights=weights)
    return weights, minimise_dual(batch.as_played(alone.allocations), *storage, tolerance)


def _towards(best: Prices, wanted: Prices, stays_near: bool) -> Prices:
    def moved(old: Floats | None, new: Floats | None) -> Floats | None:
        if old is None or new is None:
            return None
        if not stays_near:
            return old + _STEP * (new - old)
        return old + _NEAR_STEP * (new.clip(old / 2, 2 * old + 0.1 * old.mean()) - old)

    return Prices._make(map(moved, best, wanted))


def _by_columns(episode: EpisodeProblem, first: list[Prices], tolerance: float) -> Dual:
    """The search solves the slots without branching. Only the bound at its best prices branches."""
    has_curves = episode.storage and named_terms(episode.batch.slots.terms).curves.size
    branching = {"max_nodes": _NODES_WITH_CURVES} if has_curves else {}
    tried, values, answers, waiting = list[Prices](), list[float](), list[Answers](), first
    few_nodes = _NODES_WITH_SPLITS * episode.batch.splits_power
    has_stalled = not episode.storage  # with it, a few rounds are all that pays
    few = _MOST_ROUNDS_WITH_CURVES if has_curves else _MOST_ROUNDS_WITH_STORAGE
    for _ in range(1 + few if episode.storage else _MOST_ROUNDS):
        for prices in waiting:
            if prices.energy is not None:
                prices = prices._replace(energy=np.minimum(prices.energy, episode.penalty))
            tried.append(prices)
            answers.append(_answers_at(episode, prices, **{"max_nodes": few_nodes} | branching))
            values.append(_value_at(episode, prices, answers[-1].outcomes))
        best, known = int(np.argmin(values)), [one.outcomes for one in answers]
        precision = _MASTER_PRECISION * tolerance * max(abs(values[best]), 1.0)
        if (mixture := solve_master(episode, known, tried, precision)) is None:
            break
        if relative_gap(values[best], mixture.value) <= tolerance:
            has_stalled = False
            break
        waiting = [mixture.prices]
        if episode.storage:
            waiting = [_towards(tried[best], mixture.prices, stays_near=not has_curves)]
    final = answers[best] if branching else _answers_at(episode, tried[best])
    return Dual(
        parts=final.bounds + _other_terms(episode, tried[best]),
        prices=tried[best],
        budget_prices=final.budget_prices,
        levels=mixture.levels if mixture else None,
        has_stalled=has_stalled,
        answers=final,
        known=tuple(known),
        mixture=mixture,
    )


def bound_episode(episode: EpisodeProblem, tolerance: float | None = None) -> Dual:
    """`tolerance` is about how near, relatively, the bound comes to the dual's minimum."""
    storage, utility = episode.storage, episode.utility
    if storage is None or not episode.penalty.size:
        episode = episode._replace(storage=None)
        if utility:
            first = [Prices(utility.first_weights, None)]
            return _by_columns(episode, first, tolerance or _TOLERANCE)
        options: dict[str, Any] = {"tolerance": tolerance} if tolerance else {}
        alone = solve_at(episode.batch, **options)
        return Dual(alone.bounds, Prices(None, None), alone.budget_prices, None, False, alone)
    # Newton's dual is itself a bound only for the slots that it was given.
    is_bound = utility is None and not episode.batch.is_open
    precision = (tolerance or TOLERANCE) if is_bound else _TOLERANCE_WITH_STORAGE
    weights, newton = _first_prices(episode, storage, precision)
    start = Prices(weights, newton.prices[:, 1:])
    dual = Dual(newton.parts, start, newton.prices[:, 0], newton.levels, newton.has_stalled)
    if is_bound and not named_terms(episode.batch.slots.terms).curves.size:
        return dual
    first = [Prices(weights, factor * newton.prices[:, 1:]) for factor in _FIRST_FACTORS]
    found = _by_columns(episode, first, _TOLERANCE_WITH_STORAGE)
    if found.levels is None:
        found = found._replace(levels=newton.levels)
    is_better = is_bound and newton.parts.sum() < found.parts.sum()
    return dual._replace(levels=found.levels) if is_better else found
