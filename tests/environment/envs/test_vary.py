import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from swipt_gym import Harvester, InputError, evaluate, load_channels, score
from swipt_gym.envs.holder import core_of
from swipt_gym.envs.registry import TASKS

IDS = [task.env_id for task in TASKS.values()]
VARY = {
    "demand_uw": (5, 30),
    "n_taps": (1, 3),
    "fading": ["rayleigh", "tdl-c"],
    "fading_correlation": (0.5, 1),
    "eavesdroppers": ["irs", "unknown"],
    "harvester": [
        "linear",
        Harvester.table([1e-5, 1e-3], [1e-6, 7e-4]),
        Harvester.logistic(1e-4, 3e4, 4e-5),
    ],
}


@pytest.mark.parametrize("env_id", IDS)
def test_an_episode_is_that_of_the_scenario_that_it_drew(env_id):
    is_heeded = gym.make(env_id).unwrapped.scenario.eavesdroppers != "unknown"
    vary = {name: spec for name, spec in VARY.items() if is_heeded or name != "eavesdroppers"}
    env = gym.make(env_id, scenario="small", vary=vary, observe_context=True)
    check_env(env.unwrapped, skip_render_check=True)
    envs = gym.make_vec(env_id, 12, scenario="small", vary=vary, observe_context=True)
    observations, _ = envs.reset(seed=0)
    problems, actions = envs.problems, envs.solve_optimal().action
    following, rewards, *_ = envs.step(actions)
    for row, scenario in enumerate(envs.episode_scenarios):
        for single in (env, gym.make(env_id, scenario=scenario, observe_context=True)):
            assert np.array_equal(single.reset(seed=row)[0], observations[row])
            assert single.unwrapped.episode_scenario == scenario
            assert single.unwrapped.problem == problems[row]
            observation, reward, *_ = single.step(actions[row])
            assert (reward, observation.tolist()) == (rewards[row], following[row].tolist())


def test_the_draws_fill_their_ranges_and_ignore_each_other():
    def drawn(vary):
        envs = gym.make_vec(IDS[0], 600, scenario="small", vary=vary)
        envs.reset(seed=0)
        return {name: np.array([getattr(s, name) for s in envs.episode_scenarios]) for name in vary}

    fields = drawn(VARY | {"penalty": {"log_range": [1, 100]}})
    assert np.quantile(fields["demand_uw"], [0, 0.5, 1]) == pytest.approx([5, 17.5, 30], abs=1.5)
    assert np.median(fields["penalty"]) == pytest.approx(10, rel=0.3)
    assert np.bincount(fields["n_taps"]) == pytest.approx([0, 200, 200, 200], abs=40)
    assert abs(np.corrcoef(fields["demand_uw"], fields["fading_correlation"])[0, 1]) < 0.15
    assert np.array_equal(drawn({"demand_uw": (5, 30)})["demand_uw"], fields["demand_uw"])


def test_the_context_follows_an_unchanged_observation():
    plain, told = (
        gym.make("SecureSwiptDelayed-v0", er_rician_k=3, observe_context=flag)
        for flag in (False, True)
    )
    own, context = np.split(told.reset(seed=0)[0], [-8])
    assert np.array_equal(own, plain.reset(seed=0)[0])
    assert context == pytest.approx([0.49, 0.7, 1, 0.25, 1, 0, 0, 0])


def test_a_hedged_plan_draws_from_its_own_episodes_model():
    envs = gym.make_vec(
        "SecureSwiptDelayed-v0", 8, scenario="small", vary={"fading_correlation": [0, 1]}
    )
    envs.reset(seed=0)
    draws = core_of(envs).belief()(0, slice(None), 4, 0)
    for row, (scenario, problem) in enumerate(
        zip(envs.episode_scenarios, envs.problems, strict=True)
    ):
        is_exact = np.allclose(draws[row, :, :2], problem.ir_gains, atol=0)
        assert is_exact == (scenario.fading_correlation == 1)
    plan = envs.solve_hedged(draws=8)[0]
    assert score(envs.problems[0], plan.allocation).rate >= 0


def test_stored_options_replay_it():
    first = evaluate(
        "oracle", scenario="small", vary=VARY | {"demand_uw": (1, 3)}, episodes=30, episode_length=2
    )
    again = evaluate("oracle", episodes=30, **json.loads(json.dumps(first.env_options)))
    assert first.share == again.share > 0.999


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"n_subcarriers": [8, 16]}, "spaces"),
        ({"scenario": ["edge", "small"]}, "n_subcarriers = 8"),
        ({"demand": (1, 2)}, "Did you mean 'demand_uw'"),
        ({"demand_uw": (2, 1)}, r"\(low, high\)"),
        ({"demand_uw": 5}, "give a tuple"),
        ({"demand_uw": []}, "must list some"),
        ({"fading": ("rayleigh", "tdl-a")}, "each end of its range"),
        ({"fading_correlation": (0, 2)}, "from -1 to 1"),
    ],
)
def test_bad_ranges_are_refused(vary, message):
    with pytest.raises(InputError, match=message):
        gym.make(IDS[0], vary=vary)


def test_a_field_that_a_recording_ignores_is_refused(csi):
    with pytest.raises(InputError, match="would change nothing"):
        gym.make(
            IDS[0], channels=load_channels(csi, includes_path_loss=False), vary={"n_taps": [2]}
        )
