"""The linear programme that finds the best time-sharing of the allocations that are known.

Each slot mixes its allocations, and each IR some breakpoints of its mean rate, with fractions that
sum to 1. An IR's mixed breakpoint may not exceed the mean rate that the slots give it, and that
row's price is μ. With batteries, each ER's level b and shortfall s in each slot must keep

    b[t] ≤ b[t − 1] + the mixed harvest + s[t] − 1,

and that row's price is ν.
"""

from typing import Any, NamedTuple

import numpy as np

from swipt_gym.oracle.episodes.problem import EpisodeProblem, Storage, Utility
from swipt_gym.oracle.priced import Outcomes
from swipt_gym.support.arrays import Floats

# U is taken as linear between these many mean rates, and those that each μ adds.
_N_BREAKPOINTS = 32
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

    on_fractions: Any
    on_own: Any
    limits: Floats
    costs: Floats
    highest: Floats
    n_mixtures: int = 0  # the own variables take turns among so many sets, each with the sum 1


def _utility_block(utility: Utility, rates: Floats, tried: list[Prices]) -> _Block:
    """`rates` are (variables, K1)."""
    lowest, highest, objective = utility.served, utility.highest_mean, utility.objective
    grid = np.expm1(np.linspace(np.log1p(lowest), np.log1p(highest), _N_BREAKPOINTS))
    best = (utility.best_means(one.weights) for one in tried if one.weights is not None)
    points = np.clip(np.vstack([lowest, grid[1:], objective.min_rate, *best]), lowest, highest)
    gains = utility.length * (objective.of_each_ir(points) - objective.of_each_ir(lowest))
    claimed = np.hstack([np.diag(utility.length * (point - lowest)) for point in points])
    no_limit = np.full(points.size, np.inf)
    return _Block(-rates.T, claimed, np.zeros(len(lowest)), -gains.ravel(), no_limit, len(lowest))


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


def solve_master(
    episode: EpisodeProblem, known: list[Outcomes], tried: list[Prices]
) -> Mixture | None:
    """None if the solver fails, as it may on penalties that span twenty decades."""
    from scipy import optimize, sparse  # slow to import, and stepping an env does not need it

    utility, storage, length = episode.utility, episode.storage, episode.n_slots
    n_groups = length if storage else min(length, _MOST_GROUPS)
    groups = np.arange(length) * n_groups // length

    def by_group(name: str) -> Floats:
        each = np.array([getattr(one, name) for one in known])
        return np.add.reduceat(each, np.searchsorted(groups, range(n_groups)), axis=1)

    costs, blocks = np.zeros((len(known), n_groups)), []
    if utility:
        rates = by_group("ir_rates")
        blocks.append(_utility_block(utility, rates.reshape(costs.size, -1), tried))
    else:
        costs -= by_group("rate")
    if storage:
        blocks.append(_storage_block(storage, by_group("harvests"), episode.penalty))
    costs += by_group("costs" if storage else "penalties")
    owners, first = [np.tile(np.arange(n_groups), len(known))], blocks[0]
    if first.n_mixtures:
        owners.append(n_groups + np.arange(len(first.costs)) % first.n_mixtures)
    owner = np.concatenate(owners)
    highest = np.concatenate([np.full(costs.size, np.inf), *(one.highest for one in blocks)])
    shape = n_groups + first.n_mixtures, len(highest)
    if storage:
        own = sparse.block_diag([one.on_own for one in blocks])
        shared = sparse.vstack([sparse.coo_array(one.on_fractions) for one in blocks])
        ties = sparse.hstack([shared, own])
        sums = sparse.coo_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), shape)
    else:  # so small that building it sparse would take as long as solving it
        ties, sums = np.hstack([first.on_fractions, first.on_own]), np.eye(shape[0])[:, owner]
    found = optimize.linprog(
        np.concatenate([costs.ravel(), *(one.costs for one in blocks)]),
        A_ub=ties,
        b_ub=np.concatenate([one.limits for one in blocks]),
        A_eq=sums,
        b_eq=np.ones(shape[0]),
        bounds=np.column_stack([np.zeros_like(highest), highest]),
        options={"presolve": False},
    )
    if not found.success:
        return None
    fractions, prices = found.x[: costs.size].reshape(costs.shape), -found.ineqlin.marginals
    weights, energy = np.split(prices.clip(0.0), [first.n_mixtures])
    mixture = Mixture(-found.fun, Prices(None, None), fractions[:, groups], None, None)
    if utility:
        mixture = mixture._replace(
            value=mixture.value + float(utility.earnings(utility.served)),
            prices=Prices(weights, None),
            mean_rates=utility.served + np.einsum("ag,agk->k", fractions, rates) / utility.length,
        )
    if storage:
        mixture = mixture._replace(
            prices=mixture.prices._replace(energy=energy.reshape(length, -1)),
            levels=found.x[-2 * len(energy) : -len(energy)].reshape(length, -1),
        )
    return mixture
