"""Stock agents under steering, through each tool."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env

import swipt_agents
from swipt_agents import Agent, ShareCallback, SwiptVecEnv, make_model
from swipt_gym import InputError, Steering, evaluate

pytestmark = pytest.mark.filterwarnings("ignore:(Most slots|The penalty|The share is NaN)")
ID, SMALL = "SecureSwiptSteering-v0", {"scenario": "small", "episode_length": 4}
QUICK = {"episodes": 3, "causal": False}


def test_steering_brings_parts_only_where_none_is_chosen():
    def task(**options):
        return SwiptVecEnv(1, steering=True, **options).get_attr("spec")[0].kwargs["task"]

    assert task() == "delayed+battery"
    assert task(task="battery") == task(battery_slots=2) == "battery"
    check_env(gym.make(ID, **SMALL))


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "sac", "td3", "ddpg"])
def test_a_model_is_scored_and_stored_with_its_steering(algorithm, tmp_path):
    model = make_model(algorithm, SwiptVecEnv(2, task="outage+fair", steering=True, **SMALL))
    Agent(model).save(tmp_path)
    agent = swipt_agents.load(tmp_path)
    assert agent.make_env().observation_space == model.observation_space
    assert evaluate(agent, **QUICK).reward == evaluate(model, **QUICK).reward
    with pytest.raises(InputError, match="steers cannot be exported"):
        agent.export_onnx(tmp_path / "agent.onnx")


def test_a_zip_shows_that_it_steers_and_whether_it_was_normalised(tmp_path):
    model = PPO("MlpPolicy", Steering(gym.make("SecureSwiptBattery-v0", **SMALL)), n_steps=64)
    model.learn(1).save(tmp_path / "raw")
    options = {"task": "battery", **SMALL, **QUICK}
    assert evaluate(PPO.load(tmp_path / "raw"), **options).reward == evaluate(model, **QUICK).reward

    envs = SwiptVecEnv(2, task="battery", steering=True, **SMALL)
    make_model("ppo", envs, normalize=True, n_steps=32).learn(1).save(tmp_path / "normalised")
    with pytest.raises(InputError, match="normalised observations"):
        evaluate(PPO.load(tmp_path / "normalised"), **options)


@pytest.mark.slow
def test_ppo_learns_to_pass_the_papers_method_and_its_curve_has_the_rungs():
    envs = SwiptVecEnv(128, task="delayed", steering=True, demand_uw=8, **SMALL)
    model, scores = (
        make_model("ppo", envs, seed=0),
        ShareCallback(episodes=10, every=10**6),
    )
    model.learn(30_000, scores)
    axes = swipt_agents.plot_learning({"PPO": scores}).axes[0]
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    rungs = {
        name: float(share[:-1]) / 100 for name, share in (one.split(": ") for one in labels[2:])
    }
    assert list(rungs) == ["oracle", "tuned-rule", "hedged"]
    assert scores.history[-1][1] > max(scores.history[0][1], rungs["oracle"])
    assert axes.get_xlim() == (0, model.num_timesteps)


@pytest.mark.slow
def test_the_commands_steer(run, tmp_path):
    flags = "--scenario small --set episode_length=3 --no-causal --episodes 2"
    train = f"train --steering --rl-steps 8 --n-envs 2 --hyper n_steps=4 {flags} --out agent --json"
    assert run(train).json["env"]["task"] == "delayed+battery"
    for policies in ("agent oracle tuned-rule", "random oracle tuned-rule --steering"):
        record = run(f"evaluate {policies} {flags} --json").json
        assert record["env_options"]["task"] == "delayed+battery"
        assert [one["steering"] for one in record["results"]] == [True, False, True]

    (tmp_path / "sweep.toml").write_text("""
        episodes = 2
        [scenarios.fair]
        scenario = "small"
        alpha_fair = 1
        episode_length = 2
        [methods]
        rule = { policy = "tuned-rule" }
        ppo = { steering = true, train = { rl_steps = 8, n_envs = 2, validation_episodes = 2, hyperparameters = { n_steps = 4 } } }
    """)  # noqa: E501
    assert run("sweep sweep.toml --workers 1 --out swept").code == 0


def test_a_dataset_replays_in_its_own_env(run, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    flags = "--task fair --scenario small --set episode_length=3 --episodes 2 --out data"
    assert run(f"export tuned-rule {flags}").code == 0
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "data"))
    dataset = minari.load_dataset("swipt/episodes-v0")
    env, stored = dataset.recover_environment(), dataset[1]
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([1])))["seed"]))
    rewards = [env.step(action)[4]["slot_reward"] for action in stored.actions]
    assert np.allclose(rewards, stored.infos["slot_reward"][1:], atol=1e-3)
