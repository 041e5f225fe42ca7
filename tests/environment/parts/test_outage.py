"""The outage task, estimation noise, and the draws that hedged plans and causal bounds rest on."""

import gymnasium as gym
import numpy as np
import pytest

import reference
from swipt_gym import (
    Allocation,
    InputError,
    Problem,
    evaluate,
    load_channels,
    score,
    simulate_link,
    solve_hedged,
)
from swipt_gym.channels.simulated.prediction import predict_taps
from swipt_gym.channels.source import Csi
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.holder import core_of
from swipt_gym.internal import baseline_acting

ID = "SecureSwiptOutage-v0"
UNCERTAIN = ["SecureSwiptDelayed-v0", ID]


@pytest.mark.parametrize("mode", ACTION_MODES)
def test_the_reward_follows_the_formula(mode):
    env = gym.make(ID, action_mode=mode, csi_error=0.1).unwrapped
    env.reset(seed=0), env.action_space.seed(0)
    lost = used = 0
    for _ in range(10):
        problem = env.problem
        _, reward, _, _, info = env.step(env.action_space.sample())
        played = Allocation(
            *(info[name] for name in ("assignment", "power_w", "an_share", "code_rate"))
        )
        gains = problem.ir_gains[played.assignment, np.arange(64)] / problem.noise_power_w
        outage = played.code_rate > np.log2(1 + (1 - played.an_share) * gains * played.power_w)
        assert np.array_equal(info["outage"], outage)
        assert info["outage_rate"] == outage.sum() / max(np.count_nonzero(played.code_rate), 1)
        assert reward == pytest.approx(reference.allocation_reward(problem, played))
        assert reward == pytest.approx(score(problem, played).reward)
        lost, used = lost + outage.sum(), used + np.count_nonzero(played.code_rate)
    assert 0 < lost < used


@pytest.mark.parametrize("mode", ["full", "power"])
def test_the_oracles_and_the_hedged_plans_actions_play_them(mode):
    env = gym.make(ID, action_mode=mode, delay=int(mode == "full"), csi_error=0.0).unwrapped
    env.reset(seed=0)
    for _ in range(10):
        best = env.solve_optimal(objective="reward")
        _, reward, _, _, info = env.step(best.action)
        assert (reward, info["outage_rate"]) == (pytest.approx(best.reward, abs=5e-3), 0)
        problem, plan = env.problem, env.solve_hedged(draws=32)
        assert env.step(plan.action)[1] == pytest.approx(
            score(problem, plan.allocation).reward, abs=5e-3
        )


class Tampered:
    """A source in which one slot can be swapped for other channels."""

    def __init__(self, factor):
        self.factor = factor

    def episode(self, key, n_slots):
        gains = np.random.default_rng(key).exponential(size=(n_slots, 4, 8))
        gains[3:4] *= self.factor
        return gains * self.mean_gains(key)[:, None]

    def mean_gains(self, key):
        return 1e-3 / np.array([110, 130, 1.5, 1.7]) ** 3

    def draws(self, key, known_slot, slot, count, random):
        return random.exponential(size=(count, 4, 8)) * self.mean_gains(key)[:, None]


@pytest.mark.parametrize("mode", ACTION_MODES)
def test_nothing_before_the_scoring_sees_todays_channels(mode):
    seen = []
    for factor in (1, np.random.default_rng(0).uniform(0.01, 5, (4, 8))):
        options = {"scenario": "small", "action_mode": mode, "repair": True}
        env = gym.make(ID, channels=Tampered(factor), **options).unwrapped
        env.reset(seed=0), env.action_space.seed(0)
        observation = [env.step(env.action_space.sample())[0] for _ in range(2)][-1]
        action, rule = (
            env.action_space.sample(),
            baseline_acting("oracle" if mode == "prices" else "back-off", core_of(env))(0).tolist(),
        )
        plans = env.known_problem, env.allocation_for(action), env.solve_hedged(draws=16).allocation
        seen.append((observation.tolist(), rule, *plans, env.step(action)[1]))
    assert seen[0][:-1] == seen[1][:-1]
    assert seen[0][-1] != seen[1][-1]


@pytest.mark.parametrize("gain", [1e-3, 1, 1e4, 1e12])
def test_no_listener_passes_the_cap_however_near_it_is(gain):
    problem = Problem([[30.0] * 3], [[gain] * 3], noise_power_w=1, total_power_w=3, demand_w=0)
    shares = np.array([0.3, 0.55, 0.8])
    capacity = np.log2(1 + (1 - shares) * 30)
    played = Allocation([0] * 3, [1] * 3, shares, code_rate=capacity * [0.97, 0.97, 1.03])
    link, cap = simulate_link(problem, played), (1 - shares) / shares
    assert np.all(link.sinr[1] <= 1.04 * cap)
    assert gain < 1e4 or link.sinr[1] == pytest.approx(cap, rel=0.04)
    assert link.rate == pytest.approx(np.sum((played.code_rate + np.log2(shares))[:2]))


def known_and_scored(env_id, **options):
    envs = gym.make_vec(
        env_id, 1500, scenario="small", ir_distance_m=100, er_distance_m=2, **options
    )
    envs.reset(seed=0)
    for _ in range(3):
        envs.step(envs.action_space.sample())
    core = core_of(envs)
    means = core.task.episodes.mean_gains[:, :, None]
    return core, core.slots(known=True).gains / means, core.slots().gains / means


@pytest.mark.parametrize("env_id", UNCERTAIN)
@pytest.mark.parametrize(("delay", "error"), [(0, 0.2), (1, 0.5), (0, 1.0)])
@pytest.mark.parametrize("is_recorded", [False, True])
def test_the_statistics_of_estimation_noise(env_id, delay, error, is_recorded):
    csi = np.random.default_rng(0).normal(size=(3000, 4, 16)).view(complex)
    channels = load_channels(csi, includes_path_loss=False) if is_recorded else None
    options = {"delay": delay, "fading_correlation": 0.9, "channels": channels}
    _, known, scored = known_and_scored(env_id, csi_error=error, **options)
    memory = (1 - error) * (0.0 if is_recorded else 0.81) ** delay
    assert (known.mean(), known.var()) == pytest.approx((1, 1), abs=0.06)
    assert np.corrcoef(known.ravel(), scored.ravel())[0, 1] == pytest.approx(memory, abs=0.03)
    assert np.array_equal(scored, known_and_scored(env_id, **options)[2])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"delay": 3},
        {"csi_error": 0.4},
        {"csi_error": 0.3, "delay": 0},
        {"fading": "tdl-d", "ir_rician_k": 2},
    ],
)
def test_todays_channels_are_as_likely_as_any_draw(options):
    """So today's rank among the draws is uniform, and their variance is the error of their mean."""
    core, _, scored = known_and_scored(ID, **options)
    draws = (
        core.belief()(core.t, slice(None), 32, 0) / core.task.episodes.mean_gains[:, None, :, None]
    )
    ranks = (draws < scored[:, None]).mean(axis=1)
    assert (ranks.mean(), ranks.var()) == pytest.approx((1 / 2, 1 / 12), abs=0.008)
    assert np.mean((scored - draws.mean(axis=1)) ** 2) == pytest.approx(
        draws.var(axis=1).mean(), rel=0.07
    )


def test_earlier_estimates_are_used():
    """With a channel that never moves, t + 1 noisy looks leave a variance that is known."""
    variances = predict_taps(np.zeros((4, 1)), 1.0, Csi(delay=1, error=0.25))[1]
    assert variances == pytest.approx(1 / (1 + 3 * np.arange(1, 5)))


SHORT = {"scenario": "small", "episodes": 12, "episode_length": 2, "causal": True}


@pytest.mark.parametrize("task", ["delayed", "outage"])
@pytest.mark.slow
def test_the_causal_bound_is_above_the_hedged_plan_and_the_rules(task):
    options = SHORT | {"task": task, "demand_uw": 10, "fading_correlation": 0.9, "csi_error": 0.02}
    plan, rule = (evaluate(name, **options) for name in ("hedged", "expected-soft"))
    slack = plan.slots.causal_bound - plan.slots.expected_reward
    assert -2 * slack.std() / 24**0.5 < slack.mean() < 0.15
    assert rule.causal_share < plan.causal_share <= plan.causal_share_interval[1]
    assert plan.causal_bound == rule.causal_bound < 0.9 * plan.slots.bound.mean()
    assert rule.foresight_share == evaluate("expected-soft", **options | {"causal": False}).share


@pytest.mark.parametrize("task", ["delayed", "outage"])
def test_the_causal_bound_meets_the_clairvoyant_one_as_knowledge_becomes_perfect(task):
    ratios = []
    for correlation in (0.9, 0.999, 1 - 1e-7, 1):
        result = evaluate(
            "clairvoyant", task=task, fading_correlation=correlation, **SHORT | {"episodes": 6}
        )
        ratios.append(result.causal_bound / result.slots.bound.mean())
    assert ratios[0] < ratios[1] < ratios[2]
    assert ratios[2:] == [pytest.approx(1, abs=0.02), pytest.approx(1, abs=1e-4)]


@pytest.mark.slow
def test_expected_rewards_are_the_mean_of_the_real_ones():
    result = evaluate("back-off", **SHORT | {"episodes": 60, "demand_uw": 10})
    noise = result.slots.reward - result.slots.expected_reward
    assert abs(noise.mean()) < 3 * noise.std() / 120**0.5
    assert 0.05 < result.outage_rate < 0.5


def test_where_nothing_is_hidden_the_causal_bound_is_the_oracles():
    result = evaluate("equal-power", **SHORT)
    assert result.causal_share == pytest.approx(result.reward / result.slots.bound.mean())


def test_a_source_of_the_users_own_can_offer_draws():
    result = evaluate("hedged", channels=Tampered(1), demand_uw=5, **SHORT | {"episodes": 2})
    assert 0.8 < result.causal_share < 1.05


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("oracle", {"task": "battery", "channels": "recorded"}, "a recording has no model"),
        ("oracle", {"task": "outage", "channels": "recorded"}, "a recording has no model"),
        ("hedged", {"channels": "recorded", "causal": False}, "a recording has no model"),
        ("hedged", {"channels": Tampered(1), "csi_error": 0.1}, "does not allow for csi_error"),
        ("back-off", {"task": "delayed"}, "it is for the outage task"),
        ("oracle", {"coding": "fix"}, "Did you mean 'fixed'"),
        ("hedged", {"csi_error": 2}, "csi_error must be a number from 0 to 1"),
    ],
)
def test_refusals(policy, options, message, csi):
    if options.get("channels") == "recorded":
        options = options | {"channels": load_channels(csi, includes_path_loss=False)}
    with pytest.raises(InputError, match=message):
        evaluate(policy, **SHORT | options)


def test_a_task_with_a_matched_code_refuses_a_code_rate():
    env = gym.make("SecureSwipt-v0", scenario="small").unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="takes no code_rate"):
        env.action_for(solve_hedged([env.problem], coding="fixed").allocation)
