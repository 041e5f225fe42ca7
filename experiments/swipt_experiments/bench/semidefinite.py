"""The peer of the oracle for beams: semidefinite relaxation with successive convex approximation.

This is the field's usual method, in CVXPY with Clarabel. Each subcarrier's IR is fixed beforehand,
and its beams are relaxed to a covariance X. The rate 2·log(1 + s) − log(4s) is a difference of
concave terms, so each round replaces log s by its tangent, and solves the conic programme.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym import BeamProblem, solve
from swipt_gym.internal import extras, matched_problem

_ROUNDS = 8
_STALLED = 1e-5  # a round that gains less than this fraction is the last


class RelaxedResult(NamedTuple):
    reward: float  # of the covariances, as if any rank could be sent
    solver_time_s: float  # within Clarabel alone


def solve_semidefinite(problem: BeamProblem) -> RelaxedResult:
    """For linear harvesters. It starts from the IRs and SNRs that are best with no demands."""
    cp = extras.require("cvxpy", "The semidefinite peer")
    matched, budget = matched_problem(problem), problem.total_power_w
    free = solve(matched.replace(demand_w=0.0)).allocation
    used = np.flatnonzero(free.assignment >= 0)
    irs, size = free.assignment[used], problem.n_antennas
    h = problem.ir_channels[irs, :, used] * np.sqrt(budget / problem.noise_power_w)
    g = problem.er_channels * np.sqrt(budget * problem.efficiency / problem.demand_w)[:, None, None]

    covariances = [cp.Variable((size, size), hermitian=True) for _ in range(problem.n_subcarriers)]
    powers = cp.hstack([cp.real(cp.trace(x)) for x in covariances])
    snr = cp.hstack([cp.real(c @ covariances[n] @ c.conj()) for n, c in zip(used, h, strict=True)])
    coverage = sum(
        cp.real(cp.sum(cp.multiply(g[:, :, n] @ x, g[:, :, n].conj()), axis=1))
        for n, x in enumerate(covariances)
    )
    limits = [cp.sum(powers) <= 1, powers <= min(problem.peak_power_w / budget, 1), snr >= 1]
    weights, slopes = problem.weights[irs] / np.log(2), cp.Parameter(len(used), nonneg=True)
    lost = problem.penalty @ cp.pos(1 - coverage)
    objective = cp.Maximize(2 * weights @ cp.log1p(snr) - slopes @ snr - lost)
    programme = cp.Problem(objective, [*limits, *(x >> 0 for x in covariances)])

    s = np.sum(abs(h) ** 2, axis=1) * free.power_w[used] / budget
    reward, seconds = -np.inf, 0.0
    for _ in range(_ROUNDS):
        slopes.value = weights / s
        programme.solve(solver=cp.CLARABEL)
        s, seconds, earlier = snr.value, seconds + programme.solver_stats.solve_time, reward
        reward = float(weights @ np.log((1 + s) ** 2 / (4 * s)) - lost.value)
        if reward - earlier <= _STALLED * abs(reward):
            break
    return RelaxedResult(max(reward, earlier), seconds)
