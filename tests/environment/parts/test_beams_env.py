"""`SecureSwiptBeams-v0`, its channels and its baselines."""

import os
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from swipt_gym import (
    PriceRounds,
    Scenario,
    calibrate,
    evaluate,
    load_channels,
    score,
    solve,
    solve_many,
)

ENV_ID = "SecureSwiptBeams-v0"
SMALL = {"scenario": "small", "episode_length": 2}


def channels_of(problems):
    return np.array([np.concatenate([p.ir_channels, p.er_channels]) for p in problems])


@pytest.mark.parametrize("mode", ["full", "power", "prices", "levels"])
def test_it_passes_the_checker_and_a_vector_env_equals_single_envs(mode):
    options = SMALL | {"action_mode": mode, "repair": True}
    check_env(gym.make(ENV_ID, **options).unwrapped, skip_render_check=True)
    envs, single = gym.make_vec(ENV_ID, 3, **options), gym.make(ENV_ID, **options)
    assert np.array_equal(envs.reset(seed=7)[0][2], single.reset(seed=9)[0])
    actions, problem = envs.action_space.sample(), single.unwrapped.problem
    assert envs.problems[2] == problem
    allocation = single.unwrapped.allocation_for(actions[2])
    (*many, infos), (*one, info) = envs.step(actions), single.step(actions[2])
    assert all(np.array_equal(a[2], b) for a, b in zip(many, one, strict=True))
    assert np.array_equal(infos["beams"][2], info["beams"])
    assert np.linalg.norm(info["beams"], axis=(1, 2)) == pytest.approx(1)
    assert one[1] == pytest.approx(score(problem, allocation).reward)


@pytest.mark.parametrize(("mode", "share"), [("full", 0.998), ("power", 0.998), ("prices", 0.96)])
def test_the_oracles_action_plays_its_solution(mode, share):
    options = {"action_mode": mode, "repair": True, "episodes": 6, "episode_length": 1}
    assert evaluate("oracle", task="beams", **options).share > share


def test_the_observation_holds_the_channels_and_the_action_the_beams():
    env = gym.make(ENV_ID, action_mode="power", **SMALL).unwrapped
    observation, _ = env.reset(seed=0)
    channels = channels_of([env.problem])[0]
    real, imaginary = observation[-2 * channels.size :].reshape(2, *channels.shape)
    norms = np.linalg.norm(channels, axis=1, keepdims=True)
    assert real + 1j * imaginary == pytest.approx(2 * channels / norms, abs=1e-6)
    raw = np.random.default_rng(0).uniform(-1, 1, (2, 2, 4, 8))
    beams = (raw[:, 0] + 1j * raw[:, 1]).transpose(2, 0, 1)
    sent = env.step(np.append(np.zeros(8), raw))[4]["beams"]
    assert sent == pytest.approx(beams / np.linalg.norm(beams, axis=(1, 2), keepdims=True))
    assert np.isfinite(env.step(np.zeros(8 + raw.size))[1])


def test_repair_keeps_the_beams_and_meets_the_demands():
    plain, repairing = (
        gym.make(ENV_ID, action_mode="power", repair=repair).unwrapped for repair in (False, True)
    )
    plain.reset(seed=1), repairing.reset(seed=1)
    action = plain.solve_optimal().action
    action[:64] = 0
    before, after = plain.step(action)[4], repairing.step(action)[4]
    assert np.array_equal(before["beams"], after["beams"])
    assert (before["demands_met"], after["demands_met"]) == (False, True)


def test_antennas_are_correlated_as_asked_and_a_line_of_sight_is_a_plane_wave():
    flat = {"n_antennas": 3, "n_subcarriers": 1, "ir_distance_m": 1, "er_distance_m": 1}
    h = channels_of(Scenario(**flat, antenna_correlation=0.6).sample(3000))[..., 0].reshape(-1, 3)
    expected = 0.6 ** abs(np.subtract.outer(range(3), range(3)))
    assert h.T @ h.conj() / len(h) / 1e-3 == pytest.approx(expected, abs=0.03)
    h = channels_of(Scenario(**flat, er_rician_k=1e12).sample(500))[:, 4:, :, 0].reshape(-1, 3)
    assert h[:, 2] / h[:, 1] == pytest.approx(h[:, 1] / h[:, 0], abs=1e-4)
    angles = np.arcsin(np.angle(h[:, 1] / h[:, 0]) / np.pi)
    assert np.quantile(angles, [0.25, 0.5, 0.75]) == pytest.approx([-0.785, 0, 0.785], abs=0.12)


@pytest.mark.parametrize("env_id", ["SecureSwipt-v0", "SecureSwiptDelayed-v0"])
def test_another_env_that_is_asked_for_antennas_forms_beams(env_id):
    recording = load_channels(
        np.ones((2, 8, 3, 4), complex),
        axes="slot,receiver,antenna,subcarrier",
        includes_path_loss=False,
    )
    for options in ({"n_antennas": 3}, {"channels": recording, "fading_correlation": 0.5}):
        env = gym.make(env_id, **options)
        env.reset(seed=0)
        assert env.step(env.action_space.sample())[4]["beams"].shape[1:] == (2, 3)


def test_each_episode_draws_its_users_from_those_named_and_keeps_their_phases():
    h = np.random.default_rng(0).normal(size=(9, 2, 4, 2)) @ [1e-3, 1e-3j]
    options = {"axes": "receiver,antenna,subcarrier", "includes_path_loss": True}
    recording = load_channels(h, **options, irs=[0, 2, 4], ers=range(5, 9))
    envs = gym.make_vec(ENV_ID, 200, channels=recording, **SMALL)
    envs.reset(seed=0)
    users = abs(channels_of(envs.problems)[:, :, None] - h).sum(axis=(3, 4))
    assert users.min(axis=2).max() == 0
    irs, ers = np.split(users.argmin(axis=2), 2, axis=1)
    assert {tuple(pair) for pair in irs} == {(a, b) for a in (0, 2, 4) for b in (0, 2, 4) if a != b}
    assert len({tuple(pair) for pair in ers}) == 12
    with pytest.raises(ValueError, match="irs= lists 3"):
        gym.make(ENV_ID, channels=recording)


def test_a_source_of_ones_own_gives_complex_channels():
    class Source:
        def episode(self, key, n_slots):
            return np.random.default_rng(key).normal(size=(n_slots, 4, 4, 8, 2)) @ [1e-2, 1e-2j]

    assert evaluate("oracle", task="beams", channels=Source(), episodes=2, **SMALL).share > 0.998
    with pytest.raises(ValueError, match="must be complex, of shape"):
        gym.make(ENV_ID, channels=Source(), n_antennas=2, **SMALL).reset()


@pytest.mark.skipif("SWIPT_CHANNEL_DIR" not in os.environ, reason="needs the real channel files")
def test_the_ray_traced_street():
    path = Path(os.environ["SWIPT_CHANNEL_DIR"], "street_raytraced.npz")
    roles = {"irs": range(96), "ers": range(96, 192), "includes_path_loss": True}
    street = load_channels(path, variable="h", axes="receiver,antenna,subcarrier", **roles)
    env = gym.make(ENV_ID, channels=street).unwrapped
    env.reset(seed=0)
    assert (env.problem.n_antennas, env.solve_optimal(max_nodes=20).gap < 0.01) == (16, True)


@pytest.mark.slow
def test_the_baselines_lie_below_the_oracle_and_mrt_is_optimal_with_no_demands():
    options = {"task": "beams", "episodes": 8, **SMALL}
    shares = {
        name: evaluate(name, **options).share for name in ("mrt", "mrt-and-energy", "codebook")
    }
    assert shares["mrt"] < shares["mrt-and-energy"] < 1
    assert shares["codebook"] < shares["mrt-and-energy"]
    assert evaluate("mrt", demand_uw=0, **options).share > 0.998
    for name in ("equal-power", "subgradient", "an-0.5", "ignore-demands+repair", "random"):
        assert evaluate(name, **options | {"episodes": 1}).share < 1


@pytest.mark.filterwarnings("ignore:.*unwrapped")
def test_price_rounds_improve_on_their_start():
    options = {"task": "beams", "episodes": 8, **SMALL}
    start = evaluate(lambda _: np.zeros(2), rounds=4, **options)
    assert evaluate("price-steps", **options).share > max(start.share, 0.85)
    check_env(PriceRounds(gym.make(ENV_ID, action_mode="prices", **SMALL)), skip_render_check=True)


def test_calibration_holds_on_fresh_slots():
    tuned = calibrate(Scenario.preset("small", n_antennas=2), feasible_fraction=0.7, slots=100)
    statuses = [best.status for best in solve_many(tuned.sample(100, seed=5))]
    assert 0.55 < statuses.count("optimal") / 100 < 0.85


def test_it_plays_a_slot_of_ones_own_and_draws_it():
    env = gym.make(ENV_ID, render_mode="rgb_array", **SMALL).unwrapped
    problem = env.scenario.sample(1)[0]
    env.reset(options={"problem": problem})
    before, best = env.render(), solve(problem, objective="reward")
    assert env.step(env.action_for(best.allocation))[1] == pytest.approx(best.reward, abs=1e-3)
    assert not np.array_equal(env.render(), before)
    with pytest.raises(ValueError, match="must be a BeamProblem"):
        env.reset(options={"problem": problem.along(best.allocation.beams)})
