"""The oracle for splitting receivers, against formulas, grids and local search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from swipt_gym import (
    Allocation,
    Certificate,
    Harvester,
    InputError,
    Problem,
    Scenario,
    SplitProblem,
    score,
    simulate_link,
    solve,
    solve_many,
    verify,
)
from swipt_gym.internal import Core, read_options

CURVE = Harvester.logistic(max_w=3.0, steepness_per_w=1.5, midpoint_w=1.5)
VARIANTS = {
    "plain": {},
    "antenna noise": {"antenna_noise_w": 0.05},
    "colluding": {"eavesdroppers": "colluding"},
    "unknown": {"eavesdroppers": "unknown"},
    "curve": {"harvester": CURVE},
    "low peak": {"peak_power_w": 0.2},
    "low penalty": {"penalty": 1.5},
    "cost": {"power_cost": 12.0},
    "weights": {"weights": [1.0, 3.0]},
}


def slot(seed, count=2, size=6, **changes):
    gains = np.random.default_rng(seed).exponential(3.0, (count, size))
    terms = {"noise_power_w": 0.02, "total_power_w": 1.0, "demand_w": 0.7, "penalty": 30.0}
    return SplitProblem(gains, **terms | changes)


def reward_at(problem, split):
    return solve(problem.at(np.clip(split, 0, 1)), objective="reward").reward


def test_the_score_follows_the_formulas():
    problem, split = slot(0, 3, 4, antenna_noise_w=0.05), np.array([0.2, 0.5, 0.9])
    irs, power, alpha = [0, 1, 2, 0], np.array([0.1, 0.2, 0.3, 0.4]), 0.4
    allocation = Allocation(irs, power, np.full(4, alpha), split=split)
    rates = np.zeros(3)
    for n, k in enumerate(irs):
        own = (1 - split[k]) * problem.gains[k, n] * power[n] / ((1 - split[k]) * 0.05 + 0.02)
        heard = np.delete(problem.gains[:, n], k).max() * power[n] / 0.07
        leaked = np.log2(1 + (1 - alpha) * heard / (1 + alpha * heard))
        rates[k] += max(np.log2(1 + (1 - alpha) * own) - leaked, 0)
    earned = score(problem, allocation)
    assert earned.ir_rates == pytest.approx(rates)
    assert earned.harvested_w == pytest.approx(0.6 * split * (problem.gains @ power))
    assert simulate_link(problem, allocation).harvested_w == pytest.approx(earned.harvested_w, 0.05)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("variant", VARIANTS)
def test_no_split_on_a_grid_beats_the_bound(variant, seed):
    problem = slot(seed, **VARIANTS[variant])
    best = solve(problem, objective="reward", certificate=True)
    grid = itertools.product(np.linspace(0, 1, 26), repeat=2)
    on_grid = solve_many([problem.at(split) for split in grid], objective="reward")
    assert best.status == "optimal"
    assert best.reward == pytest.approx(score(problem, best.allocation).reward)
    assert max(one.reward for one in on_grid) <= best.upper_bound
    proven = verify(problem, Certificate.from_json(best.certificate.to_json()))
    assert proven == pytest.approx(best.upper_bound, rel=1e-5)
    with pytest.raises(InputError):
        verify(
            problem, replace(best.certificate, upper_bound=best.reward - 0.01 * abs(best.reward))
        )


def test_no_local_search_beats_the_bound():
    problem = Scenario.preset("near").sample(1, seed=3)[0]
    best = solve(problem, objective="reward")
    starts = [best.allocation.split, *np.random.default_rng(0).uniform(0.3, 1, (5, 4))]
    found = [
        -minimize(lambda split: -reward_at(problem, split), start, method="Nelder-Mead").fun
        for start in starts
    ]
    assert best.status == "optimal"
    assert max(found) <= best.upper_bound


def test_with_no_demands_it_is_the_slot_without_harvesters():
    problem = slot(1, 3, demand_w=0.0)
    plain = Problem(
        problem.gains, np.zeros((0, 6)), noise_power_w=0.02, total_power_w=1, demand_w=0
    )
    assert solve(problem).rate == pytest.approx(solve(plain).rate, rel=1e-3)


@pytest.mark.parametrize("variant", ["plain", "curve", "antenna noise"])
def test_hard_demands_are_met_or_proven_out_of_reach(variant):
    problem = slot(2, **VARIANTS[variant] | {"penalty": 0.1})
    best = solve(problem, certificate=True)
    assert best.status == "optimal"
    assert score(problem, best.allocation).shortfall.max() < 1e-8
    assert verify(problem, best.certificate) == pytest.approx(best.upper_bound, rel=1e-5)
    hopeless = problem.replace(demand_w=20.0)
    found = solve(hopeless, certificate=True)
    assert found.status == "infeasible"
    assert verify(hopeless, found.certificate) >= found.reward


@pytest.mark.parametrize(
    ("limit", "reason"), [({"max_nodes": 2}, "nodes"), ({"time_limit_s": 1e-6}, "time")]
)
@pytest.mark.slow
def test_a_stopped_search_keeps_a_true_bound(limit, reason):
    problem = slot(3, 4, 16)
    stopped = solve(problem, **limit)
    assert (stopped.status, stopped.stop_reason) == ("limit", reason)
    assert stopped.rate <= solve(problem).upper_bound
    assert stopped.upper_bound >= solve(problem).rate


def test_bad_input_is_named():
    with pytest.raises(InputError, match="splitting receivers"):
        solve(slot(0, 11))
    with pytest.raises(InputError, match="split"):
        slot(0).at([0.5, 1.5])
    with pytest.raises(InputError, match="split="):
        score(slot(0), Allocation(np.zeros(6), np.zeros(6), np.zeros(6)))


@pytest.mark.slow
def test_the_search_goes_on_where_its_guesses_of_the_best_cut_fail():
    """In one of these slots, they cut one receiver's range for ever."""
    core = Core(read_options(task="split", episode_length=2, stream="test"), 25)
    core.seek(0, 0)
    core.reset()
    problems = [problem for row in range(25) for problem in core.episode(row).problems()]
    solutions = solve_many(problems, objective="reward", max_nodes=1000)
    assert {one.status for one in solutions} == {"optimal"}
