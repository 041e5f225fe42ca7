import numpy as np
import pytest

import reference
from swipt_gym import Allocation, Scenario, score, simulate_link, solve

PROBLEMS = [
    *(Scenario.preset(name).sample(1, seed=1)[0] for name in ("tight", "edge", "small")),
    reference.random_problem(3, 4, n_ers=1),  # an IR is the strongest, so α is 0 in places
]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_measurements_agree_with_the_score(problem):
    allocation = solve(problem).allocation
    measured, expected = simulate_link(problem, allocation, seed=2), score(problem, allocation)
    assert measured.rate == pytest.approx(expected.rate, rel=0.02)
    assert measured.rate != expected.rate
    assert measured.harvested_w == pytest.approx(expected.harvested_w, rel=0.02)


def test_a_wrong_key_cancels_nothing():
    problem = reference.random_problem(0, 2).replace(peak_power_w=1)
    allocation = Allocation([1, -1], [0.8, 0.2], [0.4, 0.0])
    snr = 0.8 * np.vstack([problem.ir_gains, problem.er_gains])[:, 0]
    listening = 0.6 * snr / (0.4 * snr + 1)
    right, wrong = (simulate_link(problem, allocation, wrong_key=flag) for flag in (False, True))
    assert wrong.sinr[:, 0] == pytest.approx(listening, rel=0.03)
    listening[1] = 0.6 * snr[1]
    assert right.sinr[:, 0] == pytest.approx(listening, rel=0.03)
    assert not right.sinr[:, 1].any()
