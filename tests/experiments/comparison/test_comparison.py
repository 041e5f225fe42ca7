import csv
import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import A2C, SAC
from stable_baselines3.common.vec_env import VecNormalize

import swipt_agents
import swipt_gym
from swipt_experiments.comparison.contenders import Word, load_contender
from swipt_experiments.comparison.grid import Scoring, compare
from swipt_experiments.comparison.plots import comparison_figure
from swipt_experiments.console.env_tables import fix_setting
from swipt_gym import evaluate
from swipt_gym.oracle.batch import solve_packed

SMALL = "--scenario small --episodes 4"


def test_the_oracle_bounds_each_slot_once_and_the_record_remakes_the_figures(run, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "swipt_gym.oracle.priced.solve_packed",
        lambda slots, request: calls.extend(slots.gains) or solve_packed(slots, request),
    )
    record = run(f"evaluate equal-power equal-power+repair random {SMALL} --seed 5 --json").json
    assert len(calls) == 4 * 20
    plain, repaired, _ = record["results"]
    remade = evaluate(
        "equal-power",
        repair=True,
        episodes=record["episodes"],
        seed=record["seed"],
        **record["env_options"],
    )
    assert (remade.share, remade.fairness) == (repaired["share"], repaired["fairness"])
    difference = record["differences"][0]
    assert difference["share"] == repaired["share"] - plain["share"]
    assert (
        0 < difference["share_interval"][0] < difference["share"] < difference["share_interval"][1]
    )
    assert record["versions"]["swipt-gym"] == swipt_gym.__version__


def test_names_stay_text_in_every_output(run):
    names = ["<b>", "=1+1", "a_b%", "[red]", "$x^$", "\x1b[2J"]
    outcome = run(f"evaluate {SMALL} --out out", *(f"{name}=random" for name in names))
    assert outcome.code == 0
    assert all(name in outcome.out for name in names[:-1])
    assert "\x1b" not in outcome.out + outcome.err
    table = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [row["policy"] for row in table] == [names[0], "'=1+1", *names[2:]]
    assert [
        r["policy"] for r in json.loads(Path("out/results.json").read_text())["results"]
    ] == names
    latex = Path("out/results.tex").read_text()
    assert all(text in latex for text in (r"\textless{}b\textgreater{}", r"a\_b\%", "{[}red{]}"))
    assert Path("out/results.pdf").read_bytes().startswith(b"%PDF")


def test_tables_say_which_slots_a_figure_is_over_and_are_fit_to_publish(run):
    shown = run(f"evaluate oracle equal-power {SMALL} --out out").out
    record, latex = (
        json.loads(Path("out/results.json").read_text()),
        Path("out/results.tex").read_text(),
    )
    assert all(label in shown and label in latex for label in ("(feasible slots)", "(all slots)"))
    assert f"{100 * record['results'][0]['feasible_fraction']:.1f}\\% of slots feasible" in latex
    assert f"$-${-100 * record['differences'][0]['share']:.2f}" in latex
    assert b"Type3" not in Path("out/results.pdf").read_bytes()


def test_training_seeds_of_one_method_are_grouped(run):
    env = gym.make("SecureSwipt-v0", scenario="small", action_mode="power")
    for seed in range(3):
        model = swipt_agents.make_model("ppo", env, rounds=1, seed=seed)
        swipt_agents.Agent(model, training={"seed": seed}).save(f"seed={seed}")
    record = run("evaluate seed=0 seed=1 seed=2 oracle --episodes 1 --json").json
    shares = [result["share"] for result in record["results"][:3]]
    assert record["env_options"]["n_subcarriers"] == 8
    assert [(row["mean"], row["std"]) for row in record["spreads"]] == [
        pytest.approx((np.mean(shares), np.std(shares, ddof=1)))
    ]
    assert [row["policy"] for row in record["methods"]] == ["seed=*", "oracle"]


@pytest.mark.slow
def test_a_method_has_one_row_with_an_interval_over_its_seeds(run):
    ours = "ours=an-0.5 oracle ours=an-0.2 ours=no-an"
    record = run(f"evaluate {ours} --scenario small --episodes 60 --out out --json").json
    seeds = [record["results"][index] for index in (0, 2, 3)]
    shares, (method, oracle) = [one["share"] for one in seeds], record["methods"]
    over_seeds = stats.t.interval(0.95, 2, np.mean(shares), stats.sem(shares))[0]
    over_episodes = np.mean([one["share_interval"][0] for one in seeds])
    below = np.hypot(np.mean(shares) - over_seeds, np.mean(shares) - over_episodes)
    assert method["share"] == pytest.approx(np.mean(shares))
    assert method["share_interval"][0] == pytest.approx(np.mean(shares) - below)
    (lead,) = record["method_differences"]
    assert lead["share"] == pytest.approx(oracle["share"] - method["share"])
    assert lead["share_interval"][1] - lead["share"] > np.mean(shares) - over_seeds
    rows = [row for row in Path("out/results.tex").read_text().splitlines() if row[0] != "\\"]
    assert [row.split(" & ")[0] for row in rows] == ["ours (3 seeds)", "oracle", "oracle"]
    assert f"{100 * np.mean(shares):.2f}" in rows[0]
    assert len(Path("out/results.csv").read_text().splitlines()) == 1 + 4
    for flags in "--over demand_uw=5,10 --scenario small", "--suite":
        shown = run(f"evaluate a=random a=equal-power --episodes 2 {flags}").out
        assert ("(2 seeds)" in shown, "#" in shown) == (True, False)


def test_the_picture_has_a_bar_for_each_method_and_curves_that_differ_in_grey():
    setting = fix_setting({"scenario": "small"})
    words = map(Word.parse, ["a=random", "a=equal-power", "oracle", "dual"])
    contenders = [load_contender(word, setting, {}) for word in words]
    bars, curves = comparison_figure(compare(contenders, setting, Scoring(2, 0))).axes
    assert len(bars.patches) == 3
    assert len({(line.get_linestyle(), line.get_marker()) for line in curves.lines}) == 3


def test_with_no_penalty_the_commands_show_the_limits_beside_the_rate(run):
    line = "evaluate constrained oracle --set penalty=0 --episodes 4"
    shown = run(f"{line} --out out").out
    latex = Path("out/results.tex").read_text()
    for words in "constrained optimum", "Rate share", "Limits met", "Cost per slot":
        assert all(words in text for text in (shown, latex))
    record = json.loads(Path("out/results.json").read_text())
    (best, ignoring), (lead,) = record["results"], record["differences"]
    assert ignoring["share"] < 0.5 < best["share"] <= 1 < ignoring["rate_share"]
    assert lead["share_interval"][0] < lead["share"] < lead["share_interval"][1]

    def bounds_over(field):
        points = run(f"evaluate oracle --episodes 2 --over {field} --json").json["points"]
        return {point["results"][0]["bound_name"] for point in points}

    assert bounds_over("demand_uw=0,50 --set penalty=0") == {"the constrained optimum"}
    assert bounds_over("penalty=0,50") == {"the proven optimum"}


def test_agents_of_one_seed_or_of_other_envs_are_no_seeds_of_one_method(run):
    for name, seed, demand in ("early", 0, 20), ("late", 0, 20), ("other", 1, 5):
        env = gym.make("SecureSwipt-v0", scenario="small", action_mode="power", demand_uw=demand)
        model = swipt_agents.make_model("ppo", env, rounds=1, seed=seed)
        swipt_agents.Agent(model, training={"seed": seed}).save(name)
    record = run("evaluate early late other --episodes 1 --json").json
    assert [row["seeds"] for row in record["methods"]] == [1, 1, 1]


@pytest.mark.parametrize("kind", [A2C, SAC])
def test_an_sb3_zip_needs_trust_and_uses_its_statistics(run, kind):
    options = {"scenario": "small", "action_mode": "power"}
    env = VecNormalize(swipt_agents.SwiptVecEnv(4, **options))
    model = kind("MlpPolicy", env, seed=0, **({"buffer_size": 100} if kind is SAC else {})).learn(
        40
    )
    model.save("model.zip"), env.save("statistics.pkl")
    refused = run(f"evaluate model.zip {SMALL}")
    assert (refused.code, "--trust-pickle" in refused.err) == (2, True)
    assert "has no statistics" in run(f"evaluate model.zip {SMALL} --trust-pickle").err
    (normalised,) = run(f"evaluate model.zip+statistics.pkl {SMALL} --trust-pickle --json").json[
        "results"
    ]
    expected = evaluate(
        lambda o: model.predict(env.normalize_obs(o), deterministic=True)[0], episodes=4, **options
    )
    assert normalised["share"] == pytest.approx(expected.share)


def test_the_users_own_functions(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_rules.py").write_text(
        "import swipt_gym\n"
        "def even(observation): return [0] * 8\n"
        "best = swipt_gym.Allocator(lambda problem: swipt_gym.solve(problem).allocation)\n"
    )
    line = f"evaluate my_rules:even equal-power my_rules.py:best constrained {SMALL}"
    shares = [
        result["share"] for result in run(line, "--action-mode=power", "--json").json["results"]
    ]
    assert shares[::2] == pytest.approx(shares[1::2])


def test_two_files_of_one_name_are_two_policies(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for folder, level in (("a", -1), ("b", 0)):
        Path(folder).mkdir()
        Path(folder, "beside.py").write_text(f"LEVEL = {level}")
        Path(folder, "mine.py").write_text("import beside\ndef f(_): return [beside.LEVEL] * 8")
    line = f"evaluate a/mine.py:f b/mine.py:f equal-power {SMALL} --action-mode power --json"
    silent, even, equal = run(line).json["results"]
    assert (silent["rate"], even["rate"]) == (0, pytest.approx(equal["rate"]))


def test_a_fault_shows_its_traceback_and_bad_input_does_not(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("faulty.py").write_text("def f(observation): return observation.reshape(1000)")
    for command in ("evaluate oracle", "export oracle", "demo", "train"):
        refused = run(f"{command} --episodes 1000000000000")
        assert (refused.code, refused.err.count("\n")) == (2, 1)
        assert "past the limit" in refused.err
    with pytest.raises(ValueError, match="cannot reshape"):
        run(f"evaluate faulty.py:f {SMALL}")


@pytest.mark.slow
def test_a_users_cell_is_warned_of_and_calibrated(run):
    cell = "--scenario small --set fading=tdl-c --set demand_uw=40"
    train = "train --imitation-steps 1 --width 4 --rounds 1 --episodes 3"
    for command in ("solve --slots 20", "evaluate oracle --episodes 9", train):
        assert "Warning: Most slots are infeasible" in run(f"{command} {cell}").err
    assert "of the demand can be met" in run(f"solve --slots 20 {cell}").out
    found = run(f"calibrate {cell} --slots 1000 --out cell --json").json
    assert found["feasible_fraction"] == pytest.approx(0.95, abs=0.03)
    solved = run("solve --slots 20 --scenario cell/scenario.toml")
    assert ("Warning" in solved.err, "Mbit/s" in solved.out) == (False, True)
    assert run(f"calibrate {cell} --out cell").code == 2
