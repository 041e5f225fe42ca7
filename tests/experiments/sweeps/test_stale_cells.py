"""Which stored cells a sweep may use again, and what a dying worker costs."""

import compileall
import contextlib
import json
import math
import os
from pathlib import Path

import pytest

import swipt_gym
from swipt_experiments.commands import sweep
from swipt_experiments.sweeps import cluster
from swipt_gym import evaluate

dask, distributed = map(pytest.importorskip, ("dask", "distributed"))
SMALL = 'scenarios = ["small"]\nepisodes = 1\n'
LINE = "sweep study/sweep.toml --out out --json"


@pytest.fixture
def one_worker(monkeypatch):
    """It lives in this process, and serves all the sweeps of a test, as a cluster's would."""
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, protocol="tcp", host="127.0.0.1", **options) as client:
        monkeypatch.setattr(sweep, "connected", lambda *_: contextlib.nullcontext(client))
        yield


def write(name, text):
    """Always within one second, to judge by the file's time."""
    (path := Path("study", name)).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    os.utime(path, (1e9, 1e9))


def stored():
    return {path: path.read_bytes() for path in Path("out/cells").rglob("*") if path.is_file()}


def share_at(level):
    return evaluate(lambda _: [level] * 8, episodes=1, scenario="small", action_mode="power").share


def own_policies(*files):
    methods = (
        f'methods.m{n} = {{ policy = "{file}:f", action_mode = "power" }}'
        for n, file in enumerate(files)
    )
    write("sweep.toml", SMALL + "\n".join(methods))


@pytest.mark.usefixtures("one_worker")
def test_a_cell_runs_again_when_anything_that_its_policy_uses_has_changed(run):
    def check(level, to_run):
        before, outcome = stored(), run(LINE)
        assert outcome.json["results"][0]["share"] == pytest.approx(share_at(level))
        assert f"of which {to_run} are to run" in outcome.err
        assert stored().items() >= before.items()

    own_policies("mine.py")
    write(
        "mine.py",
        "import importlib, helper\n"
        "try: from extra import D\n"
        "except ImportError: D = 0\n"
        "def f(_): return [helper.A + importlib.import_module('la' + 'te').B + helper.C + D] * 8",
    )
    write(
        "helper.py",
        "from package.plain.inner import A\nwith open('study/c.txt') as c: C = float(c.read())",
    )
    write("package/plain/inner.py", "A = -0.1")
    write("package/__init__.py", "")
    write("late.py", "B = -0.1")
    write("c.txt", "0")
    compileall.compile_dir("study", quiet=1)
    check(-0.2, to_run=1)
    write("unused.py", "")
    check(-0.2, to_run=0)
    for name, text, level in [
        ("package/plain/inner.py", "A = -0.2", -0.3),
        ("late.py", "B = -0.2", -0.4),
        ("c.txt", "-0.1", -0.5),
        ("extra.py", "D = -0.1", -0.6),
    ]:
        write(name, text)
        check(level, to_run=1)
    Path("study/extra.py").unlink()
    check(-0.5, to_run=0)


@pytest.mark.usefixtures("one_worker")
def test_two_copies_of_a_policy_each_import_their_own_files(run):
    own_policies("a/mine.py", "b/mine.py")
    for folder, level in (("a", -0.5), ("b", 0)):
        write(f"{folder}/mine.py", "def f(_):\n    import late\n    return [late.B] * 8")
        write(f"{folder}/late.py", f"B = {level}")
    for to_run in (2, 0):
        outcome = run(LINE)
        shares = [row["share"] for row in outcome.json["results"]]
        assert shares == pytest.approx([share_at(-0.5), share_at(0)])
        assert f"of which {to_run} are to run" in outcome.err


@pytest.mark.usefixtures("one_worker")
def test_a_cell_of_another_version_is_kept_and_run_again(run, monkeypatch):
    write("sweep.toml", SMALL + 'methods = ["oracle"]')
    with monkeypatch.context() as patch:
        patch.setattr(swipt_gym, "__version__", "0.0.9")
        run(LINE)
    before = stored()
    assert "of which 1 are to run" in run(LINE).err
    assert stored().items() > before.items()


@pytest.mark.usefixtures("one_worker")
def test_a_training_runs_again_when_its_start_has_changed(run, monkeypatch):
    agents = pytest.importorskip("swipt_agents")
    monkeypatch.setattr("swipt_agents.training.run.Training._hand_over", lambda *_: None)  # slow
    plan = 'start = "first", imitation_steps = 1, batch_size = 4, validation_episodes = 1'
    write("sweep.toml", SMALL + f"methods.tuned.train = {{ {plan} }}")
    env = agents.SwiptVecEnv(1, scenario="small", action_mode="power")
    for width in (4, 6):
        model = agents.make_model("ppo", env, width=width, rounds=1, seed=0)
        agents.Agent(model).save("study/first", overwrite=True)
        (row,) = run(LINE).json["results"]
        training = agents.load(f"out/cells/{row['cell']}").training
        assert (training["width"], training["start"]) == (width, "first")


@pytest.mark.slow
def test_a_cell_that_kills_its_workers_fails_alone(run, monkeypatch):
    monkeypatch.setattr(cluster, "_MOST_DEATHS", 1)
    own_policies("dies.py", "lives.py", "lives_too.py")
    write("dies.py", "import os\ndef f(_): os._exit(1)")
    write("lives.py", "def f(_): return [0] * 8")
    write("lives_too.py", "def f(_): return [-0.5] * 8")
    # Dask gives all three to the one worker, and would fail them at its first death.
    settings = {"allowed-failures": 0, "worker-saturation": math.inf}
    with dask.config.set({f"distributed.scheduler.{k}": v for k, v in settings.items()}):
        outcome = run(LINE, "--workers=1")
    record = json.loads(outcome.out)
    assert [row["share"] for row in record["results"]] == pytest.approx(
        [share_at(0), share_at(-0.5)]
    )
    (failed,) = record["failed"]
    assert (outcome.code, failed["method"], "died" in failed["error"]) == (1, "m0", True)
