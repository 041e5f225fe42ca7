"""`evaluate --over`."""

import csv
from pathlib import Path

import pytest
from matplotlib.image import imread

from swipt_experiments.commands import evaluate as command
from swipt_experiments.console import output
from swipt_experiments.figures.over import _AXIS_LABELS, Axis
from swipt_gym import evaluate
from swipt_gym.internal import FIELDS, baseline_names, task_option_names

SHORT = "--scenario small --set episode_length=2 --episodes 4"


def test_each_point_is_what_evaluate_gives_there(run):
    record = run(f"evaluate oracle equal-power --over demand_uw=12,.5,6 {SHORT} --json").json
    assert [point["value"] for point in record["points"]] == [12, 0.5, 6]
    rows = list(csv.DictReader(Path("runs/over/over.csv").read_text().splitlines()))
    for point, row in zip(record["points"], rows[1::2], strict=True):
        options = {"scenario": "small", "episode_length": 2, "demand_uw": point["value"]}
        alone = evaluate("equal-power", episodes=4, **options)
        figures = point["results"][1]
        assert (figures["share"], figures["reward"]) == (alone.share, alone.reward)
        assert figures["bound"] == alone.slots.bound.mean()
        assert (float(row["demand_uw"]), float(row["share"])) == (point["value"], alone.share)
        assert float(row["reward_low"]) < alone.reward < float(row["reward_high"])
    assert imread("runs/over/over.png").std() > 0.05


@pytest.mark.parametrize(
    ("words", "values"),
    [
        ("oracle --over eavesdroppers=irs,unknown", ["irs", "unknown"]),
        ("oracle --over peak_power_dbm=20,inf", [20, "inf"]),
        ("oracle --over fixed_er_distances_m=[1,2],[1.5,1]", [[1, 2], [1.5, 1]]),
        ("oracle --over n_ers=0,3", [0, 3]),
        ("expected-channels --causal --over delay=0,1", [0, 1]),
    ],
)
@pytest.mark.slow
def test_any_field_or_option_of_the_task(run, words, values):
    record = run(f"evaluate {words} {SHORT} --set demand_uw=8 --out out --json").json
    assert [point["env_options"][record["field"]] for point in record["points"]] == values
    first, second = (point["results"][0]["reward"] for point in record["points"])
    assert first != second
    assert len(list(Path("out").glob("over.*"))) == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("demand_uw", "--over takes FIELD=a,b,c"),
        ("demand=1,2", "Did you mean 'demand_uw'"),
        ("demand_uw=5", "number of values"),
        ("demand_uw=5,5", "twice"),
        ("demand_uw=5,-1", "At demand_uw=-1"),
        ("demand_uw=1,2 --set demand_uw=3", "do not also give it"),
        ("demand_uw=1,2 --set vary={demand_uw=[3,4]}", "draws its own demand_uw"),
        ("er_distance_m=1,2 --set fixed_er_distances_m=1,1,1,1", "would change nothing"),
        ("n_taps=1,2 --channels csi.npy --no-includes-path-loss", "would change nothing"),
        ("demand_uw=1,2 --suite", "leave out --over"),
    ],
)
def test_refusals_come_before_any_work(run, csi_file, words, message):
    outcome = run(f"evaluate oracle --over {words}")
    assert (outcome.code, Path("runs").exists()) == (2, False)
    assert message in outcome.err


def test_the_picture_shows_the_fraction_of_feasible_slots(run, monkeypatch):
    figures = []
    monkeypatch.setattr(output, "write_figure", lambda _, figure: figures.append(figure))
    points = run(f"evaluate oracle --over demand_uw=5,40 {SHORT} --json").json["points"]
    feasible = [100 * point["results"][0]["feasible_fraction"] for point in points]
    assert figures[0].axes[-1].lines[0].get_ydata().tolist() == feasible
    assert feasible[0] > feasible[1]


def test_the_axis_is_named_in_words_with_its_unit():
    assert Axis.parse("demand_uw=1,2").label == "Demand per ER (µW)"
    assert Axis.parse("n_taps=1,2").label == "n_taps"
    assert _AXIS_LABELS.keys() <= {*FIELDS, *task_option_names()}


def test_the_help_names_every_baseline():
    assert [name for name in baseline_names() if name not in command.evaluate.__doc__] == []


def test_all_points_have_the_parts_that_any_switches_on(run):
    points = run(f"evaluate oracle --over n_antennas=1,2 --set csi_error=.1 {SHORT} --json").json
    one, two = (point["env_options"] for point in points["points"])
    assert one | {"n_antennas": 2} == two
    assert (one["task"], one["delay"]) == ("beams+delayed", 0)


def test_the_efficiency_is_named_and_is_the_mean_over_the_feasible_slots(run):
    flags = "--scenario small --set objective=efficiency --set episode_length=1 --episodes 30"
    outcome = run(f"evaluate oracle {flags} --over demand_uw=30,9000 --out over")
    result = evaluate(
        "oracle",
        scenario="small",
        objective="efficiency",
        episode_length=1,
        episodes=30,
        demand_uw=30,
    )
    feasible = result.slots.reward[result.slots.feasible]
    assert 0 < len(feasible) < 30
    assert "Energy efficiency" in Path("over/over.tex").read_text()
    assert f"{feasible.mean():.2f}" in outcome.out
    assert "nan" not in outcome.out
    assert f"{feasible.mean():.2f}" in run(f"evaluate oracle {flags} --set demand_uw=30").out


def test_a_function_for_another_env_is_told_of_the_flags(run):
    Path("mine.py").write_text("import numpy\nrule = lambda obs: numpy.zeros(10)\n")
    outcome = run("evaluate mine.py:rule --episodes 2")
    assert (outcome.code, "--steering" in outcome.err) == (2, True)
