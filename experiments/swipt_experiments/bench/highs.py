"""The peer of `solve_hedged`: a linear programme over a few power levels, solved by SciPy's
HiGHS."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from swipt_gym import Problem
from swipt_gym.internal import Floats

_LEVELS = 13
_AN_SHARES = (0.55, 0.65, 0.75, 0.85)


def _mean_rates(h: Floats, b: Floats, weights: Floats, power: Floats, coding: str) -> Floats:
    """The best IR's mean rate at one power per subcarrier. h and b are (draws, K1, N)."""
    snr = h * power
    if coding == "fixed":  # h is sorted, and a code for the i-th largest is decoded i times
        snr = np.maximum(snr, 1.0)
        decoded = np.arange(1, len(h) + 1)[:, None, None] / len(h)
        rates = (decoded * np.log2((1 + snr) ** 2 / (4 * snr))).max(axis=0)
    else:
        leak = b * power
        ratios = ((1 + (1 - a) * snr) * (1 + a * leak) / (1 + leak) for a in _AN_SHARES)
        rates = np.max([np.log2(np.maximum(ratio, 1.0)).mean(axis=0) for ratio in ratios], axis=0)
    best: Floats = (weights[:, None] * rates).max(axis=0)
    return best


def solve_highs(draws: list[Problem], coding: str) -> float:
    """The mean reward of the programme's powers, each subcarrier mixing its levels."""
    first, count = draws[0], len(draws)
    size, budget, n_rows = first.n_subcarriers, first.total_power_w, count * first.n_ers
    irs, ers = np.array([p.ir_gains for p in draws]), np.array([p.er_gains for p in draws])
    second, top = np.moveaxis(
        np.sort(np.concatenate([irs, ers], axis=1), axis=1)[:, -2:, None], 1, 0
    )
    h, b = irs / first.noise_power_w, np.where(irs == top, second, top) / first.noise_power_w
    if coding == "fixed":
        h = -np.sort(-h, axis=0)
    levels = np.linspace(0, min(first.peak_power_w, budget), _LEVELS)
    rates = np.array([_mean_rates(h, b, first.weights, power, coding) for power in levels[1:]])
    coverage = (ers * (first.efficiency / first.demand_w)[:, None]).reshape(n_rows, size)
    stakes, each = np.tile(first.penalty, count) / count, sparse.eye(size)

    # The variables are the levels' weights, the powers and the shortfalls.
    spends = sparse.hstack(
        [sparse.kron(levels[None, 1:], each), -each, sparse.csr_matrix((size, n_rows))]
    )
    limits = sparse.bmat(
        [
            [sparse.kron(np.ones((1, _LEVELS - 1)), each), None, None],
            [None, sparse.csr_matrix(np.ones((1, size)) / budget), None],
            [None, sparse.csr_matrix(-coverage), -sparse.eye(n_rows)],
        ]
    )
    costs = np.concatenate([-rates.ravel(), np.zeros(size), stakes])
    ends = np.concatenate([np.ones(size + 1), -np.ones(n_rows)])
    power = linprog(costs, limits, ends, spends, np.zeros(size)).x[rates.size :][:size]
    lost = stakes @ np.maximum(1 - coverage @ power, 0)
    return float(_mean_rates(h, b, first.weights, power, coding).sum() - lost)
