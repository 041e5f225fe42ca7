import contextlib
import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import swipt_agents
from swipt_experiments.sweeps.cells import run_cell
from swipt_experiments.sweeps.parcels import Packer, unpack
from swipt_experiments.sweeps.sweep_file import read_sweep
from swipt_gym import Harvester, evaluate

SWEEP = """
seeds = [0, 1, 2, 3]
episodes = 3
[scenarios."=1+1"]
scenario = "cell.toml"
channels = { path = "csi.npy", includes_path_loss = false }
[methods."[red]"]
policy = "ignore-demands+repair"
[methods.clone]
train = { imitation_steps = 150, width = 8, rounds = 1, batch_size = 16, validation_episodes = 1 }
"""


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def shares(record):
    return {
        (row["scenario"], row["method"], row["seed"]): row["share"] for row in record["results"]
    }


@pytest.fixture
def start(tmp_path_factory):
    """Starts a module in an empty folder unless told otherwise, and kills it afterwards."""
    with contextlib.ExitStack() as stack:

        def start(*arguments, cwd=None):
            command = [sys.executable, "-m", *map(str, arguments)]
            process = subprocess.Popen(command, cwd=cwd or tmp_path_factory.mktemp("elsewhere"))
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


@pytest.mark.slow
def test_a_real_cluster_survives_a_killed_worker_and_a_killed_client(
    run, start, csi_file, tmp_path
):
    def finished():
        return {path: path.stat().st_mtime_ns for path in Path("out/cells").glob("*.json")}

    Path("sweep.toml").write_text(SWEEP)
    Path("cell.toml").write_text('preset = "small"')
    np.save(csi_file, np.tile(np.load(csi_file), (2, 1, 1)))  # so large that it travels apart
    contact = tmp_path / "scheduler.json"
    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    start("dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", contact)
    wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    workers = [
        start("dask", "worker", address, *loopback, "--no-nanny", "--nthreads", 1) for _ in range(2)
    ]
    line = f"sweep sweep.toml --out out --scheduler {address} --json"

    client = start("swipt_experiments", *line.split(), cwd=tmp_path)
    wait_until(finished)
    client.kill(), client.wait()
    before = finished()
    assert len(before) < 8
    client = start("swipt_experiments", *line.split(), cwd=tmp_path)
    wait_until(
        lambda: any(Path("out/cells").glob("*/agent.json")) and len(finished()) > len(before)
    )
    workers[0].kill()
    assert len(finished()) < 8
    assert client.wait(240) == 0
    assert finished().items() >= before.items()

    rerun = run(line)
    assert "of which 0 are to run" in rerun.err
    assert shares(rerun.json) == shares(run("sweep sweep.toml --out local --workers 1 --json").json)
    row = next(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    assert (row["scenario"], row["method"]) == ("'=1+1", "[red]")
    clone = rerun.json["results"][-1]
    stored = json.loads(Path(f"out/cells/{clone['cell']}.json").read_text())
    agent = swipt_agents.load(f"out/cells/{clone['cell']}")
    assert evaluate(agent, episodes=3, seed=3, **stored["env_options"]).share == clone["share"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It finds the workers in /proc")
@pytest.mark.parametrize("moment", ["a worker starts", "a cell is done"])
def test_ctrl_c_in_a_terminal_ends_a_sweep_quietly(moment, tmp_path):
    def has_come():
        if moment == "a cell is done":
            return any(tmp_path.glob("runs/sweep/cells/*.json"))
        lists = Path(f"/proc/{sweep.pid}/task").glob("*/children")
        children = [child for path in lists for child in path.read_text().split()]
        return any("spawn_main" in Path(f"/proc/{pid}/cmdline").read_text() for pid in children)

    (tmp_path / "sweep.toml").write_text(
        f'scenarios = ["small"]\nmethods = ["oracle"]\nepisodes = 50\nseeds = {[*range(200)]}'
    )
    with subprocess.Popen(
        [sys.executable, "-m", "swipt_experiments", "sweep", "sweep.toml", "--workers", "1"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # as in the foreground
    ) as sweep:
        wait_until(has_come)
        time.sleep(0.2)  # so that a new worker's Python is up, and is importing
        os.killpg(sweep.pid, signal.SIGINT)
        said = sweep.communicate(timeout=120)[1]  # it ends when the workers have gone too
    assert sweep.returncode == 130
    assert [line for line in said.splitlines() if "cells" not in line] == []


@pytest.mark.slow
def test_a_failed_cell_is_reported_and_the_rest_go_on(run):
    Path("sweep.toml").write_text(
        'scenarios = ["small"]\nepisodes = 2\ngrid = { demand_uw = [10, 20] }\n'
        'methods.shipped = { policy = "small" }\n'
        'methods.broken.train = { imitation_steps = 0, rl_steps = 32, algorithm = "a2c", '
        'hyperparameters = { n_steps = 2, max_grad_norm = "none" } }\n'
    )
    outcome = run("sweep sweep.toml --workers 1")
    record = json.loads(Path("runs/sweep/summary.json").read_text())
    assert (outcome.code, outcome.err.count("Failed: ")) == (1, 2)
    assert [row["scenario"] for row in record["results"]] == [
        "small, demand_uw=10",
        "small, demand_uw=20",
    ]
    assert {row["method"] for row in record["failed"]} == {"broken"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('scenarios = ["edge"]\nmethods = ["oracle"]\nseed = [1]', "Did you mean 'seeds'"),
        (
            'scenarios = ["edge"]\nmethods = ["oracle"]\nseeds = [1, 1]',
            "seeds must be a list of distinct",
        ),
        ('scenarios = ["edge"]', "methods is missing"),
        ('scenarios = ["edeg"]\nmethods = ["oracle"]', "in scenarios.edeg"),
        ('scenarios = ["edge"]\nmethods = ["orakle"]', "in methods.orakle"),
        (
            'scenarios = ["edge"]\nmethods = ["oracle"]\ngrid.n_irs = [4, 2]',
            "in grid, at edge, n_irs=2",
        ),
        (
            'scenarios = ["edge"]\nmethods.a.train.steps = 1',
            "in methods.a: Unknown train key 'steps'",
        ),
        (
            'scenarios = ["edge"]\nmethods.a = { train = {}, action_mode = "prices" }',
            "in methods.a, on edge",
        ),
        ('methods = ["oracle"]\nscenarios.a.channels = "none.npy"', "in scenarios.a: Cannot read"),
    ],
)
def test_a_bad_file_is_refused_before_any_work(run, text, message):
    Path("sweep.toml").write_text(text)
    outcome = run("sweep sweep.toml")
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    assert not Path("runs").exists()


@pytest.mark.slow
def test_own_policies(run):
    Path("mine.py").write_text("def flat(observation):\n    return [1.0] * 8\n")
    env = swipt_agents.SwiptVecEnv(1, scenario="small", action_mode="power")
    (model := swipt_agents.make_model("a2c", env, policy="mlp")).save("model.zip")
    Path("sweep.toml").write_text(
        'scenarios = ["small"]\nepisodes = 2\nmethods.zip.policy = "model.zip"\n'
        'methods.mine = { policy = "mine.py:flat", action_mode = "power" }\n'
    )
    line, options = (
        "sweep sweep.toml --workers 1 --json",
        {"scenario": "small", "action_mode": "power"},
    )
    assert "--trust-pickle" in run(line).err
    expected = [evaluate(policy, episodes=2, **options).share for policy in (model, "equal-power")]
    assert list(shares(run(line, "--trust-pickle").json).values()) == pytest.approx(expected)
    assert "of which 0 are to run" in run(line, "--trust-pickle").err


WITH_EVERY_KIND_OF_FILE = """
episodes = 2
[scenarios.named]
scenario = "cell.toml"
harvester = "curve.csv"
channels = { path = "csi.npy", includes_path_loss = false }
[scenarios.varied]
scenario = { n_irs = 2, n_ers = 2, weights = 1, harvester = { file = "curve.csv" } }
vary = { harvester = { choice = ["linear", "curve.csv"] } }
channels = { path = "csi.npy", includes_path_loss = false }
[scenarios.mixed]
scenario = "small"
vary = { scenario = ["small", "cell.toml"] }
[methods.mine]
policy = "mine.py:flat"
action_mode = "prices"
[methods.clone.train]
imitation_steps = 1
width = 4
rounds = 1
batch_size = 4
validation_episodes = 1
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A sweep's folder, which is not the current one."""
    monkeypatch.chdir(tmp_path)
    (folder := Path("study")).mkdir()
    (folder / "sweep.toml").write_text(WITH_EVERY_KIND_OF_FILE)
    (folder / "cell.toml").write_text('preset = "small"\ndemand_uw = 5')
    (folder / "curve.csv").write_text("input (uW),output (uW)\n10,4\n100,50\n9000,3000\n")
    (folder / "mine.py").write_text("def flat(observation):\n    return [0.0] * 2\n")
    np.save(folder / "csi.npy", np.random.default_rng(0).normal(size=(400, 8, 12)).view(complex))
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_cells_run_without_their_files_and_share_one_copy_of_a_recording(study):
    packer = Packer()
    parcels = [packer.pack(cell) for cell in read_sweep(study / "sweep.toml")]
    shutil.rmtree(study)
    assert [part.shape for part in packer.parts.values()] == [(400, 8, 6)]
    assert [len(parcel.needs) for parcel in parcels] == [1, 1, 1, 1, 0, 0]
    for pickled, needs in parcels:
        assert len(pickled) < 10_000
        assert b"pathlib" not in pickled  # those of Windows would not load on Linux
        cell = unpack(pickled, {name: packer.parts[name] for name in needs})
        record, agent = run_cell(cell)
        assert np.isfinite(record["figures"]["reward"])
        assert bool(agent) == (cell.method_name == "clone")


def test_a_grids_harvesters_count_from_the_sweep_file(study):
    (study / "sweep.toml").write_text(
        'scenarios = ["small"]\nmethods = ["oracle"]\ngrid.harvester = ["linear", "curve.csv"]'
    )
    linear, curved = read_sweep(study / "sweep.toml")
    assert curved.scenario_name == "small, harvester=curve.csv"
    assert linear.setting["harvester"] is None
    assert curved.training_env["harvester"] == Harvester.from_file(study / "curve.csv")


def test_a_default_that_overrides_a_preset_is_a_cell_of_its_own(study):
    (study / "sweep.toml").write_text(
        'methods = ["oracle"]\n'
        '[scenarios.four]\ntask = "beams"\n'
        '[scenarios.one]\ntask = "beams"\nn_antennas = 1\n'
        '[scenarios.curved]\nscenario = "rectifier"\n'
        '[scenarios.linear]\nscenario = "rectifier"\nharvester = "linear"\n'
    )
    assert len({cell.key for cell in read_sweep(study / "sweep.toml")}) == 4
