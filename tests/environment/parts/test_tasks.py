"""What the envs of the other tasks share with the base env."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from swipt_gym import OracleInfo, PerSubcarrier, Scenario, evaluate, load_channels
from swipt_gym.envs.actions import ACTION_MODES

IDS = {
    "battery": "SecureSwiptBattery-v0",
    "delayed": "SecureSwiptDelayed-v0",
    "outage": "SecureSwiptOutage-v0",
    "fair": "SecureSwiptFair-v0",
}
MODES = list(ACTION_MODES)
each_env = pytest.mark.parametrize("env_id", IDS.values())


@each_env
@pytest.mark.parametrize("mode", MODES)
def test_gymnasiums_checker_passes(env_id, mode):
    check_env(
        gym.make(env_id, scenario="small", action_mode=mode).unwrapped, skip_render_check=True
    )


@each_env
@pytest.mark.parametrize("mode", MODES)
def test_a_vector_env_equals_single_envs(env_id, mode):
    """130 envs are enough to be split over threads."""
    options = {"action_mode": mode, "repair": True, "episode_length": 3, "demand_uw": 70}
    envs, single = gym.make_vec(env_id, 130, **options), gym.make(env_id, **options)
    assert np.array_equal(envs.reset(seed=7)[0][129], single.reset(seed=136)[0])
    envs.action_space.seed(0)
    for step in range(6):
        actions = envs.action_space.sample()
        assert envs.problems[129] == single.unwrapped.problem
        *many, infos = envs.step(actions)
        if step == 3:
            assert np.array_equal(many[0][129], single.reset()[0])
            continue
        *one, info = single.step(actions[129])
        assert all(np.array_equal(a[129], b) for a, b in zip(many, one, strict=True))
        assert all(np.array_equal(infos[name][129], value) for name, value in info.items())


@each_env
def test_it_plays_recordings_own_slots_and_no_ers(env_id, csi):
    channels = load_channels(csi, includes_path_loss=False)
    env = OracleInfo(gym.make(env_id, channels=channels, demand_uw=10))
    info = env.reset(seed=0)[1]
    rate = env.unwrapped.solve_optimal(objective="reward").rate
    info = env.step(info["next_oracle_action"])[4]
    assert abs(info["rate"] - rate if env_id == IDS["fair"] else info["regret"]) < 0.01

    problem = Scenario(n_ers=0).sample(1)[0]
    own = {"alpha_fair": 0} if env_id == IDS["fair"] else {}
    env = gym.make(env_id, n_ers=0, **own).unwrapped
    env.reset(options={"problem": problem})
    best = env.solve_optimal()
    _, reward, terminated, truncated, _ = env.step(best.action)
    assert reward == pytest.approx(best.reward)
    assert terminated != truncated


@pytest.mark.parametrize("env_id", [IDS["battery"], IDS["delayed"], IDS["outage"]])
def test_a_slots_rewards_add_up_under_per_subcarrier(env_id):
    options = {"scenario": "small", "action_mode": "levels", "demand_uw": 14}
    whole, split = gym.make(env_id, **options), PerSubcarrier(gym.make(env_id, **options))
    whole.reset(seed=0), split.reset(seed=0), whole.action_space.seed(0)
    for _ in range(8):
        levels = whole.action_space.sample()
        steps = [
            split.step(choice)
            for choice in 8 ** np.arange(len(levels) // 8) @ levels.reshape(-1, 8)
        ]
        assert sum(step[1] for step in steps) == pytest.approx(whole.step(levels)[1])
        assert all(step[0] in split.observation_space for step in steps)


@each_env
def test_frames_follow_the_episode(env_id):
    env = gym.make(env_id, scenario="small", render_mode="rgb_array", episode_length=1)
    env.reset(seed=0)
    before = env.render()
    env.step(env.unwrapped.solve_optimal().action)
    assert before.shape == env.render().shape == (480, 960, 3)
    assert not np.array_equal(before, env.render())


@pytest.mark.parametrize(
    ("task", "own"),
    [("battery", {"battery_slots": 2}), ("delayed", {"delay": 2, "csi_error": 0.1})],
)
def test_stored_options_make_the_same_env(task, own):
    result = evaluate("equal-power", task=task, episodes=2, episode_length=4, demand_uw=60, **own)
    stored = json.loads(json.dumps(result.env_options))
    assert (own | {"task": task}).items() <= stored.items()
    env = gym.make(IDS[task], stream="test", **stored)
    env.reset(seed=0)
    rewards = [env.step(np.zeros(64))[1] for _ in range(4)]
    assert rewards == pytest.approx(result.slots.reward[:4])


@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        ("SecureSwipt-v0", {"task": "batery"}, "Did you mean 'battery'"),
        (IDS["delayed"], {"delay": -1}, "delay must be at least 0"),
        (IDS["delayed"], {"delay": 1.5}, "delay must be a whole number"),
        (IDS["delayed"], {"delay": 10**9}, "Lower episode_length, delay"),
        (IDS["battery"], {"battery_slots": float("nan")}, "battery_slots must be a number from 0"),
        (IDS["battery"], {"battery_slot": 1}, "Did you mean 'battery_slots'"),
    ],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_bad_options(make, env_id, options, message):
    with pytest.raises(ValueError, match=message):
        make(env_id, **options)


def test_a_baseline_keeps_to_its_task():
    assert evaluate("expected-channels", episodes=1).env_options["task"] == "delayed"
    with pytest.raises(ValueError, match="level-prices does not fit task='delayed'"):
        evaluate("level-prices", task="delayed")
