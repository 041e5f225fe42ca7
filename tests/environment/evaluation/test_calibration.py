import itertools
import math
import warnings

import numpy as np
import pytest

import reference
from swipt_gym import InputError, Scenario, calibrate, evaluate, load_channels, score, solve_many
from swipt_gym.envs.registry import TASKS
from swipt_gym.envs.setup.options import read_options
from swipt_gym.evaluation.calibration import warn_of_poor_settings
from swipt_gym.model.scenario import PRESETS

CELL = Scenario(
    n_subcarriers=48,
    total_power_dbm=40,
    peak_power_dbm=math.inf,
    ir_distance_m=(20, 60),
    demand_uw=(900, 900, 450, 450),
    penalty=1,
)


def measured(problems):
    """The fraction of feasible slots by HiGHS, and of those in which the optimum meets the
    demands."""
    feasible = [p for p in problems if reference.max_demand_fraction(p) >= 1]
    best = solve_many(feasible, objective="reward")
    met = [score(p, one.allocation).demands_met for p, one in zip(feasible, best, strict=True)]
    return len(feasible) / len(problems), np.mean(met)


@pytest.mark.parametrize(
    ("scenario", "fraction"),
    [(CELL, 0.95), (Scenario.preset("small", demand_uw=0, penalty=0), 0.7)],
)
@pytest.mark.slow
def test_a_calibrated_scenario_holds_on_fresh_slots(scenario, fraction):
    tuned = calibrate(scenario, feasible_fraction=fraction)
    problems = tuned.sample(800, seed=5)
    feasible, met = measured(problems)
    assert feasible == pytest.approx(fraction, abs=3 * (fraction * (1 - fraction) / 660) ** 0.5)
    assert 0.975 <= met < 1
    assert measured([p.replace(penalty=p.penalty / 3) for p in problems[:300]])[1] < 0.97
    assert tuned.replace(demand_uw=scenario.demand_uw, penalty=scenario.penalty) == scenario


def test_ratios_between_ers_are_kept():
    first, _, third, _ = calibrate(CELL, slots=200).demand_uw
    assert first / third == pytest.approx(2, rel=1e-3)


def test_a_recording_is_calibrated(csi):
    channels = load_channels(csi, includes_path_loss=False)
    tuned = calibrate("edge", channels=channels, feasible_fraction=0.8, slots=1000)
    result = evaluate("oracle", scenario=tuned, channels=channels, episodes=400, episode_length=2)
    assert result.feasible_fraction == pytest.approx(0.8, abs=0.06)
    assert result.demands_met_fraction > 0.97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": Scenario(n_ers=0)}, "no ER"),
        ({"scenario": Scenario(efficiency=(0, 1, 1, 1))}, "harvests nothing"),
        ({"scenario": "edge", "feasible_fraction": 95}, "feasible_fraction"),
        ({"scenario": "edge", "feasible": 0.9}, "Did you mean 'feasible_fraction'"),
    ],
)
def test_what_cannot_be_calibrated(options, message):
    with pytest.raises(InputError, match=message):
        calibrate(**options, slots=50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fading": "tdl-c", "demand_uw": 70}, "Most slots are infeasible.*calibrate"),
        ({"scenario": CELL}, "penalty is too low.*calibrate"),
    ],
)
def test_poor_settings_get_a_warning_with_the_cure(options, message):
    with pytest.warns(UserWarning, match=message):
        evaluate("equal-power", episodes=20, episode_length=2, **options)


@pytest.mark.parametrize(
    ("name", "task"),
    [
        (name, task)
        for name, task in itertools.product(PRESETS, TASKS)
        if Scenario.preset(name).splits_power == TASKS[task].splits_power
    ],
)
@pytest.mark.slow
def test_presets_are_quiet_however_short_the_run(name, task):
    anyone = {"eavesdroppers": "unknown"} if TASKS[task].resists_any_eavesdropper else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_poor_settings(read_options(scenario=name, task=task, **anyone))
    assert caught == []


def test_a_scenario_is_saved_and_loaded(tmp_path):
    CELL.save(tmp_path / "cell.toml")
    assert Scenario.load(tmp_path / "cell.toml") == CELL
    assert Scenario.load("tight") == Scenario.preset("tight")
    with pytest.raises(InputError, match="overwrite=True"):
        Scenario().save(tmp_path / "cell.toml")
    assert Scenario.load(str(tmp_path / "cell.toml")) == CELL
