"""Saving, loading, and the shipped agents."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import reference
import swipt_agents
from swipt_agents import Agent, load, make_model
from swipt_gym import PerSubcarrier, evaluate, load_channels

ENV = {"scenario": "small", "action_mode": "power", "demand_uw": 15}


def make_agent(algorithm="ppo", policy="subcarrier", env=ENV, **options):
    made = gym.make("SecureSwipt-v0", **env)
    return Agent(
        make_model(
            algorithm, PerSubcarrier(made) if algorithm == "dqn" else made, policy=policy, **options
        )
    )


@pytest.fixture
def folder(tmp_path):
    make_agent().save(tmp_path / "agent")
    return tmp_path / "agent"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "policy"),
    [
        *(
            (name, policy)
            for name in ("ppo", "a2c", "sac", "td3")
            for policy in ("subcarrier", "mlp")
        ),
        ("dqn", "mlp"),
    ],
)
def test_an_agent_comes_back_whole_and_learns_on(tmp_path, algorithm, policy):
    options = (
        {"policy_kwargs": {"net_arch": [9], "activation_fn": torch.nn.ELU}}
        if policy == "mlp"
        else {}
    )
    options |= {"n_steps": 64, "batch_size": 32} if algorithm == "ppo" else {}
    env = ENV | ({"action_mode": "levels"} if algorithm == "dqn" else {})
    agent = make_agent(algorithm, policy, env, learning_rate=0.0123, **options)
    agent.save(tmp_path)
    again = load(tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".npz"}
    assert (type(again.model), again.model.learning_rate) == (type(agent.model), 0.0123)
    assert again.make_env().unwrapped.scenario.demand_uw == 15
    assert evaluate(again, episodes=1).reward == evaluate(agent, episodes=1).reward
    again.model.learn(110)
    assert not np.array_equal(*(one.model.policy.parameters_to_vector() for one in (agent, again)))


def test_sb3s_own_zip_holds_the_shared_policy_too(tmp_path):
    agent = make_agent()
    agent.model.save(tmp_path / "model.zip")
    assert evaluate(PPO.load(tmp_path / "model.zip"), episodes=1, **ENV).reward == pytest.approx(
        evaluate(agent, episodes=1).reward
    )


def test_saving_never_overwrites_unasked(folder):
    other = make_agent()
    with pytest.raises(ValueError, match="overwrite=True"):
        other.save(folder)
    other.save(folder, overwrite=True)
    assert len(list(folder.iterdir())) == 2
    assert evaluate(load(folder), episodes=1).reward == evaluate(other, episodes=1).reward


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest: manifest.update(format_version=3), "format version is 3.*Upgrade"),
        (lambda manifest: manifest.pop("model"), "damaged"),
        (lambda manifest: manifest["model"].pop("network"), "damaged"),
        (lambda manifest: manifest["model"]["network"].update(rounds=2), "damaged"),
        (lambda manifest: manifest.update(weights="../other.npz"), "damaged"),
        (lambda manifest: manifest.update(sha256="0"), "checksum"),
    ],
)
def test_a_damaged_or_newer_manifest(folder, change, message):
    manifest = json.loads((folder / "agent.json").read_text())
    change(manifest)
    (folder / "agent.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match=message):
        load(folder)


@pytest.mark.parametrize("pattern", ["*.npz", "*.json"])
def test_truncated_and_missing_files(folder, pattern):
    path = next(folder.glob(pattern))
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ValueError, match="damaged"):
        load(folder)
    path.unlink()
    with pytest.raises(ValueError, match=path.name):
        load(folder)


def test_an_agent_that_does_not_fit(tmp_path):
    agent = make_agent(policy="mlp")
    agent.save(tmp_path)
    for attempt in (
        lambda: load(tmp_path, n_subcarriers=9),
        lambda: load("edge", action_mode="prices"),
        lambda: evaluate(agent, scenario="edge"),
        lambda: agent.make_env(n_subcarriers=9),
    ):
        with pytest.raises(ValueError, match="does not fit"):
            attempt()
    with pytest.raises(ValueError, match="observation_space has shape"):
        evaluate(agent.model, scenario="edge")
    with pytest.raises(ValueError, match="Did you mean 'edge'"):
        load("egde")


@pytest.mark.parametrize(
    ("name", "least"),
    [("paper", 0.999), ("tight", 0.997), ("edge", 0.98), ("small", 0.97), ("general", 0.995)],
)
def test_shipped_agents(name, least):
    result = evaluate(load(name), episodes=150, episode_length=2)
    assert result.share >= least
    assert result.demands_met_fraction == 1
    files = (Path(swipt_agents.__file__).parent / "pretrained" / "general").iterdir()
    assert sum(path.stat().st_size for path in files) < 10**6


@pytest.mark.parametrize(
    "options",
    [
        {"n_subcarriers": 256},
        {"n_ers": 0},
        {"n_irs": 1, "weights": 1, "n_ers": 6, "demand_uw": 50},
        {"action_mode": "full"},
    ],
)
def test_one_set_of_weights_runs_at_other_sizes(options):
    assert evaluate(load("edge", **options), episodes=40, episode_length=2).share > 0.93


def test_an_agent_copes_with_silent_channels():
    agent = load("small", n_subcarriers=1)
    env = agent.make_env().unwrapped
    env.reset(seed=0)
    silent = env.problem.replace(ir_gains=np.zeros((2, 1)), er_gains=np.zeros((2, 1)))
    assert (
        agent.predict(env.reset(options={"problem": silent})[0], deterministic=True)[0]
        in env.action_space
    )


@pytest.mark.parametrize("name", ["paper", "tight", "edge", "small"])
def test_agents_stay_finite_far_from_their_training(name):
    agent = load(name, scenario="small")
    env = agent.make_env().unwrapped
    for seed in range(40):
        observation, _ = env.reset(
            options={"problem": reference.random_problem(seed, 8, seed % 14)}
        )
        assert agent.predict(observation, deterministic=True)[0] in env.action_space


def test_the_edge_agent_on_the_office_recording(channel_dir):
    channels = load_channels(channel_dir / "office_8_positions.npy", includes_path_loss=False)
    assert evaluate(load("edge"), channels=channels, episodes=100, episode_length=2).share >= 0.95
