"""A model is scored on the env that it trained on, and on slots that it has not seen."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import swipt_agents
from swipt_agents import Agent, SwiptVecEnv, make_model
from swipt_agents.sb3.blueprint import REVISION
from swipt_gym import InputError, evaluate, load_channels

SMALL = {"scenario": "small", "action_mode": "power", "episode_length": 3}
QUICK = {"episodes": 3, "causal": False}


def by_hand(model, env_id, options):
    env = gym.make(env_id, stream="test", **options)
    rewards = []
    for episode in range(QUICK["episodes"]):
        observation, _ = env.reset(seed=None if episode else 0)
        for _ in range(SMALL["episode_length"]):
            observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
            rewards.append(reward)
    return pytest.approx(rewards, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("SecureSwipt-v0", {"repair": True, "demand_uw": 25, "penalty": 70}),
        ("SecureSwiptDelayed-v0", {"delay": 3, "csi_error": 0.2}),
        ("SecureSwiptBattery-v0", {"battery_slots": 1, "demand_uw": 5}),
        ("SecureSwiptFair-v0", {"alpha_fair": 2, "demand_uw": 5}),
    ],
)
def test_a_stock_model_plays_the_env_that_it_trained_on(env_id, options):
    model = PPO("MlpPolicy", gym.make(env_id, **SMALL, **options), seed=0)
    for policy in (model, Agent(model)):
        assert evaluate(policy, **QUICK).slots.reward == by_hand(model, env_id, SMALL | options)


def test_a_zip_is_refused_until_its_env_is_named(tmp_path):
    options = SMALL | {"repair": True}
    model = PPO("MlpPolicy", gym.make("SecureSwipt-v0", **options), seed=0)
    model.save(tmp_path / "model.zip")
    loaded = PPO.load(tmp_path / "model.zip")
    for policy in (loaded, loaded.policy):
        with pytest.raises(InputError, match="cannot say which env"):
            evaluate(policy, episode_length=3, **QUICK)
    named = evaluate(loaded, **options, **QUICK)
    assert named.slots.reward == by_hand(model, "SecureSwipt-v0", options)


def test_a_shared_weight_zip_keeps_its_repair(tmp_path):
    make_model("ppo", SwiptVecEnv(2, repair=True, **SMALL), width=4).save(tmp_path / "model.zip")
    result = evaluate(PPO.load(tmp_path / "model.zip"), scenario="small", **QUICK)
    assert result.env_options["repair"] is True


def test_a_model_of_several_envs_must_be_told_which_one_to_play():
    makers = [lambda d=d: gym.make("SecureSwipt-v0", demand_uw=d, **SMALL) for d in (10, 20)]
    with pytest.raises(InputError, match="several envs"):
        evaluate(PPO("MlpPolicy", DummyVecEnv(makers)), **QUICK)


def test_a_zip_with_other_action_bounds_is_refused(run):
    def wrap(env):
        return gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))

    model = PPO("MlpPolicy", wrap(gym.make("SecureSwipt-v0", **SMALL)), seed=0)
    model.save("model.zip")
    for command in ("evaluate", "export", "export --onnx"):
        outcome = run(f"{command} model.zip --trust-pickle --scenario small --out out")
        assert (outcome.code, "RescaleAction" in outcome.err) == (2, True)
        assert "cannot say which env" in run(f"{command} model.zip --trust-pickle").err
    wrapped = evaluate(PPO.load("model.zip"), wrap=wrap, **SMALL, **QUICK)
    assert wrapped.reward == evaluate(model, wrap=wrap, **QUICK).reward


def test_an_agent_is_scored_with_the_penalty_that_it_was_loaded_with():
    options = {"repair": False, "episode_length": 3, "demand_uw": 110}
    agent = swipt_agents.load("general", penalty=1000, **options)
    rewards = by_hand(agent, "SecureSwipt-v0", options | {"action_mode": "power", "penalty": 1000})
    assert evaluate(agent, **QUICK).slots.reward == rewards


def test_training_slots_are_held_out_or_refused(csi, csi_file, tmp_path):
    channels = load_channels(csi_file, includes_path_loss=False)
    model = PPO("MlpPolicy", gym.make("SecureSwipt-v0", channels=channels[:20], **SMALL), seed=0)
    Agent(model).save(tmp_path / "agent")
    for policy in (model, Agent(model), swipt_agents.load(tmp_path / "agent")):
        assert evaluate(policy, **QUICK).env_options["channels"]["slots"] == [20, 30, 1]
        with pytest.raises(InputError, match="learns from 5 of the slots"):
            evaluate(policy, channels=channels[15:], **QUICK)
        asked = evaluate(policy, channels=channels[15:], allow_overlap=True, **QUICK)
        assert asked.env_options["channels"]["slots"] == [15, 30, 1]
    with pytest.raises(InputError, match="learns from 2 of the slots"):
        evaluate(model, channels=load_channels(csi[18:], includes_path_loss=False), **QUICK)
    with pytest.raises(InputError, match="learns from 30 of the slots"):
        evaluate(PPO("MlpPolicy", gym.make("SecureSwipt-v0", channels=channels, **SMALL)))


def test_a_loaded_agent_has_seen_a_recording_only_once_it_learns_from_it(csi):
    agent = swipt_agents.load("small", channels=load_channels(csi, includes_path_loss=False))
    assert evaluate(agent, **QUICK).share > 0.9
    swipt_agents.ascend_reward(agent.model, steps=2)
    with pytest.raises(InputError, match="learns from 30 of the slots"):
        evaluate(agent, **QUICK)


@pytest.mark.parametrize("mode", ["native", "sync"])
def test_runs_with_neighbouring_seeds_share_no_episode(mode):
    def first_slots(seed):
        envs = SwiptVecEnv(8, **SMALL)
        if mode == "sync":
            envs = gym.make_vec("SecureSwipt-v0", 8, vectorization_mode="sync", **SMALL)
        model = make_model("ppo", envs, policy="mlp", seed=seed)
        return [row.tobytes() for row in model.env.reset()]

    assert first_slots(0) == first_slots(0)
    assert len({*first_slots(0), *first_slots(1), *first_slots(2)}) == 24


def test_evaluate_policy_sums_the_raw_rewards():
    def returns(wrap):
        envs = SwiptVecEnv(2, **SMALL)
        envs.seed(0)
        return evaluate_policy(model, wrap(envs), 4, return_episode_rewards=True)[0]

    model = PPO("MlpPolicy", SwiptVecEnv(2, **SMALL), seed=0)
    assert returns(lambda envs: VecNormalize(envs, norm_obs=False)) == returns(lambda envs: envs)


def test_an_agent_acts_without_noise_and_loads_with_infinite_limits(tmp_path):
    envs = VecNormalize(SwiptVecEnv(2, **SMALL), clip_obs=np.inf, clip_reward=np.inf)
    agent = Agent(PPO("MlpPolicy", envs, max_grad_norm=np.inf, n_steps=8, batch_size=16, seed=0))
    agent.save(tmp_path)
    loaded, observation = swipt_agents.load(tmp_path), agent.make_env().reset(seed=0)[0]
    action = agent.predict(observation, deterministic=True)[0]
    assert np.array_equal(loaded.predict(observation)[0], action)
    assert not np.array_equal(loaded.predict(observation, deterministic=False)[0], action)
    assert loaded.model.learn(8).max_grad_norm == np.inf


def test_a_presets_name_gives_general_for_that_preset():
    tight, general = swipt_agents.load("tight"), swipt_agents.load("general", scenario="tight")
    assert tight.env_options == general.env_options
    observation = tight.make_env().reset(seed=0)[0]
    assert np.array_equal(tight.predict(observation)[0], general.predict(observation)[0])


def test_make_model_builds_the_newest_network():
    model = make_model("ppo", SwiptVecEnv(2, task="battery", **SMALL), width=4, rounds=1)
    assert model.policy.blueprint.revision == REVISION
    assert model.predict(model.env.reset())[1] is not None  # its memory
