"""The linear programme that finds the best time-sharing of the allocations that are known.

Each slot mixes its allocations, with fractions that sum to 1. Each IR fills segments of its mean
rate, whose slopes fall as U is concave. It may fill no more than the slots give it, and that row's
price is μ. With batteries, each ER's level b and shortfall s in each slot must keep

    b[t] ≤ b[t − 1] + the mixed harvest + s[t] − 1,

and that row's price is ν.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.oracle.episodes.problem import EpisodeProblem, Storage, Utility
from swipt_gym.oracle.linalg.interior import CONVERGED, Segments, maximise_separable
from swipt_gym.oracle.linalg.low_rank import whole
from swipt_gym.oracle.priced import Outcomes
from swipt_gym.support.arrays import Floats
from swipt_gym.support.stopping import interruptibly

# U is taken as linear between these many mean rates, and those that each μ adds.
_N_BREAKPOINTS = 32
_SHORTEST_SEGMENT = 1e-9  # of its end. The slope of a shorter one would be rounding noise.
# Without batteries, neighbouring slots mix alike in so many groups. A long episode then costs no
# more here than a short one.
_MOST_GROUPS = 25


class Prices(NamedTuple):
    weights: Floats | None  # μ, (K1,)
    energy: Floats | None  # ν, (T, K2)


class Mixture(NamedTuple):
    value: float
    prices: Prices
    fractions: Floats  # (allocations, slots): the time that each slot gives to each
    mean_rates: Floats | None  # (K1,)
    levels: Floats | None  # (T, K2)


class _Block(NamedTuple):
    """Rows that tie the slots together, and the variables that only those rows hold."""

    on_fractions: Any  # both are sparse
    on_own: Any
    limits: Floats
    costs: Floats
    highest: Floats


def _utility_segments(utility: Utility, tried: list[Prices]) -> Segments:
    """Each IR owns some, of its rate summed over the slots."""
    lowest, highest, objective = utility.served, utility.highest_mean, utility.objective
    grid = np.expm1(np.linspace(np.log1p(lowest), np.log1p(highest), _N_BREAKPOINTS))
    best = (utility.best_means(one.weights) for one in tried if one.weights is not None)
    points = np.vstack([lowest, grid[1:], objective.min_rate, *best]).clip(lowest, highest)
    points = np.sort(np.vstack([points, highest + 1.0]), axis=0).T  # so that each IR has a segment

    lengths, gains = np.diff(points), np.diff(objective.of_each_ir(points.T).T)
    is_used = lengths > _SHORTEST_SEGMENT * (1.0 + points[:, 1:])
    lengths, gains = lengths[is_used], gains[is_used]
    return Segments(np.nonzero(is_used)[0].copy(), utility.length * lengths, gains / lengths)


def _utility_block(segments: Segments, rates: Floats) -> _Block:
    """`rates` are (allocations, T, K1)."""
    from scipy import sparse

    n_irs, count = rates.shape[2], len(segments.owner)
    claimed = sparse.coo_array((np.ones(count), (segments.owner, np.arange(count))))
    given = sparse.coo_array(rates.reshape(-1, n_irs).T)
    return _Block(-given, claimed, np.zeros(n_irs), -segments.slope, segments.length)


def _storage_block(storage: Storage, harvests: Floats, penalty: Floats) -> _Block:
    """`harvests` are (allocations, T, K2). The own variables are the levels and the shortfalls."""
    from scipy import sparse

    (n_known, length, n_ers), size = harvests.shape, harvests[0].size
    rows, columns = np.tile(np.arange(size), n_known), np.arange(n_known * length).repeat(n_ers)
    stored = harvests.clip(max=1.0 + storage.capacity).ravel()
    identity, limits = sparse.eye_array(size), np.full((length, n_ers), -1.0)
    limits[0] += storage.levels
    return _Block(
        on_fractions=sparse.coo_array((-stored, (rows, columns))),
        on_own=sparse.hstack([identity - sparse.eye_array(size, k=-n_ers), -identity]),
        limits=limits.ravel(),
        costs=np.concatenate([storage.tolls.ravel(), np.zeros(n_ers), np.tile(penalty, length)]),
        highest=np.repeat([storage.capacity, np.inf], size),
    )


def _mixture(utility: Utility, rates: Floats, found: Mixture) -> Mixture:
    """With what the fractions give the IRs, and the utility that was had before them."""
    summed = np.einsum("at,atk->k", found.fractions, rates)
    return found._replace(
        value=found.value + float(utility.earnings(utility.served)),
        mean_rates=utility.served + summed / utility.length,
    )


def _without_storage(
    utility: Utility, known: list[Outcomes], tried: list[Prices], precision: float
) -> Mixture | None:
    """By the hedged plan's interior-point method, whose time hardly grows with the segments.

    None if it fails, as it may on the steep penalty of a hard limit. HiGHS then takes over.

    Its x are the fractions, and its u the IRs' rates and then each group's sum of fractions. That
    sum may be below 1, so each fraction earns what it saves on its group's highest penalty.
    """
    rates, penalties = (
        np.array([getattr(one, n) for one in known]) for n in ("ir_rates", "penalties")
    )
    length, n_irs = rates.shape[1:]
    n_groups = min(length, _MOST_GROUPS)
    groups = np.arange(length) * n_groups // length
    firsts = np.searchsorted(groups, range(n_groups))
    costs = np.add.reduceat(penalties, firsts, axis=1)
    size, dearest = costs.size, costs.max(axis=0)

    given = np.add.reduceat(rates, firsts, axis=1).reshape(size, n_irs)
    matrix = np.hstack([given, np.tile(np.eye(n_groups), (len(known), 1))])
    own = _utility_segments(utility, tried)
    segments = Segments(
        owner=np.concatenate([range(size), size + own.owner, size + n_irs + np.arange(n_groups)]),
        length=np.concatenate([np.full(size, 2.0), own.length, np.ones(n_groups)]),
        slope=np.concatenate([(dearest - costs).ravel(), own.slope, np.zeros(n_groups)]),
    )
    start = np.zeros(matrix.shape[1])
    stop, x, prices, value = interruptibly(
        partial(maximise_separable, whole(matrix), segments, start, float(n_groups), precision)
    )
    if stop != CONVERGED:
        return None
    # Any price above its steepest slope suits an IR that gets nothing, and the least is the best.
    steepest = own.slope[np.searchsorted(own.owner, range(n_irs))]
    fractions, weights = x.reshape(costs.shape)[:, groups], prices[:n_irs].clip(0.0, steepest)
    found = Mixture(value - dearest.sum(), Prices(weights, None), fractions, None, None)
    return _mixture(utility, rates, found)


def solve_master(
    episode: EpisodeProblem, known: list[Outcomes], tried: list[Prices], precision: float
) -> Mixture | None:
    """None if the solver fails, as it may on penalties that span twenty decades.

    The value may be too low by the `precision`.
    """
    utility, storage, length = episode.utility, episode.storage, episode.n_slots
    if utility and not storage and (quick := _without_storage(utility, known, tried, precision)):
        return quick

    from scipy import optimize, sparse  # slow to import, and stepping an env does not need it

    def each(name: str) -> Floats:
        return np.array([getattr(one, name) for one in known])

    costs = each("costs" if storage else "penalties") - (0.0 if utility else each("rate"))
    blocks = (
        [_utility_block(_utility_segments(utility, tried), each("ir_rates"))] if utility else []
    )
    if storage:
        blocks.append(_storage_block(storage, each("harvests"), episode.penalty))
    highest = np.concatenate([np.full(costs.size, np.inf), *(one.highest for one in blocks)])
    shared = sparse.vstack([one.on_fractions for one in blocks])
    variables = np.arange(costs.size)
    sums = np.ones(costs.size), (variables % length, variables)
    found = optimize.linprog(
        np.concatenate([costs.ravel(), *(one.costs for one in blocks)]),
        A_ub=sparse.hstack([shared, sparse.block_diag([one.on_own for one in blocks])]),
        b_ub=np.concatenate([one.limits for one in blocks]),
        A_eq=sparse.coo_array(sums, (length, len(highest))),
        b_eq=np.ones(length),
        bounds=np.column_stack([np.zeros_like(highest), highest]),
        options={"presolve": False},
    )
    if not found.success:
        return None

    prices = -found.ineqlin.marginals.clip(max=0.0)
    weights, energy = np.split(prices, [len(utility.served) if utility else 0])
    fractions = found.x[: costs.size].reshape(costs.shape)
    mixture = Mixture(-found.fun, Prices(weights if utility else None, None), fractions, None, None)
    if storage:
        mixture = mixture._replace(
            prices=mixture.prices._replace(energy=energy.reshape(length, -1)),
            levels=found.x[-2 * len(energy) : -len(energy)].reshape(length, -1),
        )
    return _mixture(utility, each("ir_rates"), mixture) if utility else mixture
