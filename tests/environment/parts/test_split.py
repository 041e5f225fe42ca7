"""The env with splitting receivers."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from swipt_gym import Allocation, InputError, Scenario, evaluate, load_channels, score, solve

SMALL = {"n_irs": 2, "n_subcarriers": 8, "peak_power_dbm": 27, "demand_uw": 60, "episode_length": 3}
pytestmark = pytest.mark.filterwarnings("ignore:.*(episodes|slots)")


def started(**options):
    env = gym.make("SecureSwiptSplit-v0", **SMALL | options).unwrapped
    env.reset(seed=1)
    return env


def played(info):
    return Allocation(info["assignment"], info["power_w"], info["an_share"], split=info["split"])


@pytest.mark.parametrize("mode", ["full", "power", "prices", "levels"])
def test_the_reward_is_the_score_of_what_was_played(mode):
    env = started(action_mode=mode, repair=True, antenna_noise_dbm=-52)
    problem, bound = env.problem, env.solve_optimal().upper_bound
    env.action_space.seed(0)
    _, reward, *_, info = env.step(action := env.action_space.sample())
    assert reward == pytest.approx(score(problem, played(info)).reward)
    assert reward <= bound
    if mode == "full":
        assert info["split"] == pytest.approx((action[-2:] + 1) / 2)
    check_env(env, skip_render_check=True)


def test_the_env_picks_the_best_splits_for_the_powers():
    env = started(action_mode="power", penalty=15)
    problem = env.problem
    _, reward, *_, info = env.step(np.linspace(-0.5, 0.5, 8))
    full = started(penalty=15)
    for split in np.random.default_rng(0).uniform(size=(300, 2)):
        other = Allocation(info["assignment"], info["power_w"], info["an_share"], split=split)
        assert score(problem, other).reward <= reward + 1e-3
    assert full.step(full.action_for(played(info)))[1] == pytest.approx(reward, rel=1e-5)


@pytest.mark.parametrize("mode", ["full", "power"])
def test_the_oracles_action_earns_its_reward(mode):
    env = started(action_mode=mode)
    best = env.solve_optimal()
    assert env.step(best.action)[1] == pytest.approx(best.reward, rel=1e-3)


def test_the_rules_rise_towards_the_optimum():
    names = "half-split", "common-split", "alternating", "oracle"
    shares = [evaluate(name, task="split", episodes=3, **SMALL).share for name in names]
    assert shares == sorted(shares)
    assert shares[-1] > 0.999 > shares[1]


def test_the_common_split_is_the_best_on_a_fine_grid():
    env, result = started(stream="test"), evaluate("common-split", episodes=1, seed=1, **SMALL)
    grid = [solve(env.problem.at(one), objective="reward").reward for one in np.linspace(0, 1, 101)]
    assert result.slots.reward[0] == pytest.approx(max(grid), rel=2e-3)


@pytest.mark.parametrize(
    ("parts", "rule"),
    [
        ({"battery_slots": 2}, "alternating+level-prices"),
        ({"alpha_fair": 1}, "alternating+proportional-fair"),
        ({"battery_slots": 2, "alpha_fair": 1, "power_cost": 0.5}, "common-split"),
    ],
)
def test_with_a_state_the_plan_earns_what_it_says_and_bounds_the_rules(parts, rule):
    env = started(stream="test", **parts)
    plan = env.solve_episode()
    rewards = [env.step(env.action_for(one))[1] for one in plan.allocations]
    assert rewards == pytest.approx(plan.rewards, rel=1e-3, abs=1e-3)
    assert plan.gap < 0.1
    rival = evaluate(rule, task="split", episodes=1, seed=1, **SMALL | parts)
    assert 3 * rival.reward <= plan.upper_bound


@pytest.mark.parametrize("parts", [{}, {"battery_slots": 2}, {"alpha_fair": 1}])
def test_steering_sets_the_splits(parts):
    env = gym.make("SecureSwiptSteering-v0", receivers="splitting", **SMALL | parts)
    env.reset(seed=1)
    problem = env.unwrapped.problem
    info = env.step(np.full(env.action_space.shape, 0.5))[4]
    assert info["split"] == pytest.approx([0.75, 0.75])
    if not parts:
        best = solve(problem.at(0.75), objective="reward")
        assert env.action_space.shape == (2,)
        assert info["slot_reward"] == pytest.approx(best.reward, rel=2e-3)


def test_a_recording_needs_one_row_for_each_receiver():
    gains = np.random.default_rng(0).exponential(2e-4, (1, 2, 8))
    env = started(channels=load_channels(gains, values="power", includes_path_loss=True))
    assert np.array_equal(env.problem.gains, gains[0])


def test_every_way_to_ask_gives_the_same_env(tmp_path):
    near = Scenario.preset("near")
    near.save(tmp_path / "near.toml")
    for options in (
        {"receivers": "splitting"},
        {"task": "split"},
        {"scenario": tmp_path / "near.toml"},
    ):
        assert gym.make("SecureSwipt-v0", **options).unwrapped.scenario == near
    moved = gym.make("SecureSwiptSplit-v0", scenario="edge", n_ers=4).unwrapped.scenario
    assert moved.ir_distance_m == Scenario().er_distance_m
    assert near.replace(n_irs=3).n_ers == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_antennas": 2}, "one antenna"),
        ({"delay": 1}, "exact channels"),
        ({"n_irs": 2, "n_ers": 3}, "both an IR and an ER"),
        ({"receivers": "separate"}, "cannot have separate"),
    ],
)
def test_what_is_not_modelled_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("SecureSwiptSplit-v0", **options)


def test_recorded_values():
    """What the id promises never to change."""
    env = gym.make("SecureSwiptSplit-v0")
    env.reset(seed=0)
    observation, reward, *_ = env.step(np.sin(np.arange(env.action_space.shape[0]) ** 2))
    figures = reward, observation @ np.cos(np.arange(len(observation)))
    assert figures == pytest.approx((-2632.0387, -4.249102), rel=1e-5)
