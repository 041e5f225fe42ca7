"""The score for constrained RL, where demands or minimum rates have no penalty."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

from swipt_gym import evaluate, solve

CONSTRAINED = "the constrained optimum"


def played(policy, episodes, **options):
    """Each slot's problem, reward and info, from an env of the test's own."""
    env, slots = gym.make("SecureSwipt-v0", stream="test", **options), []
    for episode in range(episodes):
        env.reset(seed=None if episode else 0)
        for _ in range(env.unwrapped.scenario.episode_length):
            problem = env.unwrapped.problem
            _, reward, *_, info = env.step(policy(None))
            slots.append((problem, reward, info))
    return slots


def test_the_figures_are_those_of_the_papers_problem():
    options = {"penalty": 0, "action_mode": "power"}
    result = evaluate(lambda _: np.zeros(64), episodes=8, **options)
    slots = [(solve(one[0]), *one[1:]) for one in played(lambda _: np.zeros(64), 8, **options)]
    feasible = [(best.rate, reward, info) for best, reward, info in slots if not best.infeasibility]
    optima, rewards, infos = zip(*feasible, strict=True)
    is_met = np.array([info["demands_met"] for info in infos])
    assert len(feasible) < len(slots)
    assert 0 < is_met.mean() == result.limits_met_fraction < 1
    assert result.share == pytest.approx(np.dot(rewards, is_met) / sum(optima), rel=3e-4)
    assert result.rate_share == pytest.approx(sum(rewards) / sum(optima), rel=3e-4)
    assert result.cost == pytest.approx(np.mean([info["cost"] for info in infos]))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": (0, 100, 100, 100)},
        {"scenario": "rectifier"},
        {"power_cost": 10},
        {"task": "beams", "episode_length": 2},
        {"task": "split", "episode_length": 1},
    ],
)
def test_the_optimum_scores_fully_and_a_rule_that_ignores_the_demands_does_not(options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        best, ignoring = (
            evaluate(rule, episodes=4, **{"penalty": 0} | options)
            for rule in ("constrained", "oracle")
        )
    assert not any("penalty is too low" in str(one.message) for one in caught)
    assert (best.bound_name, best.limits_met_fraction) == (CONSTRAINED, 1)
    assert best.share_interval[0] < best.share == pytest.approx(1, abs=0.02 if options else 2e-4)
    assert ignoring.share < 0.9 < 1 < ignoring.rate_share
    assert ignoring.share < ignoring.share_interval[1]
    assert all(word in repr(ignoring) for word in ("rate_share", "limits_met_fraction", "cost"))


@pytest.mark.parametrize(
    ("options", "penalties"),
    [
        ({"task": "battery", "demand_uw": 140, "episode_length": 10}, ["penalty"]),
        ({"task": "fair", "min_rate": 5, "episode_length": 10}, ["penalty", "rate_penalty"]),
    ],
)
@pytest.mark.filterwarnings("ignore:In this episode the minimum rates cannot be met")
def test_with_a_state_the_episodes_count_in_which_a_plan_meets_the_limits(options, penalties):
    result = evaluate("clairvoyant", episodes=10, **options | dict.fromkeys(penalties, 0))
    slots, steep = result.slots.reshape(10, -1), dict.fromkeys(penalties, 1e5)
    env = gym.make("SecureSwipt-v0", stream="test", **options | steep)
    for episode, own in enumerate(slots):
        env.reset(seed=None if episode else 0)
        plan = env.unwrapped.solve_episode()
        steps = [env.step(env.unwrapped.action_for(one)) for one in plan.allocations]
        assert own.counted.tolist() == [sum(step[4]["cost"] for step in steps) < 1e-3] * 10
        if own.counted[0]:
            assert own.bound.sum() == pytest.approx(plan.rewards.sum(), rel=0.01)
    assert 0 < slots.counted.mean() < 1
    assert result.share < 0.5 < 1 < result.rate_share


def test_a_minimum_rate_alone_can_be_the_hard_limit():
    options = {"min_rate": 4, "rate_penalty": 0, "demand_uw": 0}
    result = evaluate("proportional-fair", episodes=10, **options)
    assert result.bound_name == CONSTRAINED
    missed = result.slots.reshape(10, -1)[:, -1].cost > 0
    assert 0 < missed.mean() < 1
    assert result.slots.reshape(10, -1)[:, 0].limits_met.tolist() == (~missed).tolist()


def test_stale_channels_are_scored_against_the_constrained_optimum_too():
    assert evaluate("oracle", delay=1, penalty=0, episodes=3).share < 0.5
    result = evaluate("oracle", delay=1, penalty=0, episodes=3, episode_length=4, causal=True)
    assert result.bound_name == CONSTRAINED
    assert result.share < 0.7 < result.causal_share


@pytest.mark.parametrize(
    "options", [{"demand_uw": 0}, {"n_ers": 0}, {"vary": {"penalty": (99, 200)}}]
)
def test_no_limit_is_hard_without_a_demand_or_with_a_drawn_penalty(options):
    assert evaluate("oracle", penalty=0, episodes=2, **options).bound_name == "the proven optimum"


@pytest.mark.parametrize("task", ["base", "battery"])
def test_limits_that_no_plan_meets_give_no_share(task):
    with pytest.warns(UserWarning, match="no plan could meet the limits"):
        assert np.isnan(evaluate("oracle", task=task, penalty=0, demand_uw=5e3, episodes=2).share)
