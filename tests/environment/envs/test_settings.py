"""An env plays what the user gave it, in whichever form, and refuses what it would ignore."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec

from swipt_gym import Harvester, InputError, PriceRounds, Scenario, calibrate, load_channels
from swipt_gym.envs.registry import TASKS

IDS = [task.env_id for task in TASKS.values()]


def scenario_of(env_id, **options):
    return gym.make(env_id, **options).unwrapped.scenario


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("preset", ["edge", "small"])
@pytest.mark.parametrize(
    "fields", [{}, {"n_antennas": 1, "fading_correlation": 0.0}, {"n_taps": 3}]
)
def test_a_scenario_gives_the_same_env_however_it_is_passed(env_id, preset, fields, tmp_path):
    scenario = Scenario.preset(preset, **fields)
    scenario.save(saved := tmp_path / "saved.toml")
    lines = [f'preset = "{preset}"', *(f"{name} = {value}" for name, value in fields.items())]
    (typed := tmp_path / "typed.toml").write_text("\n".join(lines))
    forms = [scenario, saved, typed, Scenario.load(typed), {"preset": preset, **fields}]
    forms += [Scenario.preset(preset).replace(**fields), copy.deepcopy(scenario)]
    forms += [pickle.loads(pickle.dumps(scenario)), *[Scenario(**fields)] * (preset == "edge")]
    expected = scenario_of(env_id, scenario=preset, **fields)
    assert {name: getattr(expected, name) for name in fields} == fields
    for form in forms:
        env = gym.make(env_id, scenario=form)
        assert env.unwrapped.scenario == expected
        assert scenario_of(EnvSpec.from_json(env.spec.to_json())) == expected


def test_an_edit_to_a_saved_scenario_counts(tmp_path):
    Scenario().save(path := tmp_path / "cell.toml")
    path.write_text(path.read_text().replace("n_antennas = 1", "n_antennas = 2"))
    scenario = scenario_of("SecureSwiptBeams-v0", scenario=path)
    assert (scenario.n_antennas, scenario.demand_uw) == (2, 255)


def test_calibrate_takes_the_tasks_antennas():
    one, four = (calibrate("small", slots=60, task=task) for task in (None, "beams"))
    assert (one.n_antennas, four.n_antennas) == (1, 4)
    assert four.demand_uw > 2 * one.demand_uw
    for tuned in (one, four):
        played = scenario_of("SecureSwiptBeams-v0", scenario=tuned)
        assert (played.n_antennas, played.demand_uw) == (tuned.n_antennas, tuned.demand_uw)


def test_an_env_must_be_told_whether_gains_hold_their_path_loss(csi, csi_file):
    for channels in (csi, np.abs(csi), csi_file, load_channels(csi), {"path": str(csi_file)}):
        with pytest.raises(InputError, match="includes_path_loss"):
            gym.make("SecureSwipt-v0", channels=channels)
    with pytest.raises(InputError, match="more power would arrive than was sent"):
        load_channels(csi, includes_path_loss=True)


def fading(correlation, n_slots, seed=0, shape=(8, 16)):
    """A Gauss–Markov process of complex gains."""
    taps = np.random.default_rng(seed).normal(size=(n_slots, *shape, 2)) @ [1, 1j]
    for t in range(1, n_slots):
        taps[t] = correlation * taps[t - 1] + np.sqrt(1 - correlation**2) * taps[t]
    return taps


@pytest.mark.parametrize("task", ["Delayed", "Outage", "Battery"])
def test_a_recordings_correlation_is_measured_on_its_training_slots(task):
    taps = np.concatenate([fading(0.95, 400), fading(0.5, 100)])
    channels = load_channels(taps, includes_path_loss=False)

    def measured(**options):
        return scenario_of(f"SecureSwipt{task}-v0", **options).fading_correlation

    assert measured(channels=channels[:400]) == pytest.approx(0.95, abs=0.01)
    assert measured(channels=channels[400:]) == pytest.approx(0.5, abs=0.03)
    assert measured(channels=channels[400:], stream="test") == measured(channels=channels[:400])
    assert measured(channels=channels[:400:2]) == pytest.approx(0.95**2, abs=0.02)
    assert measured(channels=channels, fading_correlation=0.3) == 0.3
    assert measured(channels=channels, scenario=Scenario(fading_correlation=0.3)) == 0.3


def test_a_sources_correlation_is_measured_too():
    class Source:
        def episode(self, key, n_slots):
            return 1e-3 * fading(0.9, n_slots, key, (8, 64))

    found = scenario_of("SecureSwiptDelayed-v0", channels=Source()).fading_correlation
    assert found == pytest.approx(0.9, abs=0.02)


def test_numbered_files_play_in_the_order_of_their_numbers(tmp_path):
    paths = [tmp_path / f"slot_{number}.npy" for number in range(1, 12)]
    for number, path in enumerate(paths, 1):
        np.save(path, np.full((2, 3), number))

    def order(listed, **options):
        how = {"axes": "receiver,subcarrier", "values": "power", **options}
        return load_channels(listed, **how).gains[:, 0, 0].tolist()

    assert order(sorted(paths)) == order(paths) == list(range(1, 12))
    with pytest.raises(InputError, match="keep_order=True"):
        order(paths[::-1])
    assert order(paths[::-1], keep_order=True) == list(range(11, 0, -1))


def test_a_logistic_harvester_is_refused_just_where_it_would_make_energy():
    random, verdicts = np.random.default_rng(0), []
    received = np.geomspace(1e-9, 1, 20_000)
    for most, steepness, midpoint in 10 ** random.uniform([-4, 2, -4], [-1, 4, -2], (200, 3)):
        at_zero = 1 / (1 + np.exp(steepness * midpoint))
        sigmoid = 1 / (1 + np.exp(-steepness * (received - midpoint)))
        efficiency = np.max(most * (sigmoid - at_zero) / (1 - at_zero) / received)
        verdicts.append(efficiency > 1)
        if efficiency > 1.001:
            with pytest.raises(InputError, match="more than arrives"):
                Harvester.logistic(most, steepness, midpoint)
        elif efficiency < 0.999:
            assert Harvester.logistic(most, steepness, midpoint).output_w(1.0) <= most * 1.001
    assert 40 < sum(verdicts) < 160


@pytest.mark.parametrize("env_id", ["SecureSwiptBeams-v0", "SecureSwiptOutage-v0"])
def test_eavesdroppers_that_would_be_ignored_are_refused(env_id):
    assert scenario_of(env_id).eavesdroppers == "unknown"
    for options in (
        {"eavesdroppers": "irs"},
        {"eavesdroppers": "colluding"},
        {"scenario": "trusted"},
        {"vary": {"eavesdroppers": ["irs", "strongest"]}},
        {"vary": {"scenario": ["edge", "trusted"]}},
    ):
        with pytest.raises(InputError, match="eavesdroppers"):
            gym.make(env_id, **options)
    with pytest.raises(InputError, match="eavesdroppers"):
        gym.make(env_id).unwrapped.update_scenario(eavesdroppers="irs")
    with pytest.raises(InputError, match="eavesdroppers"):
        Scenario(n_antennas=2, eavesdroppers="irs").sample(1)


class Bonus(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward + 1, *rest


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeReward,
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.MaxAndSkipObservation(env, 2),
        lambda env: wrappers.RepeatAction(env, 2),
        Bonus,
    ],
)
def test_price_rounds_refuse_any_wrapper_that_changes_the_step_beneath_them(wrap):
    env = gym.make("SecureSwipt-v0", scenario="small", action_mode="prices")
    with pytest.raises(InputError, match="would bypass"):
        PriceRounds(wrap(env))
    assert PriceRounds(wrappers.RecordEpisodeStatistics(gym.Wrapper(env))).action_space.shape == (
        2,
    )
