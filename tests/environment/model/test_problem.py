import math
import pickle

import numpy as np
import pytest

import reference
from swipt_gym import Allocation, Problem, score

VALID = {
    "ir_gains": np.ones((2, 3)),
    "er_gains": np.ones((1, 3)),
    "noise_power_w": 1.0,
    "total_power_w": 1.0,
    "demand_w": 0.1,
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ir_gains": [[1, -2, 3]]}, r"ir_gains\[0, 1\] is -2"),
        ({"er_gains": [[1, 2, math.nan]]}, r"er_gains\[0, 2\] is nan"),
        ({"er_gains": [[1, 2, math.inf]]}, "is inf"),
        ({"ir_gains": np.ones((2, 3)) * 1j}, r"complex.*abs\(h\)\*\*2"),
        ({"ir_gains": [[1, 2], [3]]}, "rectangular"),
        ({"ir_gains": "gains"}, "must hold numbers"),
        ({"ir_gains": np.ones(3)}, r"shape \(3,\)"),
        ({"er_gains": np.ones((1, 4))}, r"\(ERs, 3\).*\(1, 4\)"),
        ({"weights": [1, 2, 3]}, "weights has 3 values.*IRs is 2"),
        ({"efficiency": 1.5}, "efficiency is 1.5"),
        ({"demand_w": -1}, "demand_w is -1"),
        ({"noise_power_w": 0}, "noise_power_w"),
        ({"total_power_w": math.inf}, "total_power_w"),
        ({"peak_power_w": None}, "peak_power_w"),
        ({"ir_gains": np.ones((1, 16385)), "er_gains": []}, "limit of 16,384"),
        ({"ir_gains": np.ones((256, 3))}, "limit of 256"),
        ({"efficency": 0.5}, "Did you mean 'efficiency'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        Problem(**VALID | change)


def test_problem_copies_its_input_and_cannot_be_changed():
    gains = np.ones((2, 3))
    problem = Problem(**VALID | {"ir_gains": gains})
    gains[:] = 5
    for copy in (problem, pickle.loads(pickle.dumps(problem))):
        assert copy == Problem(**VALID)
        assert copy.weights.tolist() == [1, 1]
        for name in ("ir_gains", "demand_w"):
            with pytest.raises(ValueError, match="read-only"):
                getattr(copy, name)[0] = 0
        with pytest.raises(AttributeError):
            copy.total_power_w = 2


@pytest.mark.parametrize("seed", range(20))
def test_score_is_the_papers_formula(seed):
    problem = reference.random_problem(seed, 7, decades=8, n_irs=1 + seed % 3, n_ers=seed % 4)
    random = np.random.default_rng(seed)
    power = np.minimum(random.dirichlet(np.ones(7)), problem.peak_power_w)
    parts = random.integers(-1, problem.n_irs, 7), power, random.choice([0, 0.3, 0.8, 1], 7)
    rate, harvested, reward = reference.reward(problem, *parts)
    result = score(problem, Allocation(*parts))
    assert (result.rate, result.reward) == pytest.approx((rate, reward), rel=1e-11, abs=1e-9)
    assert result.harvested_w == pytest.approx(harvested)
    assert result.ir_rates @ problem.weights == pytest.approx(rate)
    assert result.demands_met == all(harvested >= problem.demand_w * (1 - 1e-4))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (([0, 0, 0], [0.4, 0.4, 0.4], [0, 0, 0]), "above the budget"),
        (([0, 0, 0], [0.6, 0, 0], [0, 0, 0]), r"power_w\[0\].*peak_power_w"),
        (([0, 0, 0], [0.1, -0.1, 0], [0, 0, 0]), r"power_w\[1\] is -0.1"),
        (([0, 2, 0], [0, 0, 0], [0, 0, 0]), r"assignment\[1\] is 2"),
        (([0, 0.5, 0], [0, 0, 0], [0, 0, 0]), "IR numbers"),
        (([0, 0, 0], [0, 0, 0], [0, 0, 1.1]), r"an_share\[2\]"),
        (([0, 0], [0, 0], [0, 0]), "3 subcarriers"),
        (([0, 0, 0], [0, 0], [0, 0, 0]), "each have shape"),
    ],
)
def test_score_refuses_a_broken_limit(parts, message):
    with pytest.raises(ValueError, match=message):
        score(Problem(**VALID, peak_power_w=0.5), Allocation(*parts))
