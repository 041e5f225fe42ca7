"""Users' files and tools: the `channels` command, Minari, video and the Zoo."""

import shlex
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import savemat
from stable_baselines3 import PPO

import swipt_agents
from swipt_gym import load_channels


def test_channels_suggests_options_that_work(run, csi):
    savemat(
        "trace.mat",
        {"run": {"gain": np.abs(csi.transpose(0, 2, 1)) ** 2, "note": "text"}, "count": 3},
    )
    first = run("channels trace.mat --json").json
    assert [entry["variable"] for entry in first["variables"]] == ["run.gain", "run.note", "count"]
    assert "variable=" in first["needs"]
    options = shlex.split(first["variables"][0]["options"])
    line = "channels trace.mat --scenario small --no-includes-path-loss --json --set"
    counts = [
        run(line, f"demand_uw={demand}", *options).json["feasible_slots"] for demand in (0, 25, 1e6)
    ]
    assert 30 == counts[0] > counts[1] > counts[2] == 0
    assert imread("runs/channels/channels.png").std() > 0.1
    assert run("channels trace.mat --variable other").code == 2


@pytest.mark.parametrize(
    "words",
    [
        "oracle --action-mode prices --scenario small",
        "small --channels csi.npy --no-includes-path-loss",
    ],
)
def test_minari_opens_a_dataset_and_replays_it(run, csi_file, tmp_path, monkeypatch, words):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    line = f"export {words} --episodes 3 --set episode_length=4 --dataset-id swipt/test-v0"
    assert run(line).code == 0
    assert "--force" in run(line).err
    assert run(line, "--force", "--seed=1").code == 0
    assert [path.name for path in (tmp_path / "datasets").iterdir()] == ["swipt"]
    dataset = minari.load_dataset("swipt/test-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (3, 12)
    env = dataset.recover_environment()
    assert env.spec.max_episode_steps == 4  # which d3rlpy reads
    for episode, metadata in zip(
        dataset, dataset.storage.get_episode_metadata(range(3)), strict=True
    ):
        assert np.array_equal(env.reset(seed=int(metadata["seed"]))[0], episode.observations[0])
        assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
        assert episode.truncations.tolist() == [False, False, False, True]


@pytest.mark.parametrize("flags", ["", "--task battery", "--price-rounds 3"])
def test_a_datasets_spec_gives_envs_that_end_as_it_does(run, tmp_path, monkeypatch, flags):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert (
        run(f"export random --scenario small --set episode_length=2 --episodes 1 {flags}").code == 0
    )
    dataset = minari.load_dataset("swipt/episodes-v0")
    (episode,), (metadata,) = dataset, dataset.storage.get_episode_metadata([0])
    env, envs = dataset.recover_environment(), gym.make_vec(dataset.env_spec, 2)
    env.reset(seed=int(metadata["seed"]))
    envs.reset(seed=int(metadata["seed"]))
    stored = episode.actions, episode.rewards, episode.terminations, episode.truncations
    for action, *outcome in zip(*stored, strict=True):
        *_, info = played = env.step(action)
        assert list(played[1:4]) == outcome
        assert [part[0] for part in envs.step(np.stack([action] * 2))[1:4]] == outcome
    assert episode.infos.keys() == info.keys()
    assert all(np.array_equal(episode.infos[name][-1], info[name]) for name in info)
    assert ("slot_reward" in info) == ("rounds" in flags)
    with pytest.raises(ValueError, match="episode_length"):
        gym.make_vec(dataset.env_spec, 2, max_episode_steps=1)


def test_channels_in_memory_cannot_be_exported(run, csi):
    env = gym.make("SecureSwipt-v0", channels=load_channels(csi, includes_path_loss=False))
    swipt_agents.Agent(swipt_agents.make_model("ppo", env)).save("agent")
    outcome = run("export agent --out datasets")
    assert (outcome.code, "only in memory" in outcome.err) == (2, True)


@pytest.mark.filterwarnings("ignore:.*Overwriting existing videos")
@pytest.mark.slow
def test_record_video_and_a_window(tmp_path, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setenv("SDL_AUDIODRIVER", "dummy")
    options = {"scenario": "small", "episode_length": 2}
    with gym.wrappers.RecordVideo(
        gym.make("SecureSwipt-v0", render_mode="rgb_array", **options), tmp_path
    ) as env:
        env.reset(seed=0)
        for _ in range(2):
            env.step(env.action_space.sample())
    assert next(tmp_path.glob("*.mp4")).stat().st_size > 5000
    with pytest.warns(UserWarning, match="HumanRendering"):
        window = gym.make("SecureSwipt-v0", render_mode="human", **options)
    with window:
        window.reset(seed=0)
        assert window.window is not None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "gamma", "entries"),
    [("", 0, 4), ("Battery", 0.9, 4), ("Delayed", 0, 4), ("Outage", 0, 5), ("Prices", 1, 4)],
)
def test_the_zoo_trains_and_evaluates_as_documented(tmp_path, task, gamma, entries):
    line = f"--algo ppo --env SecureSwipt{task}-v0 --gym-packages swipt_gym"
    line += " --conf-file swipt_agents.zoo -n 100 --eval-freq 1000"
    subprocess.run([sys.executable, "-m", "rl_zoo3.train", *line.split()], cwd=tmp_path, check=True)
    model = PPO.load(next(Path(tmp_path).rglob("best_model.zip")))
    assert (model.gamma, model.action_space.shape) == (gamma, (entries,))
