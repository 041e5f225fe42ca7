"""A policy is scored as it was trained to act, or is refused with the reason."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import gymnasium as gym
import minari
import numpy as np
import pytest
import sb3_contrib
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import swipt_agents
from swipt_agents import Agent, ShareCallback, SwiptVecEnv, load, make_model
from swipt_gym import InputError, PerSubcarrier, evaluate

ENV = {"scenario": "small", "action_mode": "power", "episode_length": 5}
FLAGS = "--scenario small --set episode_length=5 --episodes 4 --trust-pickle"
TINY = {"width": 4, "rounds": 1}


def make_env(**options):
    return gym.make("SecureSwipt-v0", **ENV | options)


def by_hand(model, env=None, episodes=4, seen=lambda observation: observation, seed=0):
    """Each slot's reward, by the loop that SB3's docs give."""
    env, rewards = env or make_env(stream="test"), []
    for episode in range(episodes):
        (observation, _), state, done = env.reset(seed=None if episode else seed), None, False
        while not done:
            start = np.array([state is None])
            action, state = model.predict(seen(observation), state, start, deterministic=True)
            observation, reward, _, done, info = env.step(action)
            rewards += [reward] * bool(info)
    return pytest.approx(rewards, abs=2e-3)


def shaken(model):
    """With weights large enough that what the policy sees and recalls shows in its reward."""
    torch.manual_seed(0)
    for parameter in model.policy.parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    return model


def test_a_recurrent_policy_plays_with_its_memory(run, monkeypatch, tmp_path):
    options = {"n_steps": 8, "batch_size": 8, "policy_kwargs": {"lstm_hidden_size": 16}}
    model = shaken(sb3_contrib.RecurrentPPO("MlpLstmPolicy", make_env(), **options))
    rewards = evaluate(model, episodes=4, **ENV).slots.reward
    forgetful = evaluate(lambda seen: model.predict(seen, deterministic=True)[0], episodes=4, **ENV)
    assert rewards == by_hand(model)
    assert forgetful.slots.reward != by_hand(model)

    model.save("model.zip")
    (result,) = run(f"evaluate model.zip {FLAGS} --json").json["results"]
    assert result["reward"] == pytest.approx(rewards.mean(), abs=1e-3)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    assert run(f"export model.zip {FLAGS}").code == 0
    dataset = minari.load_dataset("swipt/episodes-v0")
    seed = int(next(iter(dataset.storage.get_episode_metadata([3])))["seed"])
    assert dataset[3].rewards == by_hand(model, make_env(), 1, seed=seed)


def test_episodes_side_by_side_are_those_played_in_turn():
    agent = load("small", episode_length=5)
    assert evaluate(agent, episodes=30).slots.reward == by_hand(
        agent, agent.make_env(stream="test"), 30
    )
    levels = ENV | {"action_mode": "levels"}
    dqn = shaken(DQN("MlpPolicy", PerSubcarrier(make_env(**levels)), buffer_size=10))
    one_by_one = evaluate(dqn, episodes=5, wrap=PerSubcarrier, **levels)
    assert np.array_equal(evaluate(dqn, episodes=5, **levels).slots, one_by_one.slots)


def test_a_model_plays_with_its_statistics_and_never_without(run):
    env = VecNormalize(SwiptVecEnv(4, **ENV))
    checkpoints = CheckpointCallback(10, ".", "run", save_vecnormalize=True)
    model = shaken(A2C("MlpPolicy", env)).learn(40, checkpoints)
    assert evaluate(model, episodes=4, **ENV).slots.reward == by_hand(model, seen=env.normalize_obs)

    saved = A2C.load(
        "run_40_steps.zip", VecNormalize.load("run_vecnormalize_40_steps.pkl", env.venv)
    )
    (result,) = run(f"evaluate run_40_steps.zip {FLAGS} --json").json["results"]
    assert result["reward"] == pytest.approx(evaluate(saved, episodes=4, **ENV).reward, abs=1e-3)
    with pytest.raises(InputError, match="trained on normalised observations"):
        evaluate(A2C.load("run_40_steps.zip"), episodes=1, **ENV)


def test_another_models_statistics_beside_a_zip_are_left_alone(run):
    model = shaken(A2C("MlpPolicy", make_env())).learn(10)
    model.save("model.zip")
    other = VecNormalize(SwiptVecEnv(4, **ENV))
    other.reset(), other.save("vecnormalize.pkl")
    (result,) = run(f"evaluate model.zip {FLAGS} --json").json["results"]
    assert result["reward"] == pytest.approx(evaluate(model, episodes=4, **ENV).reward, abs=1e-3)


@pytest.mark.slow
def test_the_best_weights_come_back_with_their_statistics():
    model = A2C("MlpPolicy", VecNormalize(SwiptVecEnv(4, **ENV)), learning_rate=0.05, seed=0)
    callback = ShareCallback(every=20, episodes=3)
    model.learn(200, callback)
    callback.restore_best()
    assert callback.history[-1][1] < callback.best_share == callback._validator(model).share


@pytest.mark.filterwarnings("ignore::UserWarning:sb3_contrib")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("TQC", {"buffer_size": 10}),
        ("CrossQ", {"buffer_size": 10, "policy_kwargs": {"net_arch": [8]}}),
        ("TRPO", {"use_sde": True}),
        ("ARS", {}),
    ],
)
def test_a_zip_of_any_algorithm(run, name, options):
    model = shaken(getattr(sb3_contrib, name)("MlpPolicy", make_env(), **options))
    model.save("model.zip")
    (result,) = run(f"evaluate model.zip {FLAGS} --json").json["results"]
    assert result["reward"] == pytest.approx(evaluate(model, episodes=4, **ENV).reward, abs=1e-3)


def test_an_agent_is_set_up_for_the_delay_that_it_is_scored_on():
    one, other = (
        evaluate(load("delayed"), delay=2, episodes=2, causal=False),
        evaluate(load("delayed", delay=2), episodes=2, causal=False),
    )
    assert one.reward == other.reward
    with pytest.raises(ValueError, match="another delay or correlation"):
        load("delayed").make_env(delay=2)


def test_threads_get_their_own_actions():
    agent = Agent(shaken(PPO("MlpPolicy", make_env())))
    observations = SwiptVecEnv(3000, **ENV).reset()
    earlier = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as pool:
            actions = list(
                pool.map(lambda o: agent.predict(o, deterministic=True)[0], observations)
            )
    finally:
        sys.setswitchinterval(earlier)
    assert actions == pytest.approx(agent.predict(observations, deterministic=True)[0], abs=1e-4)


def halved(env):
    return gym.wrappers.TransformObservation(env, lambda o: o / 2, env.observation_space)


def test_wrappers_of_training_are_asked_for(tmp_path):
    model = shaken(PPO("MlpPolicy", halved(make_env())))
    Agent(model).save(tmp_path)
    for policy in (model, load(tmp_path)):
        with pytest.raises(InputError, match="trained under TransformObservation"):
            evaluate(policy, episodes=1, **ENV)
        wrapped = evaluate(policy, episodes=4, wrap=halved, **ENV)
        assert wrapped.slots.reward == by_hand(model, seen=lambda observation: observation / 2)
    with pytest.raises(InputError, match=r"\(Box\), but the env's has .*MultiDiscrete"):
        evaluate(PPO("MlpPolicy", make_env()), **ENV | {"action_mode": "levels"})


def test_a_frame_stacked_agent_is_refused_before_it_is_saved(tmp_path):
    agent = Agent(PPO("MlpPolicy", VecFrameStack(SwiptVecEnv(2, **ENV), 3)))
    with pytest.raises(InputError, match="could not be loaded again"):
        agent.save(tmp_path)
    assert not any(tmp_path.iterdir())


def test_every_option_of_a_stock_policy_is_saved(tmp_path):
    options = {"use_sde": True, "buffer_size": 10, "policy_kwargs": {"clip_mean": 0.1}}
    model = shaken(SAC("MlpPolicy", make_env(), **options))
    Agent(model).save(tmp_path)
    assert evaluate(load(tmp_path), episodes=4).slots.reward == by_hand(model)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: halved(make_env()), "TransformObservation"),
        (lambda: gym.wrappers.ClipReward(make_env(), 0, 1), "ClipReward"),
        (lambda: VecNormalize(SwiptVecEnv(2, **ENV)), "VecNormalize"),
    ],
)
def test_the_rewards_gradient_drops_no_wrapper(make, named):
    with pytest.raises(InputError, match=f"would leave out {named}"):
        swipt_agents.ascend_reward(PPO("MlpPolicy", make()), steps=1)


@pytest.mark.slow
def test_the_rewards_gradient_trains_on_every_envs_settings():
    def trained(*demands):
        envs = DummyVecEnv([partial(make_env, demand_uw=demand) for demand in demands])
        model = make_model("ppo", envs, seed=0, **TINY)
        swipt_agents.ascend_reward(model, steps=4)
        return model.policy.parameters_to_vector()

    assert np.array_equal(trained(5, 5), trained(5))
    assert not np.array_equal(trained(5, 25), trained(5))


def test_the_shared_weight_policy_refuses_normalised_observations():
    with pytest.raises(InputError, match="must not be normalised"):
        make_model("ppo", VecNormalize(SwiptVecEnv(2, **ENV)))
