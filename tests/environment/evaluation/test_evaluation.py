import math

import gymnasium as gym
import numpy as np
import pytest

import reference
from swipt_gym import BASELINES, Allocator, evaluate, solve
from swipt_gym.evaluation.intervals import ratio_interval

SMALL = {"scenario": "small", "episodes": 12, "episode_length": 5}


@pytest.fixture(scope="module")
def results():
    return {name: evaluate(name, episodes=10, episode_length=10) for name in BASELINES}


def test_all_baselines_see_the_same_slots_and_none_beats_the_bound(results):
    assert len(results) == 11
    for result in results.values():
        assert np.array_equal(result.slots.bound, results["oracle"].slots.bound)
        assert np.all(result.slots.reward <= result.slots["bound"] + 1e-6)
        assert result.share_interval[0] <= result.share + 1e-12 <= result.share_interval[1] + 2e-12
        assert result.decision_time_s > 0


def test_baselines_rank_as_they_should(results):
    order = ["oracle", "dual", "an-0.5", "fixed-assignment", "equal-power", "random"]
    shares = [results[name].share for name in order]
    assert shares == sorted(shares, reverse=True)
    assert shares[0] > 0.9998
    assert results["no-an"].rate == 0
    assert results["constrained"].demands_met_fraction == 1
    assert results["ignore-demands"].rate > results["oracle"].rate
    assert 0.85 < evaluate("ignore-demands", repair=True, episodes=10).share < 0.96


def test_figures_follow_from_playing_the_test_stream_by_hand():
    options = {"scenario": "small", "episode_length": 5, "action_mode": "power", "demand_uw": 30}
    result = evaluate(lambda _: np.zeros(8), episodes=6, seed=3, **options)
    env, rows, infos = gym.make("SecureSwipt-v0", stream="test", **options).unwrapped, [], []
    for episode in range(6):
        env.reset(seed=None if episode else 3)
        for _ in range(5):
            bound = env.solve_optimal(objective="reward").upper_bound
            feasible = reference.max_demand_fraction(env.problem) >= 1
            _, reward, _, _, info = env.step(np.zeros(8))
            rows.append((reward, bound, feasible, info["demands_met"]))
            infos.append(info)
    reward, bound, feasible, met = map(np.array, zip(*rows, strict=True))
    assert 0 < feasible.mean() < 1
    assert result.share == pytest.approx(reward[feasible].sum() / bound[feasible].sum())
    assert result.regret == pytest.approx(np.mean(bound - reward))
    assert result.demands_met_fraction == met[feasible].mean()
    rates = np.mean([info["ir_rates"] for info in infos], axis=0)
    assert result.ir_rates == pytest.approx(rates)
    assert result.fairness == pytest.approx(rates.sum() ** 2 / (2 * (rates**2).sum()))
    assert result.shortfall == pytest.approx(
        np.array([i["shortfall"] for i in infos])[feasible].mean(axis=0)
    )


def test_an_allocator_plays_its_allocation():
    own = evaluate(Allocator(lambda problem: solve(problem, an_share=0.2).allocation), **SMALL)
    assert own.share == evaluate("an-0.2", action_mode="power", **SMALL).share < 0.9


def test_wrappers_change_what_the_policy_sees_but_not_the_score():
    def wrap(env):
        env = gym.wrappers.TransformObservation(
            env, lambda o: 0 * o[:8], gym.spaces.Box(0, 1, (8,))
        )
        return gym.wrappers.TransformReward(env, lambda reward: 1e6)

    wrapped = evaluate(lambda observation: observation, wrap=wrap, action_mode="power", **SMALL)
    assert wrapped.share == pytest.approx(evaluate("equal-power", **SMALL).share)


def test_no_feasible_slot_gives_nan_with_a_warning():
    with pytest.warns(UserWarning, match="no feasible slot"):
        result = evaluate("oracle", demand_uw=1e6, **SMALL)
    assert math.isnan(result.share)
    assert 0 <= result.regret < 0.01


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("orcale", {}, "Did you mean 'oracle'"),
        (3, {}, "policy must be"),
        ("oracle", {"episodes": 0}, "episodes"),
        ("oracle", {"senario": "edge"}, "Did you mean 'scenario'"),
        (Allocator(lambda problem: None), {}, "must be an Allocation"),
        ("random", {"wrap": lambda env: gym.wrappers.TimeLimit(env, 2)}, "must play all"),
    ],
)
def test_bad_input(policy, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policy, **SMALL | options)


def test_the_interval_covers_the_truth_95_times_in_100():
    """Samples of 100 episodes from a large pool of real ones, whose own share is the truth."""
    pool = evaluate(
        "ignore-demands", scenario="small", repair=True, episodes=2000, episode_length=4
    ).slots
    rewards, bounds = (
        np.where(pool.feasible, pool[name], 0).reshape(-1, 4).sum(axis=1)
        for name in ("reward", "bound")
    )
    truth, random = rewards.sum() / bounds.sum(), np.random.default_rng(0)
    intervals = [
        ratio_interval(rewards[rows], bounds[rows])
        for rows in random.integers(2000, size=(500, 100))
    ]
    assert 0.92 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.98
