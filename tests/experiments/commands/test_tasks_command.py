"""The command on the tasks with batteries and with stale channels."""

import json
from pathlib import Path

import minari
import pytest
from matplotlib.image import imread

from swipt_experiments.sweeps.sweep_file import read_sweep
from swipt_gym import evaluate

SHORT = "--episodes 3 --set episode_length=6"


def test_the_first_agent_or_baseline_brings_its_task(run):
    policies = "oracle battery clairvoyant --no-causal"
    record = run(f"evaluate {policies} {SHORT} --set battery_slots=2 --json").json
    expected = {"task": "battery", "battery_slots": 2, "demand_uw": 120}
    assert expected.items() <= record["env_options"].items()
    oracle, _, plan = (
        evaluate(name, episodes=3, causal=False, **record["env_options"])
        for name in ("oracle", "random", "clairvoyant")
    )
    assert record["results"][0]["share"] == oracle.share
    assert record["differences"][1]["share"] == pytest.approx(plan.share - oracle.share)
    low, high = record["differences"][1]["share_interval"]
    assert low <= plan.share - oracle.share <= high

    shown = run(f"evaluate oracle expected-channels {SHORT} --no-causal --out stale")
    assert "the bound with foresight" in shown.out
    assert imread("stale/results.png").std() > 0.05


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("edge battery", "does not fit task='base'"),
        ("battery edge", "does not fit task='battery'"),
        ("battery --task delayed", "battery does not fit task='delayed'"),
        ("expected-channels --task battery", "expected-channels does not fit task='battery'"),
        ("oracle --task stale", "Allowed: base, beams, split, delayed"),
    ],
)
def test_policies_of_different_tasks_are_not_compared(run, words, message):
    outcome = run(f"evaluate {words}")
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    ("task", "mode"), [("battery", "power"), ("delayed", "full"), ("outage", "power")]
)
@pytest.mark.slow
@pytest.mark.usefixtures("quick_handover")
def test_train_then_evaluate(run, task, mode):
    steps = "--imitation-steps 2 --reward-steps 2 --width 8 --rounds 1 --batch-size 4 --no-causal"
    trained = run(f"train --task {task} --scenario small {steps} {SHORT} --out agent --json").json
    assert (trained["env"]["task"], trained["env"]["action_mode"]) == (task, mode)
    assert run("evaluate agent --episodes 1 --json").json["env_options"]["task"] == task


def test_minari_recovers_the_battery_env(run, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    assert run(f"export level-prices {SHORT} --set battery_slots=1").code == 0
    dataset = minari.load_dataset("swipt/episodes-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    steps = [env.step(action) for action in episode.actions]
    assert [step[1] for step in steps] == episode.rewards.tolist()
    assert episode.infos["battery"][-1].tolist() == steps[-1][4]["battery"].tolist()
    assert episode.terminations[-1]


@pytest.mark.slow
def test_a_sweep_takes_tasks_and_their_options(run):
    Path("sweep.toml").write_text(
        'episodes = 2\nmethods = ["clairvoyant"]\ngrid = { battery_slots = [0, 3] }\n'
        'scenarios.stored = { task = "battery", episode_length = 8 }\n'
    )
    none, some = run("sweep sweep.toml --workers 1 --json").json["results"]
    assert some["reward"] > none["reward"] + 1
    Path("sweep.toml").write_text('methods = ["level-prices"]\nscenarios = ["edge"]')
    assert "in methods.level-prices, on edge" in run("sweep sweep.toml").err


@pytest.mark.usefixtures("quick_handover")
@pytest.mark.slow
def test_a_sweep_and_a_training_name_the_bound_of_their_share(run):
    cell = 'task = "delayed", scenario = "small", demand_uw = 10, episode_length = 2'
    Path("sweep.toml").write_text(f'scenarios.a = {{ {cell} }}\nmethods = ["oracle"]\nepisodes = 3')
    assert "without foresight" in run("sweep sweep.toml --workers 1 --out swept").out
    (row,) = json.loads(Path("swept/summary.json").read_text())["results"]
    assert row["share"] == row["causal_share"] != row["foresight_share"]
    plan = "imitation_steps = 1\nwidth = 4\nvalidation_episodes = 2\nn_envs = 64"
    Path("plan.toml").write_text(f"{plan}\nenv = {{ {cell} }}")
    assert "without foresight" in run("train plan.toml --episodes 2").out
    assert "the bound with foresight" in run("train plan.toml --episodes 2 --no-causal").out


def test_a_sweep_holds_out_a_part_of_the_slots_that_it_is_given(csi_file):
    def stretches(methods):
        channels = '{ path = "csi.npy", includes_path_loss = false, slots = [10, 20] }'
        (path := csi_file.with_name("sweep.toml")).write_text(
            f"{methods}\nscenarios.a.channels = {channels}"
        )
        (cell,) = read_sweep(path)
        return cell.recipe["env_options"]["channels"]["slots"], cell.recipe["trained_on"]

    assert stretches('methods = ["oracle"]') == ([10, 20, 1], None)
    scored, trained = stretches("methods.clone.train = {}")
    assert (trained["slots"], scored) == ([10, 18, 1], [18, 20, 1])
    scored, trained = stretches("allow_overlap = true\nmethods.clone.train = {}")
    assert trained["slots"] == scored == [10, 20, 1]


def test_the_causal_share_is_in_every_output(run):
    short = "--scenario small --set demand_uw=10 --set episode_length=2 --episodes 3"
    shown = run(f"evaluate back-off hedged --causal {short} --out out").out
    record = json.loads(Path("out/results.json").read_text())
    rule, plan = record["results"]
    assert f"{plan['causal_share']:.2%}" in shown
    assert f"{rule['outage_rate']:.1%}" in shown
    assert (
        record["differences"][0]["expected_reward"]
        == plan["expected_reward"] - rule["expected_reward"]
    )
    assert "causal_share_low" in Path("out/results.csv").read_text()
    assert "without foresight" in Path("out/results.tex").read_text()


def test_one_table_leads_with_one_share(run):
    short = "--scenario small --set demand_uw=10 --set episode_length=2 --episodes 3"
    shown = run(f"evaluate oracle expected-channels {short} --out out").out
    for text in (shown, Path("out/results.tex").read_text()):
        assert text.lower().count("share") == 2  # in the title, and over its column
        assert "oracle (myopic: ignores channel errors)" in text
    record = json.loads(Path("out/results.json").read_text())
    assert f"{record['differences'][0]['expected_reward']:+.2f}" in shown
    assert f"{record['results'][0]['foresight_share']:.2%}" not in shown
