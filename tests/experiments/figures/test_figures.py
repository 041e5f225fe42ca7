import csv
from pathlib import Path

import numpy as np
import pytest

import reference
from swipt_gym import Scenario, solve


@pytest.mark.slow
def test_figures_count_unmet_demands_as_zero_on_fixed_slots(run):
    Path("mine.py").write_text("def flat(observation):\n    return [1.0] * 64\n")
    policies = "--agent $paper$=paper --agent constrained --agent mine.py:flat --agent price-steps"
    record = run(f"figures --slots 8 {policies} --action-mode power --seed 1 --json").json
    assert all(claim["holds"] for claim in record["claims"][::2])
    rows = list(csv.DictReader(Path("runs/figures/rate-vs-demand.csv").read_text().splitlines()))
    assert len(rows) == 9 * 12
    at_100_uw = {p["curve"]: p["mean"] for p in record["rate-vs-demand"] if p["x"] == 100}
    assert at_100_uw["constrained"] == pytest.approx(at_100_uw["optimum"], rel=2e-4)
    for curve in ("$paper$", "mine.py:flat", "price-steps"):
        assert 0.5 < at_100_uw[curve] / at_100_uw["optimum"] < 1.0002
    row = rows[8]
    problems = Scenario.preset("paper").sample(8, seed=1)
    solutions = [
        solve(problem.replace(demand_w=float(row["demand_uw"]) / 1e6)) for problem in problems
    ]
    rates = [0 if best.infeasibility else best.rate for best in solutions]
    assert 0 < float(row["served_fraction"]) == np.mean(np.array(rates) > 0) < 1
    assert float(row["mean"]) == pytest.approx(np.mean(rates))
    assert float(row["high"]) - float(row["mean"]) == pytest.approx(
        1.96 * np.std(rates, ddof=1) / 8**0.5
    )
    assert [point["x"] for point in record["duality-gap"][:9:8]] == [4, 1024]
    assert len(list(Path("runs/figures").iterdir())) == 34
    for name, count in (("splitting", 4), ("efficiency", 2)):  # the first curve is the optimum's
        means = np.reshape([point["mean"] for point in record[name]], (-1, count))
        assert np.all(means[:, :1] >= 0.99 * means)
    fair = record["fairness"]
    assert [point["alpha_fair"] for point in fair[:6:5]] == [0, 8]
    assert fair[0]["mean"] > fair[5]["mean"]
    assert fair[0]["x"] < 0.9 < fair[5]["x"]
    designs, threats = (
        np.array([p["mean"] for p in record[name]]) for name in ("linear-design", "threat-models")
    )
    assert np.all(designs.reshape(-1, 3).argmax(axis=1) == 0)
    assert threats[1] > 1.1 * threats[0] > threats[3]
    bounds, plans, linear, leads = np.reshape([p["mean"] for p in record["bursts"]], (4, -1))
    assert leads == pytest.approx(plans - linear)
    assert np.all(plans <= bounds)
    assert plans[-1] > plans[0]

    most_uw = 100 * np.array([reference.max_demand_fraction(problem) for problem in problems])
    half = record["rate-energy"][5]
    halved = [solve(p.replace(demand_w=uw / 2e6)) for p, uw in zip(problems, most_uw, strict=True)]
    assert half["mean"] == pytest.approx(np.mean([best.rate for best in halved]), rel=2e-4)
    assert {point["served_fraction"] for point in record["rate-energy"][:11]} == {1}
    for point in record["feasibility"][:-1]:
        assert point["mean"] == 100 * np.mean(most_uw >= point["x"])
    assert b"Type3" not in Path("runs/figures/rate-energy.pdf").read_bytes()


def test_the_help_names_one_default_scenario(run):
    shown = " ".join(run("figures --help").out.replace("│", " ").split())
    assert "default is paper" in shown
    assert "default is edge" not in shown


@pytest.mark.slow
def test_a_claim_can_fail(run):
    record = run(
        "figures --scenario small --set er_distance_m=300 --set demand_uw=0 --slots 4 --json"
    ).json
    assert [claim["holds"] for claim in record["claims"][1:3]] == [False, False]
