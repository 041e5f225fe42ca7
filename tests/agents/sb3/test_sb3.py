"""Stock Stable-Baselines3 on the env."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import swipt_agents
from swipt_agents import SwiptVecEnv
from swipt_gym import PerSubcarrier, evaluate


@pytest.mark.parametrize("mode", ["full", "power", "prices", "levels"])
@pytest.mark.parametrize("name", ["paper", "tight", "edge", "small"])
def test_sb3s_checker(name, mode):
    check_env(gym.make("SecureSwipt-v0", scenario=name, action_mode=mode))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start_method", [None, pytest.param("fork", marks=pytest.mark.posix)])
def test_stock_ppo_under_subprocesses(start_method):
    threaded = SwiptVecEnv(256)
    threaded.reset()  # so that there are threads to lose in a fork
    options = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": start_method}}
    env = make_vec_env("swipt_gym:SecureSwipt-v0", 2, seed=0, **options)
    try:
        model = PPO("MlpPolicy", env, n_steps=32).learn(64)
        assert len(model.ep_info_buffer) == 2
        assert env.env_method("solve_optimal")[0].gap <= 1e-4
    finally:
        env.close()


def test_the_native_vec_env_equals_single_envs():
    options = {"scenario": "small", "action_mode": "power", "repair": True, "episode_length": 3}
    native, singles = (
        SwiptVecEnv(3, **options),
        DummyVecEnv([lambda: gym.make("SecureSwipt-v0", **options)] * 3),
    )
    native.seed(4)
    singles._seeds = [4 + row * 2**32 for row in range(3)]
    assert np.array_equal(native.reset(), singles.reset())
    for _ in range(7):
        assert native.get_attr("problem", 1) == [singles.envs[1].unwrapped.problem]
        actions = native.solve_optimal().action
        assert np.array_equal(
            actions, [best.action for best in singles.env_method("solve_optimal")]
        )
        outcome = native.step(actions)
        for info in outcome[3]:
            info.pop("episode", None)  # which the single envs would get from a Monitor
        *expected, infos = singles.step(actions)
        assert data_equivalence(list(outcome[:3]), expected, exact=True)
        np.testing.assert_equal(outcome[3], infos)


@pytest.mark.slow
def test_stock_ppo_learns_to_keep_the_demands():
    options = {"scenario": "small", "action_mode": "power", "peak_power_dbm": 14, "demand_uw": 15}
    env = VecNormalize(SwiptVecEnv(16, **options), norm_obs=False)
    model = PPO("MlpPolicy", env, gamma=0, n_steps=64, seed=0)
    before = evaluate(model, episodes=5, **options).reward
    assert evaluate(model.learn(10_000), episodes=5, **options).reward > before + 5


@pytest.mark.slow
def test_stock_dqn_learns_one_subcarrier_at_a_time():
    options = {"scenario": "small", "action_mode": "levels", "n_ers": 0}
    env = PerSubcarrier(gym.make("SecureSwipt-v0", **options))
    check_env(env)
    model = DQN(
        "MlpPolicy",
        env,
        gamma=0.8,
        buffer_size=10_000,
        learning_rate=1e-3,
        target_update_interval=200,
        seed=0,
    )
    learnt = evaluate(model.learn(10_000), episodes=10, **options)
    assert learnt.share > evaluate("random", episodes=10, **options).share + 0.1


@pytest.mark.parametrize("env_id", ["SecureSwiptBattery-v0", "SecureSwiptOutage-v0"])
def test_each_env_answers_as_in_a_dummy_vec_env(env_id):
    options = {"scenario": "small", "episode_length": 3, "task": env_id[11:-3].lower()}
    native = SwiptVecEnv(3, **options)
    singles = DummyVecEnv([lambda: Monitor(gym.make(env_id, **options))] * 3)
    answers = []
    singles._seeds = list(native.seed(0))
    for env in (native, singles):
        env.reset()
        actions = np.array([best.action for best in env.env_method("solve_optimal")])
        names = ("action_space", "observation_space", "known_problem", "scenario", "render_mode")
        answers.append([env.get_attr(name, [2, -3]) for name in names])
        answers[-1] += [
            env.has_attr(name) for name in ("problem", "solve_episode", "action_masks", "num_envs")
        ]
        answers[-1] += env.env_method("allocation_for", actions[1], indices=1)
        answers[-1] += [env.env_method("solve_optimal", indices=2)[0].reward]
        episode = [env.step(actions)[3][1] for _ in range(6)][-1]["episode"]
        answers[-1] += [round(episode["r"], 4), episode["l"]]
        with pytest.raises(AttributeError):
            env.env_method("no_such_method")
    assert answers[0] == answers[1]


def test_models_take_gymnasiums_vector_env_and_loaded_agents_many_envs():
    envs = gym.make_vec("SecureSwipt-v0", 4, scenario="small", action_mode="power")
    assert envs.reset(options={"reset_mask": np.ones(4, bool)})[0].shape[0] == 4
    model = swipt_agents.make_model("a2c", envs, policy="mlp", use_sde=True, n_steps=5).learn(100)
    assert len(model.ep_info_buffer) == 4
    assert swipt_agents.load("small", n_envs=4).model.learn(1).n_envs == 4
    with pytest.raises(ValueError, match="use_sde"):
        swipt_agents.make_model("ppo", envs, use_sde=True)
