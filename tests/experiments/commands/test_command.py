import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import loadmat

from swipt_experiments.cli import COMMANDS
from swipt_gym import Scenario, solve


@pytest.mark.parametrize("name", COMMANDS)
def test_help(run, name):
    outcome = run(f"{name} --help")
    assert outcome.code == 0
    assert "--json" in outcome.out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --scenario tihgt", "Did you mean 'tight'"),
        ("solve --set demand=3", "Did you mean 'demand_uw'"),
        ("solve --set vary={penalty=[1]}", "Unknown scenario field 'vary'"),
        ("solve --set demand_uw", "NAME=VALUE"),
        ("solve --set demand_uw=lots", "demand_uw must hold numbers"),
        ("solve --set n_irs=2", "weights has 4 values"),
        ("solve --set n_subcarriers=99999", "limit of 16,384"),
        ("solve --slots 999999999", "limit of 2 GiB"),
        ("solve --objective rates", "Did you mean 'rate'"),
        ("solve --values db", "--values needs --channels"),
        ("demo --channels nothing.npy", "does not exist"),
        ("evaluate oracel", "Did you mean 'oracle'"),
        ("evaluate runs/nothing", "agent.json"),
        ("evaluate nothing:policy", "Cannot import"),
        ("evaluate math:sqr", "Did you mean 'sqrt'"),
        ("train --algorithm pop", "Did you mean 'ppo'"),
        ("train --device abacus", "cannot be built"),
        ("train nothing.toml", "nothing.toml"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, line, message):
    outcome = run(line)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
    assert not list(Path().iterdir())


def test_solve_prints_what_the_function_returns(run):
    expected = solve(Scenario.preset("small", weights=(1, 2), demand_uw=0.5).sample(1, seed=3)[0])
    line = "solve --scenario small --set weights=1,2 --set demand_uw=.5 --seed 3"
    figures = run(line, "--json").json
    assert (figures["rate"], figures["upper_bound"]) == (expected.rate, expected.upper_bound)
    assert f"{expected.rate:.6g}" in run(line).out


def test_solve_writes_a_recordings_solutions_in_every_format(run, csi_file):
    line = f"solve --channels {csi_file} --no-includes-path-loss --stretch 20: --subcarriers 0,2-4"
    rates = run(line, "--json").json["rate"]
    for kind in ("csv", "npz", "mat"):
        assert run(f"{line} --format {kind} --out {kind}").code == 0
    table = list(csv.DictReader(Path("csv/solutions.csv").read_text().splitlines()))
    assert [(int(row["slot"]), float(row["rate"])) for row in table] == list(enumerate(rates, 20))
    powers = np.loadtxt("csv/allocations.csv", delimiter=",", skiprows=1)[:, 3].reshape(10, 4)
    with np.load("npz/solutions.npz") as arrays:
        assert np.array_equal(arrays["power_w"], powers)
    assert np.array_equal(loadmat("mat/solutions.mat")["power_w"], powers)
    assert "--force" in run(f"{line} --out csv").err
    assert run(f"{line} --out csv --force").code == 0


@pytest.mark.slow
def test_the_demo_clones_an_agent_that_beats_the_rules(run):
    record = run("demo --slots 3000 --episodes 15 --json").json
    shares = {result["policy"]: result["share"] for result in record["results"]}
    assert shares["oracle"] > shares["agent"] > max(0.92, shares["ignore-demands+closest"])
    assert imread("runs/demo/demo.png").std() > 0.1
    assert (
        run("evaluate runs/demo/agent --episodes 15 --json").json["results"][0]["share"]
        == shares["agent"]
    )


@pytest.mark.slow
def test_the_demo_splits_a_recording_and_keeps_an_earlier_run(run, csi_file):
    Path("runs/demo").mkdir(parents=True)
    Path("runs/demo/demo.png").write_text("earlier")
    channels = f"--channels {csi_file} --no-includes-path-loss"
    outcome = run(f"demo {channels} --slots 50 --episodes 2 --set demand_uw=20 --json")
    assert outcome.json["env_options"]["channels"]["slots"] == [24, 30, 1]
    assert json.loads(Path("runs/demo-2/agent/agent.json").read_text())["trained_on"]["slots"] == [
        0,
        24,
        1,
    ]
    assert Path("runs/demo/demo.png").read_text() == "earlier"
    assert "trained on" not in run("evaluate runs/demo-2/agent --episodes 2").err
    assert "learns from 24 of" in run(f"evaluate runs/demo-2/agent {channels} --stretch :").err


@pytest.mark.slow
@pytest.mark.posix
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_training_that_is_killed_resumes_to_the_same_agent(run, stop):
    Path("plan.toml").write_text(
        'imitation_steps = 750\nwidth = 8\nrounds = 1\nbatch_size = 8\n[env]\nscenario = "small"\n'
    )
    line = "train plan.toml --episodes 2 --seed 4 --out"
    # A test run that was started in the background hands an ignored SIGINT to its children.
    code = f"""
import signal
from swipt_agents.internal import checkpoint
signal.signal(signal.SIGINT, signal.default_int_handler)
write = checkpoint.write
checkpoint.write = lambda *given: (write(*given), signal.raise_signal(signal.{stop}))
import swipt_experiments.__main__
"""
    subprocess.run([sys.executable, "-c", code, *line.split(), "stopped"])
    assert not Path("stopped/agent.json").exists()
    assert "--resume" in run(line, "stopped").err
    assert run("train --resume --out stopped --json").json == run(line, "whole", "--json").json
    assert Path("stopped/agent.json").read_text() == Path("whole/agent.json").read_text()
    assert imread("stopped/learning-curve.png").std() > 0.05


def test_the_list_of_commands_needs_no_heavy_library():
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); "
    code += "import swipt_experiments.__main__"
    done = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True)
    assert all(f" {name} " in done.stdout for name in COMMANDS)
    assert "typer" in done.stderr.split()
    assert not {"numba", "numpy", "swipt_gym"} & set(done.stderr.split())
