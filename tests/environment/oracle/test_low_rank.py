"""The thin factors of the hedged planner's matrix, against dense linear algebra."""

import numpy as np
import pytest

from swipt_gym import Scenario
from swipt_gym.oracle.linalg.low_rank import normal_system, solve_normal, thin_factors


@pytest.mark.parametrize(
    ("size", "n_taps", "n_slots", "rank"),
    [(32, 2, 10, 3), (32, 4, 10, 7), (32, 32, 10, 0), (32, 32, 6, 24), (200, 200, 60, 0)],
)
def test_few_taps_give_thin_factors_that_solve_the_same_system(size, n_taps, n_slots, rank):
    slots = Scenario(n_subcarriers=size, n_taps=n_taps).sample(n_slots)
    matrix = np.ascontiguousarray(np.vstack([slot.er_gains for slot in slots]).T) * 1e4
    factors = thin_factors(matrix)
    assert len(factors.left) == rank
    random = np.random.default_rng(0)
    (d, move), (w, pull) = (random.uniform(0.1, 2, (2, size)) for size in matrix.shape)
    dense = np.linalg.solve(np.diag(1 / d) + matrix * w @ matrix.T, move / d + matrix @ pull)
    found = solve_normal(factors, normal_system(factors, d, w), move, pull)
    np.testing.assert_allclose(found, pull - w * (matrix.T @ dense), rtol=1e-6, atol=1e-9)
