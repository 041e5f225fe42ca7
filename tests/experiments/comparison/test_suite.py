import csv
import hashlib
from pathlib import Path

import numpy as np
import pytest

from swipt_gym import evaluate, solve_many
from swipt_gym.envs.registry import TASKS
from swipt_gym.evaluation.suite import suite_of


def test_the_suite_is_frozen_and_calibrated():
    tasks = "base", "battery", "delayed", "outage"
    text = repr([named for task in tasks for named in suite_of(task).items()])
    text = text.replace(", power_cost=0.0, receivers='separate', antenna_noise_dbm=None", "")
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "8d1c76cefab8797d"
    assert all(6 <= len(suite_of(task)) <= 10 for task in TASKS if TASKS[task].suite)
    for scenario in suite_of("base").values():
        solutions = solve_many(scenario.sample(300, seed=3), max_nodes=0)
        assert 0.9 < np.mean([best.infeasibility is None for best in solutions]) < 0.995


def test_shares_their_summaries_and_a_policy_that_does_not_fit(run):
    Path("mine.py").write_text("def flat(observation):\n    return [1.0] * 64\n")
    line = "evaluate ignore-demands mine.py:flat --suite --episodes 4 --action-mode power --repair"
    rule, mine = run(f"{line} --out out --json").json["results"]
    options = {"scenario": suite_of("base")["tight"], "action_mode": "power", "repair": True}
    assert (
        rule["scenarios"]["tight"]["share"]
        == evaluate("ignore-demands", episodes=4, seed=1, **options).share
    )
    shares = [row["share"] for row in rule["scenarios"].values()]
    assert (rule["mean"]["share"], rule["worst"]["share"]) == pytest.approx(
        (np.mean(shares), min(shares))
    )
    assert rule["mean"]["low"] < rule["mean"]["share"] < rule["mean"]["high"]
    unfit = [name for name, row in mine["scenarios"].items() if "does_not_fit" in row]
    assert (unfit, mine["mean"]["share"]) == (["small", "wide", "low-power"], None)
    assert len(list(csv.DictReader(Path("out/suite.csv").read_text().splitlines()))) == 2 * 11
    assert "does not fit" in Path("out/suite.tex").read_text()
    assert "leave out demand_uw" in run("evaluate oracle --suite --set demand_uw=3").err


def test_an_action_that_is_not_a_number_is_an_error_and_no_misfit(run):
    Path("mine.py").write_text("def broken(observation):\n    return [float('nan')] * 64\n")
    result = run("evaluate mine.py:broken --suite --episodes 2 --action-mode power")
    assert result.code == 2
    assert "NaN" in result.err
    assert "does not fit" not in result.out + result.err


def test_the_battery_suite_is_causal_unless_told_otherwise(run, monkeypatch):
    short = TASKS["battery"].suite._replace(correlations={"small": 0.7}, episode_length=2)
    monkeypatch.setattr(TASKS["battery"], "suite", short)
    expected = evaluate(
        "level-prices", causal=True, episodes=3, scenario=suite_of("battery")["small"]
    )
    for flag, share in (("--no-causal", expected.foresight_share), ("", expected.causal_share)):
        record = run(f"evaluate level-prices --suite --episodes 3 --json {flag}").json
        assert (record["causal"], record["results"][0]["mean"]["share"]) == (not flag, share)


@pytest.mark.slow
def test_shares_are_causal_on_imperfect_channels(run):
    record = run("evaluate hedged --task delayed --suite --episodes 2 --json").json
    assert record["causal"]
    assert record["results"][0]["scenarios"]["tight"]["share"] == pytest.approx(1, abs=0.05)
