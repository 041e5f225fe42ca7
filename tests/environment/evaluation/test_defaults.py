"""With every default, `evaluate` and `solve_optimal` give the right number, or none."""

import dataclasses
import inspect
import math

import gymnasium as gym
import numpy as np
import pytest

import swipt_gym
from swipt_gym import InputError, Scenario, evaluate, load_channels
from swipt_gym.envs.registry import TASKS
from swipt_gym.envs.setup.options import read_options
from swipt_gym.evaluation.evaluator import default_episodes
from swipt_gym.evaluation.scoring.intervals import why_too_few
from swipt_gym.parts.storage.fitted import fitting
from swipt_gym.support import progress

QUICK = {"scenario": "small", "episodes": 3, "episode_length": 3}
IDS = [task.env_id for task in TASKS.values()]


@pytest.mark.parametrize("task", ["battery", "delayed", "outage"])
def test_the_share_is_of_the_causal_bound_where_that_is_tighter(task):
    usual, asked, plain = (
        evaluate("oracle", task=task, fading_correlation=0.97, **QUICK, **how)
        for how in ({}, {"causal": True}, {"causal": False})
    )
    slots = usual.slots
    assert usual.share == pytest.approx(slots.expected_reward.sum() / slots.causal_bound.sum())
    assert usual.share == asked.share == asked.causal_share
    assert usual.share_interval == asked.causal_share_interval
    assert usual.regret == pytest.approx(np.mean(slots.causal_bound - slots.expected_reward))
    assert usual.foresight_share == plain.share == plain.foresight_share != usual.share
    assert "without foresight" in usual.bound_name
    assert usual.bound_name in repr(usual)
    assert "without foresight" not in plain.bound_name


@pytest.mark.parametrize("task", ["battery", "delayed"])
def test_a_policy_with_foresight_is_scored_against_foresight(task):
    result = evaluate("clairvoyant", task=task, **QUICK)
    assert 0.98 < result.share == result.foresight_share <= 1
    assert "without foresight" not in result.bound_name


def test_a_recording_has_only_the_bound_with_foresight(csi):
    channels = load_channels(csi, includes_path_loss=False)
    result = evaluate("oracle", task="delayed", channels=channels, **QUICK)
    assert result.share == result.foresight_share
    assert result.bound_name == "the bound with foresight"


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_the_default_episodes_are_enough_for_an_interval(task):
    for length in (1, 7, 20, 300):
        episodes = default_episodes(read_options(task=task.name, episode_length=length), None)
        assert why_too_few(episodes, episodes * length, share=1.0) is None
    if suite := task.suite:
        slots = suite.episodes * suite.episode_length
        assert why_too_few(suite.episodes, slots, share=1.0) is None


def test_a_long_run_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    evaluate("equal-power", **QUICK)
    assert capsys.readouterr().err.splitlines()[-1] == "swipt-gym: evaluating: 100%"
    evaluate("equal-power", progress=lambda: None, **QUICK)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [{"task": "fair", "alpha_fair": 10}, {"task": "battery", "demand_uw": 260}]
)
def test_there_is_no_share_of_a_bound_that_penalties_cancel(options):
    with pytest.warns(UserWarning, match="cancel most of the bound"):
        result = evaluate("oracle", episodes=12, episode_length=20, causal=False, **options)
    assert math.isnan(result.share)
    assert math.isfinite(result.reward)
    free = evaluate("oracle", episodes=3, causal=False, **options | {"demand_uw": 0})
    assert 0.7 < free.share <= 1


def test_fitted_prices_learns_from_other_slots_than_it_plays(csi, monkeypatch):
    channels, learnt_from = load_channels(csi, includes_path_loss=False), set()
    play_round = fitting._play_round

    def noting(core, *arguments):
        learnt_from.update(slot.tobytes() for slot in core.options.channels.gains)
        return play_round(core, *arguments)

    monkeypatch.setattr(fitting, "_play_round", noting)
    monkeypatch.setattr(fitting, "_KNOWN", fitting._KNOWN._replace(rounds=2))
    evaluate("fitted-prices", channels=channels[24:], **QUICK)
    assert learnt_from == {slot.tobytes() for slot in channels.gains[:24]}
    with pytest.raises(InputError, match="learns from 30 of the slots"):
        evaluate("fitted-prices", channels=channels, **QUICK)
    assert evaluate("fitted-prices", channels=channels, allow_overlap=True, **QUICK).share > 0.5


@pytest.mark.parametrize("env_id", IDS)
def test_no_action_beats_the_bound_of_solve_optimal(env_id):
    """At a low penalty it pays to miss a demand, which the paper's problem may not do."""
    options = {"scenario": "small", "penalty": 1, "episode_length": 4}
    options |= {"min_rate": 2.0, "alpha_fair": 2} if "Fair" in env_id else {}
    own, rival = (gym.make(env_id, **options) for _ in range(2))
    lead = 0.0
    for seed in range(12):
        own.reset(seed=seed)
        rival.reset(seed=seed)
        first = own.unwrapped.solve_optimal().action
        own.step(first)
        rival.step(first)
        best = own.unwrapped.solve_optimal()
        reward = own.step(best.action)[1]
        assert reward == pytest.approx(best.reward, abs=2e-3)
        assert best.status == "optimal" or "Fair" in env_id
        other = rival.step(rival.unwrapped.solve_optimal(objective="rate").action)[1]
        assert other <= best.upper_bound + 1e-4
        lead = max(lead, reward - other)
    assert lead > 0.05


def test_the_fair_slots_bound_holds_against_a_grid_of_all_actions():
    options = {"n_subcarriers": 2, "n_ers": 1, "demand_uw": 30, "episode_length": 2}
    count = 41 * 41 * 3 * 3
    envs = gym.make_vec(
        "SecureSwiptFair-v0", count, scenario="small", action_mode="power", min_rate=1.0, **options
    )
    grid = np.meshgrid(*[np.linspace(-1, 1, 41)] * 2, *[[-1, 0, 1]] * 2)
    single = gym.make("SecureSwiptFair-v0", scenario="small", min_rate=1.0, **options)
    for seed in range(8):
        envs.reset(seed=[seed] * count)
        single.reset(seed=seed)
        found = envs.step(np.reshape(grid, (4, -1)).T)[1].max()
        best = single.unwrapped.solve_optimal()
        assert found <= best.upper_bound + 1e-6
        assert best.reward >= found - 0.01 * max(abs(found), 1)


def test_oracle_info_reports_the_regret_of_the_fair_reward():
    env = swipt_gym.OracleInfo(gym.make("SecureSwiptFair-v0", scenario="small"))
    action = env.reset(seed=0)[1]["next_oracle_action"]
    assert 0 <= env.step(action)[4]["regret"] < 0.05


def test_a_scenarios_signature_shows_its_fields_and_their_defaults():
    parameters = inspect.signature(Scenario).parameters
    assert list(parameters) == [field.name for field in dataclasses.fields(Scenario)]
    assert parameters["n_subcarriers"].default == 64
