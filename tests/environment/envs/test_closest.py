"""`repair="closest"`."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

from swipt_gym import Harvester, InputError, evaluate


def least_penalty(problem, penalty):
    """By SciPy, over the budget's fractions and the shortfalls."""
    size, per_demand = problem.n_subcarriers, problem.efficiency / problem.demand_w
    coverage = per_demand[:, None] * problem.er_gains * problem.total_power_w
    rows = np.block([[np.ones((1, size)), np.zeros((1, 4))], [-coverage, -np.eye(4)]])
    ranges = [(0, problem.peak_power_w / problem.total_power_w)] * size + [(0, 1)] * 4
    return linprog(np.append(np.zeros(size), penalty), rows, [1, *[-1] * 4], bounds=ranges).fun


def played_side_by_side(slots, **options):
    """Each slot, and its `info` under repair=True and under "closest", for one random action."""
    envs = [
        gym.make("SecureSwipt-v0", action_mode="power", repair=repair, episode_length=1, **options)
        for repair in (True, "closest")
    ]
    random = np.random.default_rng(0)
    for seed in range(slots):
        for env in envs:
            env.reset(seed=seed)
        action = np.where(random.random(64) < 0.5, -1, random.uniform(-1, 1, 64))
        yield envs[0].unwrapped.problem, *(env.step(action)[4] for env in envs)


@pytest.mark.parametrize("penalty", [100.0, (10.0, 300.0, 100.0, 0.0), 0.0])
def test_it_is_plain_repair_where_that_works_and_else_comes_near_the_least_penalty(penalty):
    weights = np.full(4, penalty) / np.max(penalty) if np.any(penalty) else np.ones(4)
    excess = []
    for problem, plain, closest in played_side_by_side(60, demand_uw=150, penalty=penalty):
        assert closest["power_w"].sum() <= problem.total_power_w * (1 + 1e-12)
        assert closest["power_w"].max() <= problem.peak_power_w
        if plain["demands_met"]:
            assert np.array_equal(closest["power_w"], plain["power_w"])
        else:
            excess.append(weights @ closest["shortfall"] - least_penalty(problem, weights))
    assert 20 < len(excess) < 55
    assert -1e-7 < min(excess) <= max(excess) < 0.06  # of one ER's demand
    assert np.mean(excess) < 0.02


@pytest.mark.parametrize(
    "options",
    [
        {"scenario": "rectifier", "demand_uw": 3000},
        {"scenario": "rectifier", "demand_uw": 4500},  # past what the harvester can give
        {"harvester": Harvester.table([4e-4, 5e-4, 1e-3], [0, 3e-4, 4e-4]), "demand_uw": 350},
    ],
)
def test_it_never_raises_the_penalty_of_a_non_linear_harvester(options):
    gains = [
        plain["shortfall"].sum() - closest["shortfall"].sum()
        for _, plain, closest in played_side_by_side(40, **options)
    ]
    assert min(gains) >= 0
    assert np.mean(gains) > 0.1


@pytest.mark.filterwarnings("ignore:Most slots are infeasible")
def test_a_rule_keeps_up_with_the_oracle_where_most_slots_are_infeasible():
    oracle, plain, closest = (
        evaluate(name, demand_uw=170, episodes=10).reward
        for name in ("oracle", "ignore-demands+repair", "ignore-demands+closest")
    )
    assert plain < oracle - 40
    assert closest > oracle - 8


@pytest.mark.parametrize("repair", ["nearest", 1, None])
def test_other_values_are_refused(repair):
    with pytest.raises(InputError, match='"closest", True or False'):
        gym.make("SecureSwipt-v0", repair=repair)


@pytest.mark.parametrize("penalty", [(1000.0, 10.0, 10.0, 10.0), (1e6, 1.0, 100.0, 0.0)])
def test_one_large_penalty_does_not_make_it_careless_of_the_others(penalty):
    ratios = [
        closest["shortfall"] @ penalty / least_penalty(problem, penalty)
        for problem, plain, closest in played_side_by_side(40, demand_uw=200, penalty=penalty)
        if not plain["demands_met"] and least_penalty(problem, penalty) > 0.01
    ]
    assert len(ratios) > 20
    assert 1 - 1e-6 < min(ratios) <= np.median(ratios) < 1.03
