"""The benchmark's peer: SciPy's SLSQP on the powers, with the IR and α in closed form."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from swipt_gym import Problem
from swipt_gym.internal import Floats


class PeerResult(NamedTuple):
    rate: float
    keeps_constraints: bool


def solve_slsqp(problem: Problem) -> PeerResult:
    """From equal power, with exact gradients, in units that keep the curvature near 1."""
    size = problem.n_subcarriers
    scale = 1.0 if problem.peak_power_w == np.inf else 4.0  # the fastest of those tried
    unit = problem.total_power_w / size * scale
    gains = np.concatenate([problem.ir_gains, problem.er_gains]) * (unit / problem.noise_power_w)
    second, first = np.sort(gains, axis=0)[-2:]
    own: Floats = gains[: problem.n_irs]
    u, v = 1 / own, np.reciprocal(np.where(own == first, second, first))
    weights, columns = problem.weights[:, None] / np.log(2), np.arange(size)
    norm = problem.weights.mean()

    def loss(x: Floats) -> tuple[float, Floats]:
        with_an, heard = x > np.abs(u - v), x + v
        ratio = np.where(
            with_an, (heard + u) ** 2 / (4 * u * heard), np.maximum((x + u) * v / (u * heard), 1)
        )
        slopes = np.where(
            with_an, 2 / (heard + u) - 1 / heard, np.maximum(1 / (x + u) - 1 / heard, 0)
        )
        rates = weights * np.log(ratio)
        best = rates.argmax(axis=0), columns
        return -rates[best].sum() / norm, -(weights * slopes)[best] / norm

    harvest = (problem.efficiency / problem.demand_w)[:, None] * problem.er_gains
    rows = np.concatenate([np.full((1, size), -1 / problem.total_power_w), harvest]) * unit
    offsets = np.concatenate([[1.0], -np.ones(problem.n_ers)])
    cap = problem.peak_power_w / unit
    result = minimize(
        loss,
        np.full(size, min(1 / scale, cap)),
        jac=True,
        method="SLSQP",
        bounds=Bounds(0, cap),
        constraints={"type": "ineq", "fun": lambda x: rows @ x + offsets, "jac": lambda _: rows},
        options={"maxiter": 200, "ftol": 1e-4},
    )
    return PeerResult(-result.fun * norm, bool((rows @ result.x + offsets).min() >= -1e-9))
