"""The thin factors of the hedged planner's matrix, against dense linear algebra."""

import numpy as np
import pytest

from swipt_gym import Scenario
from swipt_gym.oracle.linalg.low_rank import normal_system, solve_normal, thin_factors


@pytest.mark.parametrize(("n_taps", "rank"), [(2, 3), (4, 7), (32, 0)])
def test_few_taps_give_thin_factors_that_solve_the_same_system(n_taps, rank):
    slots = Scenario(n_subcarriers=32, n_taps=n_taps).sample(10)
    matrix = np.ascontiguousarray(np.vstack([slot.er_gains for slot in slots]).T) * 1e4
    factors = thin_factors(matrix)
    assert len(factors.left) == rank
    random = np.random.default_rng(0)
    (d, move), (w, pull) = (random.uniform(0.1, 2, (2, size)) for size in matrix.shape)
    dense = np.linalg.solve(np.diag(1 / d) + matrix * w @ matrix.T, move / d + matrix @ pull)
    found = solve_normal(factors, normal_system(factors, d, w), move, pull)
    np.testing.assert_allclose(found, matrix.T @ dense, rtol=1e-6, atol=1e-9)
