"""Price rounds, normalisation and learning curves in the commands."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import swipt_agents
from swipt_agents.training import run as training
from swipt_gym import evaluate

BRIEF = "--scenario small --rl-steps 96 --n-envs 4 --hyper n_steps=8 --episodes 2"


@pytest.mark.slow
def test_train_and_evaluate_take_price_rounds(run):
    assert run(f"train --price-rounds 3 {BRIEF} --out agent").code == 0
    assert imread("agent/learning-curve.png").std() > 0.05
    line = "evaluate agent price-steps oracle ignore-demands+closest --price-rounds 3 --episodes 3"
    agent, steps, oracle, rule = run(f"{line} --json").json["results"]
    assert agent["share"] == evaluate(swipt_agents.load("agent"), episodes=3).share
    assert steps["share"] == evaluate("price-steps", scenario="small", rounds=3, episodes=3).share
    assert [one["rounds"] for one in (agent, steps, oracle)] == [3, 3, None]
    assert (oracle["share"], rule["repair"]) == (pytest.approx(1, abs=2e-4), "closest")
    refused = run("export agent --onnx")
    assert (refused.code, refused.err.count("\n")) == (2, 1)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--normalize", "--price-rounds 3"])
def test_a_stopped_run_ends_as_an_unbroken_one(run, monkeypatch, flags):
    monkeypatch.setattr(training, "_ENV_STEPS_PER_LEG", 32)
    assert run(f"train {flags} {BRIEF} --out whole").code == 0
    with monkeypatch.context() as patch:
        save = training.Training.save

        def save_and_stop(self, path):
            save(self, path)
            raise KeyboardInterrupt

        patch.setattr(training.Training, "save", save_and_stop)
        assert run(f"train {flags} {BRIEF} --out stopped").code == 130
    assert run("train --resume --out stopped").code == 0
    whole, stopped = (json.loads(Path(f"{n}/agent.json").read_text()) for n in ("whole", "stopped"))
    assert whole == stopped
    assert ("vec_normalize" in whole["model"]) == (flags == "--normalize")
    for name in ("learning-curve.csv", "learning-curve.png"):
        assert Path("whole", name).read_bytes() == Path("stopped", name).read_bytes()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train --price-rounds 4 --imitation-steps 5", "RL alone"),
        ("train --normalize --policy subcarrier", 'needs policy="mlp"'),
        ("train --price-rounds 4 --task delayed", "would reveal"),
        ("evaluate oracle --closest --no-repair", "kind of repair"),
    ],
)
def test_refusals(run, line, cause):
    outcome = run(line)
    assert (outcome.code, cause in outcome.err) == (2, True)


@pytest.mark.slow
def test_a_sweep_that_trains_draws_its_curves(run):
    Path("sweep.toml").write_text(
        """
        scenarios = ["small"]
        seeds = [0, 1]
        episodes = 2
        [methods.rule]
        policy = "price-steps"
        rounds = 2
        [methods.PPO]
        rounds = 2
        train = {rl_steps = 64, n_envs = 4, hyperparameters = {n_steps = 8}}
        """
    )
    results = run("sweep sweep.toml --out out --workers 1 --json").json["results"]
    assert (
        results[0]["share"] == evaluate("price-steps", scenario="small", rounds=2, episodes=2).share
    )
    rows = list(csv.DictReader(Path("out/learning-curve.csv").read_text().splitlines()))
    assert [(row["seed"], row["env_steps"]) for row in rows] == [
        (seed, steps) for seed in "01" for steps in ("0", "64")
    ]
    picture = imread("out/learning-curve.png")
    Path("out/learning-curve.png").unlink()
    assert "0 are to run" in run("sweep sweep.toml --out out").err
    assert np.array_equal(imread("out/learning-curve.png"), picture)
