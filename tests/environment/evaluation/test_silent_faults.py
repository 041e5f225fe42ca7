"""Figures and settings that could go wrong without a word, each with its right value."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from swipt_gym import (
    Harvester,
    InputError,
    OracleInfo,
    PerSubcarrier,
    Scenario,
    evaluate,
    load_channels,
)
from swipt_gym.evaluation.evaluator import Evaluator


def drawn(env, seeds=range(6)):
    return [(env.reset(seed=seed), env.unwrapped.episode_scenario)[1] for seed in seeds]


@pytest.mark.parametrize("choices", [["edge", "tight"], [Scenario(), Scenario.preset("tight")]])
def test_the_envs_own_fields_hold_in_each_choice_of_scenario(choices):
    env = gym.make("SecureSwiptDelayed-v0", fading_correlation=0.95, vary={"scenario": choices})
    assert {(one.fading_correlation, one.demand_uw) for one in drawn(env)} == {
        (0.95, 80),
        (0.95, 450),
    }
    env.unwrapped.update_scenario(demand_uw=5)
    assert {(one.total_power_dbm, one.demand_uw) for one in drawn(env)} == {(30, 5), (37, 5)}


def test_a_named_choice_takes_the_tasks_defaults():
    outage, battery = (
        drawn(gym.make(f"SecureSwipt{task}-v0", vary={"scenario": ["edge"]}))[0]
        for task in ("Outage", "Battery")
    )
    assert (outage.fading_correlation, battery.demand_uw) == (0.9, 120)


def test_stored_options_that_spell_out_every_field_leave_the_choices_alone():
    fields = dataclasses.asdict(Scenario.preset("paper"))
    env = gym.make("SecureSwipt-v0", **fields, vary={"scenario": ["edge", "tight"]})
    assert {one.demand_uw for one in drawn(env)} == {80, 450}


@pytest.mark.parametrize(
    "options",
    [
        {"vary": {"demand_uw": (20, 140), "ir_distance_m": [(50, 60), (70, 90)]}},
        {"harvester": Harvester.table([1e-4, 1e-3], [5e-5, 6e-4]), "weights": np.arange(4)},
        {"scenario": Scenario.preset("rectifier", peak_power_dbm=np.inf)},
        {"vary": {"harvester": [None, Harvester.logistic(1e-3, 1e3, 1e-4)]}},
    ],
)
@pytest.mark.parametrize("name", ["SecureSwipt-v0", "SecureSwiptPrices-v0"])
def test_a_spec_survives_json(name, options):
    env = gym.make(name, **options)
    assert drawn(gym.make(EnvSpec.from_json(env.spec.to_json()))) == drawn(env)
    envs = gym.make_vec(name, 2, **options)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert np.array_equal(again.reset(seed=1)[0], envs.reset(seed=1)[0])


def test_a_spec_names_a_recordings_file(csi_file):
    env = gym.make("SecureSwipt-v0", channels=load_channels(csi_file, includes_path_loss=False)[3:])
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(again.reset(seed=1)[0], env.reset(seed=1)[0])


def test_the_energy_efficiency_ignores_the_weights():
    plain, doubled = (evaluate("equal-power", weights=w, episodes=2) for w in (1, 2))
    assert plain.rate_per_watt == doubled.rate_per_watt == pytest.approx(plain.rate / 1.0)


def test_the_oracle_has_no_regret_beneath_any_wrapper():
    env = OracleInfo(gym.wrappers.TransformReward(gym.make("SecureSwipt-v0"), lambda r: r / 50))
    _, info = env.reset(seed=0)
    assert env.step(info["next_oracle_action"])[4]["regret"] == pytest.approx(0, abs=0.01)
    env = OracleInfo(
        PerSubcarrier(gym.make("SecureSwipt-v0", scenario="small", action_mode="levels"))
    )
    env.reset(seed=0)
    steps = [env.step(7) for _ in range(8)]
    assert [step[4]["bound"] > 0 for step in steps] == [False] * 7 + [True]
    assert steps[-1][4]["regret"] == pytest.approx(steps[-1][4]["bound"] - sum(s[1] for s in steps))


class Flat:
    def episode(self, key, n_slots):
        fading = np.random.default_rng(key).exponential(size=(n_slots, 4, 1)) * np.ones(8)
        return fading * np.array([3e-10, 3e-10, 2e-4, 2e-4])[:, None]


def test_pure_noise_tells_nothing_of_todays_channels_without_mean_gains():
    options = {"scenario": "small", "delay": 0, "csi_error": 1.0, "episode_length": 1}
    envs = gym.make_vec("SecureSwiptDelayed-v0", 400, channels=Flat(), **options)
    seen = envs.reset(seed=0)[0]
    today = [problem.ir_gains[0, 0] for problem in envs.problems]
    for entries in (seen[:, -4], seen[:, :8].mean(axis=1)):
        assert abs(np.corrcoef(entries, today)[0, 1]) < 0.15

    class Short(Flat):
        def episode(self, key, n_slots):
            return super().episode(key, min(n_slots, 10))

    with pytest.raises(InputError, match="no mean_gains"):
        gym.make("SecureSwiptDelayed-v0", channels=Short(), **options).reset()


@pytest.mark.parametrize(
    ("causal", "settings"),
    [
        (
            False,
            [{"task": "battery", "battery_slots": size} for size in (5, 0)] + [{"task": "base"}],
        ),
        (True, [{"task": "delayed", "delay": 0, "csi_error": error} for error in (0.01, 0.1)]),
    ],
)
def test_one_evaluator_keeps_the_bounds_of_tasks_apart(causal, settings):
    shared = Evaluator(2, 0, causal=causal, advises=False)
    for options in settings:
        options |= {"scenario": Scenario.preset("small", episode_length=3)}
        alone = Evaluator(2, 0, causal=causal, advises=False).score("equal-power", options)
        assert np.array_equal(shared.score("equal-power", options).slots, alone.slots)
