"""What each release stored still opens, and gives what it gave then."""

import json
import shutil
from pathlib import Path

import minari
import pytest
import torch

import swipt_agents
from released import release
from swipt_gym import InputError

HERE = Path(__file__).parent
EXPECTED = {
    f"{path.parent.name}/{name}": figures
    for path in sorted(HERE.glob("*/expected.json"))
    for name, figures in json.loads(path.read_text()).items()
}


def each_stored(pattern):
    names = [path.relative_to(HERE).as_posix() for path in sorted(HERE.glob(f"[0-9]*/{pattern}"))]
    assert names
    return pytest.mark.parametrize("stored", names, indirect=True)


@pytest.fixture
def stored(request, tmp_path):
    """The file, in a copy of its release's folder whose JSON files name the copied recordings."""
    version = request.param.split("/")[0]
    shutil.copytree(HERE / version, tmp_path / version)
    release.replace_in_json_files(
        tmp_path / version, release.FOLDER, (tmp_path / version).as_posix()
    )
    return tmp_path / request.param


def check_figures(path):
    expected = EXPECTED["/".join(path.parts[-3:])]
    found = release.figures_of(path)[: len(expected)]  # 0.1.0 kept fewer figures of a spec
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-4)


@each_stored("agents/*")
def test_an_agent_acts_as_it_did(stored):
    check_figures(stored)


@each_stored("zips/*.zip")
def test_an_sb3_zip_acts_as_it_did(stored):
    check_figures(stored)


@each_stored("specs/*")
def test_an_env_spec_makes_the_same_env(stored):
    """A spec is a stored call. One that is now refused opens after the changelog's step."""
    spec = json.loads(stored.read_text())
    if stored.stem in ("recorded-delayed", "trusted-outage"):
        with pytest.raises(InputError, match=r"includes_path_loss|eavesdroppers"):
            release.figures_of(stored)
        if path := spec["kwargs"].get("channels"):
            channels = {"path": path, "includes_path_loss": False}
            spec["kwargs"] |= {"channels": channels, "fading_correlation": 0.7}
        else:
            spec["kwargs"]["eavesdroppers"] = "unknown"
        stored.write_text(json.dumps(spec))
    check_figures(stored)


@each_stored("scenarios/*")
def test_a_scenario_file_makes_the_same_env(stored):
    check_figures(stored)


@each_stored("certificates/*")
def test_a_certificate_proves_the_same_bound(stored):
    check_figures(stored)


@each_stored("solutions/*")
def test_solutions_are_still_proven(stored, run):
    verdict = run("verify --json", stored).json
    assert (len(verdict["verified"]), verdict["failures"]) == (3, [])


@pytest.mark.slow
@each_stored("stopped/*")
def test_a_stopped_run_goes_on_from_its_checkpoint(stored, run):
    before = torch.load(stored / "checkpoint.pt", weights_only=True)
    earlier, last = run("train --resume --json --out", stored).json["history"]
    ((stage, steps, _, reward),) = before["history"]
    assert (earlier["stage"], earlier["steps"], earlier["reward"]) == (stage, steps, reward)
    assert last["steps"] == before["settings"]["plan"][f"{last['stage']}_steps"]
    # Only a few steps remained, so the actor has moved, but not far.
    weights = swipt_agents.load(stored).model.policy.state_dict()
    ended = torch.load(stored / "checkpoint.pt", weights_only=True)["model"]["parameters"]["policy"]
    assert weights.keys() == ended.keys()
    started = before["model"]["parameters"]["policy"]
    moves = [(ended[name] - started[name]).abs().max() for name in started if "policy_net" in name]
    assert 0 < max(moves) < 0.01


@each_stored("swept")
def test_a_sweep_leaves_an_old_cell_as_it_is(stored, run):
    (cell,) = (stored / "cells").iterdir()
    before = cell.read_bytes()
    assert run("sweep --workers 1 --out", stored, stored.with_name("sweep.toml")).code == 0
    assert cell.read_bytes() == before


@each_stored("datasets/swipt/*-v0")
def test_a_dataset_replays(stored, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(stored.parents[1]))
    dataset = minari.load_dataset(f"swipt/{stored.name}")
    env, episode = dataset.recover_environment(), dataset[0]
    seed = int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"])
    assert env.reset(seed=seed)[0] == pytest.approx(episode.observations[0], abs=1e-5)
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)
