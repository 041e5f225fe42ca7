"""The two promises: a release's programs keep working, and what it stored opens whole."""

import json
import pickle
import shutil
from pathlib import Path

import minari
import pytest
import stable_baselines3

import swipt_agents
import swipt_gym
from released import release

STORED = Path(__file__).with_name("0.1.0")
EXPECTED = json.loads((STORED / "expected.json").read_text())


def as_stored(name):
    return pytest.approx(EXPECTED[name], rel=1e-4, abs=1e-4)


def test_every_public_name_parameter_and_flag_is_still_there():
    released = set((STORED / "interface.txt").read_text().splitlines())
    assert len(released) > 500
    assert sorted(released - release.public_interface()) == []


@pytest.mark.parametrize("task", release.AGENTS)
def test_an_agent_acts_as_it_did(task):
    agent = swipt_agents.load(STORED / task)
    assert release.rewards_of(agent, agent.make_env()) == as_stored(task)


@pytest.mark.parametrize(("algorithm", "task"), release.ZIPS.items())
def test_an_sb3_zip_acts_as_it_did(algorithm, task):
    model = getattr(stable_baselines3, algorithm.upper()).load(STORED / f"{algorithm}.zip")
    assert release.rewards_of(model, release.env_of(task)) == as_stored(algorithm)


@pytest.mark.slow
def test_a_stopped_run_ends_where_it_would_have(run):
    shutil.copytree(STORED / "stopped", "stopped")
    history = run("train --resume --out stopped --json").json["history"]
    assert [point["stage"] for point in history] == ["imitation", "reward"]
    agent = swipt_agents.load("stopped")
    rewards = release.rewards_of(agent, agent.make_env())
    assert rewards == pytest.approx(EXPECTED["resumed"], abs=0.02)


def test_pickles_keep_every_field():
    objects = pickle.loads((STORED / "objects.pickle").read_bytes())
    found = release.contents(objects)
    assert {path: found[path] for path in EXPECTED["objects"]} == EXPECTED["objects"]
    problem, best = objects["problem"], objects["solution"]
    assert problem == objects["scenario"].sample(1, seed=0)[0]
    assert swipt_gym.score(problem, best.allocation).reward == pytest.approx(best.reward)
    assert objects["allocator"](problem).rate == pytest.approx(best.rate, rel=1e-4)
    assert release.contents(pickle.loads(pickle.dumps(objects))).keys() == found.keys()


@pytest.mark.parametrize("env_id", release.ENV_IDS)
def test_an_env_spec_makes_the_same_env(env_id):
    assert release.first_observations(STORED / f"{env_id}.json") == as_stored(env_id)


def test_a_sweep_keeps_its_cell(run):
    shutil.copytree(STORED / "swept", "swept")
    (cell,) = Path("swept/cells").iterdir()
    before = cell.read_bytes()
    (row,) = run("sweep --out swept --json", STORED / "sweep.toml").json["results"]
    assert row["share"] == json.loads(before)["figures"]["share"]
    assert cell.read_bytes() == before


def test_a_dataset_replays(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    shutil.copytree(STORED / "datasets", tmp_path / "datasets")
    dataset = minari.load_dataset(release.DATASET)
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)
