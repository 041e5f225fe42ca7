import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import minimize
from scipy.special import kl_div

import reference
from swipt_gym import Allocation, Problem, Scenario, score
from swipt_gym.envs.actions import ACTION_MODES

PRESETS = ["paper", "tight", "edge", "small"]
MODES = list(ACTION_MODES)


def make(seed=0, **options):
    env = gym.make("SecureSwipt-v0", **options).unwrapped
    env.action_space.seed(seed)
    return env, env.reset(seed=seed)[0]


def slots_of(env, steps, act=lambda env: env.action_space.sample()):
    problems = []
    for _ in range(steps):
        problems.append(env.problem)
        if env.step(act(env))[3]:
            env.reset()
    return problems


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", PRESETS)
def test_gymnasiums_checker(name, mode):
    env = gym.make("SecureSwipt-v0", scenario=name, action_mode=mode, repair=name == "edge")
    check_env(env.unwrapped, skip_render_check=mode != "full")


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", PRESETS)
def test_reward_is_the_papers_formula(name, mode, repair):
    env, _ = make(scenario=name, action_mode=mode, repair=repair)
    for _ in range(4):
        problem, action = env.problem, env.action_space.sample()
        allocation = env.allocation_for(action)
        _, reward, _, _, info = env.step(action)
        parts = info["assignment"], info["power_w"], info["an_share"]
        rate, harvested, expected = reference.reward(problem, *parts)
        assert (reward, info["rate"]) == pytest.approx((expected, rate), rel=1e-10, abs=1e-9)
        assert info["harvested_w"] == pytest.approx(harvested, rel=1e-12)
        assert allocation == Allocation(*parts)
        assert score(problem, allocation).reward == reward


def test_full_action_layout():
    env, _ = make(scenario="small", n_subcarriers=3, peak_power_dbm=10)
    allocation = env.allocation_for([1, 0, -9, -1, 0, 5, 0.2, -1, 7, 0.3, -3, 8])
    assert allocation.power_w == pytest.approx([0.01, 0.0025, 0])
    assert allocation.an_share.tolist() == [0, 0.5, 1]
    assert allocation.assignment.tolist() == [1, -1, 0]


def test_power_mode_picks_the_best_ir_and_share():
    env, _ = make(scenario="small", action_mode="power", er_distance_m=(50, 200), weights=(1, 2))
    for problem in slots_of(env, 10):
        env.reset(options={"problem": problem})
        allocation = env.allocation_for(env.action_space.sample())
        on_grid = sum(
            reference.grid_rates(problem, n, np.array([p]))[0]
            for n, p in enumerate(allocation.power_w)
        )
        assert on_grid - 1e-9 <= score(problem, allocation).rate <= on_grid + 1e-3


@pytest.mark.parametrize("mode", ["full", "power"])
@pytest.mark.parametrize("name", PRESETS)
def test_the_oracles_action_pays_its_reward(name, mode):
    env, _ = make(scenario=name, action_mode=mode, episode_length=1)
    for slot in range(60):
        best, penalty = (
            env.solve_optimal(objective=["rate", "reward"][slot % 2]),
            env.problem.penalty.sum(),
        )
        assert best.action in env.action_space
        assert abs(env.step(best.action)[1] - best.reward) <= 1e-5 * (abs(best.reward) + penalty)
        env.reset()


@pytest.mark.parametrize(("mode", "least"), [("prices", 0.98), ("levels", 0.98)])
def test_the_coarse_modes_lose_little(mode, least):
    env, _ = make(action_mode=mode, repair=True, episode_length=1, demand_uw=70)
    earned = bound = 0
    for _ in range(100):
        best = env.solve_optimal(objective="reward")
        assert best.action in env.action_space
        earned, bound = earned + env.step(best.action)[1], bound + best.upper_bound
        env.reset()
    assert least < earned / bound <= 1


def test_zero_prices_solve_the_problem_without_demands():
    env, _ = make(scenario="tight", action_mode="prices", demand_uw=0)
    best = env.solve_optimal()
    assert env.step(-np.ones(4))[1] == pytest.approx(best.upper_bound, rel=2e-4)
    with pytest.raises(ValueError, match="no action stands for"):
        env.action_for(best.allocation)


def test_an_allocation_that_leaves_budget_survives_the_round_trip():
    env, _ = make(scenario="small")
    allocation = Allocation([0, 1, -1, 0] * 2, np.linspace(0, 0.01, 8), np.linspace(0, 1, 8))
    again = env.allocation_for(env.action_for(allocation))
    assert again.assignment.tolist() == allocation.assignment.tolist()
    assert again.power_w == pytest.approx(allocation.power_w, rel=1e-5)
    assert again.an_share == pytest.approx(allocation.an_share, abs=1e-7)


@pytest.mark.parametrize("name", ["tight", "edge", "small"])
def test_repair_meets_the_demands_wherever_any_powers_do(name):
    env, _ = make(scenario=name, action_mode="power", repair=True, episode_length=1)
    plain, _ = make(scenario=name, action_mode="power", episode_length=1)
    random, moved = np.random.default_rng(0), 0
    for slot in range(150):
        action = np.where(
            random.random(env.action_space.shape) < slot % 3 / 2, env.action_space.sample(), -1
        )
        feasible = reference.max_demand_fraction(env.problem) >= 1
        info, before = env.step(action)[4], plain.step(action)[4]
        assert info["cost"] == before["cost"] == pytest.approx(before["shortfall"].sum())
        if feasible and before["cost"]:
            moved += 1
            assert info["shortfall"].max() <= 1e-9
        else:
            assert np.array_equal(info["power_w"], before["power_w"])
        env.reset(), plain.reset()
    assert moved > 50


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
def test_repair_is_the_nearest_point_in_kl_divergence():
    options = {"scenario": "small", "action_mode": "power", "peak_power_dbm": 19}
    env, plain, compared = make(repair=True, **options)[0], make(**options)[0], 0
    for problem in Scenario.preset("small", peak_power_dbm=19).sample(12):
        action = env.action_space.sample() / 2
        for one in (env, plain):
            one.reset(options={"problem": problem})
        q, x = (one.allocation_for(action).power_w / problem.total_power_w for one in (plain, env))
        rows = np.vstack([reference.coverage_rows(problem) * problem.total_power_w, -np.ones(8)])
        nearest = minimize(
            lambda z, q=q: kl_div(z, q).sum(),
            q,
            bounds=[(1e-9, problem.peak_power_w / problem.total_power_w)] * 8,
            constraints={"type": "ineq", "fun": lambda z, rows=rows: rows @ z - [1, 1, -1]},
            tol=1e-12,
        )
        if nearest.success and nearest.fun > 1e-6:
            compared += 1
            assert x == pytest.approx(nearest.x, abs=1e-4)
    assert compared >= 4


def test_the_observation_holds_the_problem():
    env, _ = make(scenario="small")
    problem = reference.random_problem(1, 8, decades=12).replace(peak_power_w=0.3)
    observation, _ = env.reset(options={"problem": problem})
    z = np.expm1(observation[:-5].astype(float) * np.log(1e5))
    weights, demand, efficiency, penalty = z[32:40].reshape(4, 2)
    equal, noise = z[40] * 1e-3, z[42] * 1e-12
    rebuilt = {
        "ir_gains": z[:16].reshape(2, 8) * noise / equal,
        "er_gains": z[16:32].reshape(2, 8) * 1e-6 / equal,
        "weights": weights,
        "demand_w": demand * 8e-6,
        "efficiency": efficiency,
        "penalty": penalty,
        "total_power_w": 8 * equal,
        "peak_power_w": z[41] * equal,
        "noise_power_w": noise,
    }
    for name, value in rebuilt.items():
        assert value == pytest.approx(getattr(problem, name), rel=1e-5, abs=0)
    at_equal_power = reference.coverage_rows(problem).sum(axis=1) / 8
    assert observation[-4:-2] == pytest.approx(10 * np.log10(at_equal_power), abs=1e-5)


def test_channels_depend_on_the_seed_and_the_stream_alone():
    expected = slots_of(make(5)[0], 45)
    other, _ = make(5, action_mode="power", repair=True)
    assert slots_of(other, 45, lambda env: env.solve_optimal().action) == expected
    assert slots_of(make(5, episode_length=7)[0], 7) == expected[:7]
    for different in (make(5, stream="test")[0], make(6)[0]):
        assert not set(slots_of(different, 45)) & set(expected)


def test_unseeded_envs_differ():
    first, second = (gym.make("SecureSwipt-v0").reset()[0] for _ in range(2))
    assert not np.array_equal(first, second)


def test_episodes_are_truncated_and_then_need_a_reset():
    env, _ = make(episode_length=3)
    ends = [env.step(env.action_space.sample())[2:4] for _ in range(3)]
    assert ends == [(False, False), (False, False), (False, True)]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_the_users_own_problem_is_one_step_and_uses_up_no_episode():
    env, _ = make(scenario="small")
    problem = reference.random_problem(0, 8)
    env.reset(options={"problem": problem})
    best = env.solve_optimal()
    assert env.problem == problem
    assert env.step(best.action)[1:4] == (
        pytest.approx(best.reward, abs=1e-5 * (1 + problem.penalty.sum())),
        False,
        True,
    )
    assert np.array_equal(env.reset()[0], make(scenario="small")[0].reset()[0])
    with pytest.raises(ValueError, match="3 subcarriers, but the env has 2, 2 and 8"):
        env.reset(options={"problem": reference.random_problem(0, 3)})
    with pytest.raises(ValueError, match="Did you mean 'problem'"):
        env.reset(options={"problme": problem})


@pytest.mark.parametrize("action", [np.zeros(63), np.zeros((1, 64)), [np.nan] * 64, None, "a"])
def test_a_bad_action_leaves_the_state_as_it_was(action):
    env, _ = make(action_mode="power")
    before = env.problem
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert env.problem == before


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_carries_on_alike(clone):
    env = gym.make("SecureSwipt-v0", fading_correlation=0.7, repair=True, episode_length=4)
    env.reset(seed=1)
    env.step(env.action_space.sample())
    twin = clone(env)
    for _ in range(9):
        action = env.action_space.sample()
        one, other = env.step(action), twin.step(action)
        assert np.array_equal(one[0], other[0])
        assert one[1:4] == other[1:4]
        if one[3]:
            env.reset(), twin.reset()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "options",
    [{"n_ers": 0}, {"n_irs": 1, "n_ers": 0}, {"n_subcarriers": 1}, {"demand_uw": 0},
     {"peak_power_dbm": -10}, {"n_taps": 1}, {"efficiency": 0}, {"n_subcarriers": 130}],
)  # fmt: skip
def test_unusual_scenarios(options, mode):
    env, _ = make(scenario="small", action_mode=mode, repair=True, **options)
    size = env.action_space.shape
    silent = env.problem.replace(
        ir_gains=0 * env.problem.ir_gains, er_gains=0 * env.problem.er_gains
    )
    for action in (np.full(size, -1e300), np.full(size, np.inf), env.solve_optimal().action):
        for reset_options in (None, {"problem": silent}):
            env.reset(options=reset_options)
            problem, bound = env.problem, env.solve_optimal(objective="reward").upper_bound
            allocation = env.allocation_for(action)
            observation, reward, *_ = env.step(action)
            assert observation in env.observation_space
            assert reward == score(problem, allocation).reward <= bound + 1e-7


def test_extreme_problems_stay_within_the_observation_space():
    env, _ = make(scenario="small", n_subcarriers=1)
    huge = np.full((2, 1), 1e30)
    problem = Problem(
        huge, huge, noise_power_w=1e-30, total_power_w=1e30, demand_w=1e30, weights=1e30
    )
    assert env.reset(options={"problem": problem})[0] in env.observation_space
    assert np.isfinite(env.solve_optimal().upper_bound)


def test_frames_show_what_was_played():
    env, _ = make(scenario="small", render_mode="rgb_array")
    twin, first = copy.deepcopy(env), env.render()
    env.step(env.solve_optimal().action), twin.step(twin.action_space.sample())
    assert first.shape == env.render().shape == (480, 960, 3)
    assert not np.array_equal(env.render(), twin.render())
