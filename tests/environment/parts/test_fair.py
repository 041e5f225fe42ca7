"""The fairness task: its reward, its priorities, and its bound against brute force."""

import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import minimize

from swipt_gym import OracleInfo, evaluate, solve
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.oracle.episodes import dual

ENV_ID = "SecureSwiptFair-v0"
TINY = {"scenario": "small", "n_subcarriers": 2, "n_ers": 1, "demand_uw": 12, "episode_length": 2}


def utility(means, weights, alpha_fair, min_rate, rate_penalty):
    """U, as the manual gives it."""
    means, min_rate = np.asarray(means), np.broadcast_to(min_rate, len(weights))
    if alpha_fair == 1:
        each = np.log(1 + means)
    else:
        each = ((1 + means) ** (1 - alpha_fair) - 1) / (1 - alpha_fair)
    missing = np.maximum(0, 1 - means / np.where(min_rate > 0, min_rate, 1)) * (min_rate > 0)
    return (np.multiply(weights, each) - np.multiply(rate_penalty, missing)).sum(axis=-1)


@pytest.mark.parametrize("alpha_fair", [0, 0.5, 1, 3])
@pytest.mark.parametrize("mode", ACTION_MODES)
def test_an_episodes_rewards_add_up_to_its_utility(alpha_fair, mode):
    own = {"alpha_fair": alpha_fair, "min_rate": (0, 1, 4, 30), "rate_penalty": (5, 6, 7, 8)}
    env = gym.make(ENV_ID, action_mode=mode, episode_length=5, **own)
    env.reset(seed=0), env.action_space.seed(0)
    observations, rewards, ends, _, infos = zip(
        *(env.step(env.action_space.sample()) for _ in range(5)), strict=True
    )
    means = np.mean([info["ir_rates"] for info in infos], axis=0)
    penalties = 100 * np.sum([info["shortfall"] for info in infos])
    assert sum(rewards) == pytest.approx(5 * utility(means, [1, 1.5, 2, 2.5], **own) - penalties)
    assert infos[-1]["served"] == pytest.approx(means)
    assert ends == (False,) * 4 + (True,)
    assert np.expm1(observations[1][-19:-14]) == pytest.approx([*infos[1]["served"], 3], rel=1e-6)


@pytest.mark.parametrize("mode", ACTION_MODES)
def test_with_no_fairness_it_is_the_base_env(mode):
    base = gym.make("SecureSwipt-v0", action_mode=mode, repair=True)
    fair = gym.make(ENV_ID, action_mode=mode, repair=True, alpha_fair=0)
    base.reset(seed=0), fair.reset(seed=0), base.action_space.seed(0)
    for _ in range(4):
        action = base.action_space.sample()
        seen, reward, *_ = base.step(action)
        own = fair.step(np.pad(action, (0, fair.action_space.shape[0] - len(action))))
        assert own[1] == pytest.approx(reward, abs=1e-6)
        assert np.array_equal(own[0][: len(seen)], seen)


def test_priorities_scale_the_schedulers_weights():
    env = gym.make(ENV_ID, action_mode="power", min_rate=4).unwrapped
    observation, _ = env.reset(seed=0)
    for priorities in np.vstack([np.zeros((3, 4)), [[0.9, 0, -0.5, -0.9], [-1, 1, -1, -1]]]):
        clipped = priorities.clip(-0.999999, 0.999999)
        weights = np.expm1(observation[-14:-10]) * (1 + clipped) / (1 - clipped)
        best = solve(env.problem.replace(weights=weights), objective="reward").allocation
        action = np.append(env.action_for(best)[:64], priorities)
        observation, *_, info = env.step(action)
        used = (best.power_w > 0) & (best.assignment >= 0)
        assert np.array_equal(info["assignment"][used], best.assignment[used])
    assert info["ir_rates"].argmax() == 1


@pytest.mark.parametrize("mode", ["power", "prices"])
def test_the_oracles_action_undoes_the_schedulers_weights(mode):
    base = gym.make("SecureSwipt-v0", action_mode=mode).unwrapped
    fair = gym.make(ENV_ID, action_mode=mode, alpha_fair=4, min_rate=3).unwrapped
    base.reset(seed=0), fair.reset(seed=0)
    for _ in range(5):
        rates = [
            env.step(env.solve_optimal(objective="rate").action)[4]["ir_rates"]
            for env in (base, fair)
        ]
        assert rates[1] == pytest.approx(rates[0], rel=1e-3)


def outcomes_on_a_grid(problem):
    """The IRs' rates and the ER's penalty for every assignment, on a grid of powers and of α."""
    budget = problem.total_power_w
    steps = np.linspace(0, budget, 17)
    powers = np.array([(p, q) for p in steps for q in steps if p + q <= budget * (1 + 1e-12)])
    h = problem.ir_gains / problem.noise_power_w
    b = np.maximum(h[::-1], problem.er_gains / problem.noise_power_w)
    p, share = powers[:, None, :], np.linspace(0, 1, 201)[:, None, None, None]
    heard = np.log2(1 + (1 - share) * b * p / (share * b * p + 1))
    rates = (np.log2(1 + (1 - share) * h * p) - heard).max(axis=0)
    harvest = powers @ problem.er_gains[0] * problem.efficiency[0]
    penalties = problem.penalty[0] * np.maximum(0, 1 - harvest / problem.demand_w[0])
    served = [
        (rates * (np.arange(2)[:, None] == owners)).sum(axis=2)
        for owners in itertools.product(range(2), repeat=2)
    ]
    return np.concatenate(served), np.tile(penalties, 4)


def dual_on_the_grids(grids, own, start):
    """The dual's minimum, by a general search, with each maximum taken over a grid."""
    means = np.union1d(np.linspace(0, 12, 601), own["min_rate"])[:, None]
    minimums = np.broadcast_to(own["min_rate"], 2)
    each = np.transpose(
        [utility(means, [k + 1], **own | {"min_rate": minimums[k]}) for k in (0, 1)]
    )

    def value(weights):
        slots = sum(np.max(rates @ weights - penalties) for rates, penalties in grids)
        return slots + 2 * np.max(each - weights * means, axis=0).sum()

    return minimize(value, start, method="Nelder-Mead", bounds=[(0, None)] * 2).fun


@pytest.mark.filterwarnings("ignore:In this episode")
@pytest.mark.parametrize(("alpha_fair", "min_rate"), [(0, 1), (1, 0), (1, (0.5, 2)), (3, 1)])
def test_the_bound_tops_brute_force_and_the_plan_comes_near_it(alpha_fair, min_rate):
    own = {"alpha_fair": alpha_fair, "min_rate": min_rate, "rate_penalty": 3}
    env, figures = gym.make(ENV_ID, weights=(1, 2), **TINY, **own).unwrapped, []
    for seed in range(8):
        env.reset(seed=seed)
        plan, grids = env.solve_episode(), []
        for allocation, reward in zip(plan.allocations, plan.rewards, strict=True):
            grids.append(outcomes_on_a_grid(env.problem))
            assert env.step(env.action_for(allocation))[1] == pytest.approx(reward, abs=1e-4)
        (rates, penalties), (later_rates, later_penalties) = grids
        means = (rates[:, None] + later_rates) / 2
        best = np.max(2 * utility(means, (1, 2), **own) - penalties[:, None] - later_penalties)
        assert best <= plan.upper_bound + 1e-9
        dual_minimum = dual_on_the_grids(grids, own, start=plan.weights)
        figures.append((best - plan.rewards.sum(), plan.upper_bound - dual_minimum))
    plan_loss, bound_excess = np.mean(figures, axis=0)
    assert plan_loss < 0.1
    assert 0 <= bound_excess < 0.05


def test_a_plan_from_the_middle_of_an_episode_earns_what_it_says():
    env = gym.make(ENV_ID, min_rate=2.5).unwrapped
    env.reset(seed=1)
    for _ in range(5):
        env.step(env.solve_optimal().action)
    plan = env.solve_episode()
    steps = [env.step(env.action_for(allocation)) for allocation in plan.allocations]
    assert [step[1] for step in steps] == pytest.approx(plan.rewards, abs=1e-3)
    assert steps[-1][4]["served"] == pytest.approx(plan.served[-1])
    assert 0 <= plan.gap < 0.003


@pytest.mark.parametrize(("min_rate", "least"), [(0, 0.98), (3, 0.96)])
def test_the_baselines_share_one_bound(min_rate, least):
    plan, scheduler, oracle = (
        evaluate(name, task="fair", episodes=6, min_rate=min_rate)
        for name in ("clairvoyant", "proportional-fair", "oracle")
    )
    assert np.array_equal(plan.slots.bound, oracle.slots.bound)
    assert 1 > plan.share > 0.997 > scheduler.share > least > oracle.share
    assert scheduler.fairness > oracle.fairness + 0.15
    assert scheduler.rate < oracle.rate
    met = [result.task_figures["min_rates_met"] for result in (plan, oracle)]
    assert met[0] == 1 > met[1] if min_rate else np.isnan(met).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_rate": 20}, "cannot be met, even with foresight"),
        ({"min_rate": (9, 0, 0, 0), "rate_penalty": 0.01}, "Raise rate_penalty"),
    ],
)
def test_it_warns_of_minimum_rates_that_even_foresight_misses(options, message):
    cell = {"ir_distance_m": 150, "episode_length": 5, **options}
    env = gym.make(ENV_ID, **cell).unwrapped
    env.reset(seed=0)
    with pytest.warns(UserWarning, match=f"In this episode .*{message}"):
        env.solve_episode()
    with warnings.catch_warnings(record=True, action="always") as caught:
        evaluate("proportional-fair", episodes=2, **cell)
    assert any("In 2 of 2 episodes" in str(w.message) and message in str(w.message) for w in caught)


@pytest.mark.filterwarnings("ignore:In this episode")
@pytest.mark.parametrize(
    "options",
    [
        {"alpha_fair": 10},
        {"weights": 0, "min_rate": 1},
        {"weights": (0, 1), "alpha_fair": 0},
        {"min_rate": 1e-3, "rate_penalty": 1e6},
        {"min_rate": 1e6},
        {"penalty": 1e25, "demand_uw": 500},
        {"n_irs": 1},
        {"ir_distance_m": 1e5, "min_rate": 1},
        {"scenario": "rectifier"},
    ],
)
def test_extreme_settings_keep_a_true_bound(options):
    settings = {"scenario": "small", "episode_length": 4, "action_mode": "power"} | options
    env = gym.make(ENV_ID, **settings).unwrapped
    env.reset(seed=0)
    plan = env.solve_episode()
    steps = [env.step(np.zeros(env.action_space.shape)) for _ in range(4)]
    assert all(step[0] in env.observation_space for step in steps)
    assert sum(step[1] for step in steps) <= plan.upper_bound + 1e-8 * abs(plan.upper_bound)
    assert plan.gap < 0.1


def test_a_search_that_stops_early_is_reported(monkeypatch):
    monkeypatch.setattr(dual, "_MOST_ROUNDS", 1)
    with pytest.warns(UserWarning, match="stopped short of its tolerance"):
        evaluate("oracle", task="fair", episodes=1)


def test_the_papers_problem_gives_no_regret():
    env = OracleInfo(gym.make(ENV_ID), objective="rate")
    info = env.step(env.reset(seed=0)[1]["next_oracle_action"])[4]
    assert info.keys() & {"oracle_action", "bound", "regret"} == {"oracle_action"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha_fair": -1}, "alpha_fair must be a number from 0 to 10"),
        ({"min_rate": (1, 2)}, "min_rate has 2 values, but the number of IRs is 4"),
        ({"min_rate": [[1, 2], [3, 4]]}, "min_rate has shape"),
        ({"min_rate": 1e-9}, "min_rate must be 0 or at least"),
        ({"min_rate": "high"}, "min_rate"),
        ({"rate_penalty": float("nan")}, "rate_penalty"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV_ID, **options)


def test_the_schedulers_weights_reveal_no_later_slot():
    class Spliced:
        def __init__(self, later_factor):
            self.later_factor = later_factor

        def episode(self, key, n_slots):
            gains = np.random.default_rng(key).exponential(1e-9, (n_slots, 4, 8))
            gains[3:, 0] *= self.later_factor
            return gains

    seen = []
    for factor in (1, 0.01):
        env = gym.make(ENV_ID, scenario="small", min_rate=3, channels=Spliced(factor))
        env.reset(seed=0)
        seen.append([env.step(np.zeros(32))[0][-8:] for _ in range(3)])
    assert np.equal(*seen).all(axis=1).tolist() == [True, True, False]


def test_the_schedulers_constants_are_frozen_with_the_env_id():
    env = gym.make(ENV_ID, min_rate=(0, 2, 4, 6), action_mode="prices")
    env.reset(seed=0)
    observation = [env.step(np.zeros(8))[0] for _ in range(5)][-1]
    assert np.expm1(observation[-14:-10]) == pytest.approx(
        [0.24467, 0.38986, 0.26999, 0.36257], rel=1e-4
    )


@pytest.mark.parametrize("options", [{}, {"min_rate": (0, 3, 5, 1), "alpha_fair": 2.0}])
def test_the_kernels_agree_with_the_formulas_on_arrays(options):
    envs = gym.make_vec("SecureSwiptFair-v0", 3, action_mode="power", demand_uw=0, **options)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    task = envs.unwrapped._core.task
    part, objective = task.parts[0], task.parts[0].objective(task.batch.terms)
    for t in range(20):
        served = part.served.copy()
        expected = objective.scheduler_weights(served, 20 - t, 20, part.gains_so_far[t])
        assert part.scheduler_weights == pytest.approx(expected, rel=1e-12)
        _, rewards, *_, info = envs.step(envs.action_space.sample())
        assert rewards == pytest.approx(objective.slot_reward(served, info["ir_rates"], 20))


WITH_A_LISTENER = {"scenario": "trusted", "n_irs": 3, "weights": (1, 2, 0), "episode_length": 6}


def test_an_ir_of_weight_0_is_out_of_jains_index():
    result = evaluate("proportional-fair", episodes=1, **WITH_A_LISTENER)
    first, second, listener = result.ir_rates
    assert min(first, second) > listener == 0
    assert result.fairness == pytest.approx((first + second) ** 2 / (2 * (first**2 + second**2)))


@pytest.mark.parametrize("rate_penalty", [25, 0])
def test_one_minimum_leaves_out_an_ir_of_weight_0(rate_penalty):
    options = WITH_A_LISTENER | {"episodes": 3, "demand_uw": 20, "rate_penalty": rate_penalty}
    one, each = (evaluate("proportional-fair", min_rate=own, **options) for own in (1, (1, 1, 0)))
    assert one.ir_rates[2] == 0
    assert one.task_figures["min_rates_met"] == 1
    assert (one.share, one.reward, one.cost) == (each.share, each.reward, each.cost)


@pytest.mark.parametrize("own", [{"min_rate": (0, 0, 2)}, {"weights": 0, "min_rate": 2}])
def test_an_ir_of_weight_0_keeps_a_minimum_that_can_only_be_meant_for_it(own):
    env = gym.make(ENV_ID, **WITH_A_LISTENER | {"n_ers": 0} | own)
    env.reset(seed=0)
    assert env.step(-np.ones(env.action_space.shape))[1] == -25 * (3 if "weights" in own else 1)


def test_one_minimum_follows_a_curriculum_and_is_refused_where_the_listeners_are_drawn():
    env = gym.make(ENV_ID, min_rate=1, **WITH_A_LISTENER)
    env.unwrapped.update_scenario(weights=(0, 1, 1))
    assert np.expm1(env.reset(seed=0)[0][-8:-5]) == pytest.approx([0, 1, 1])
    env = gym.make(ENV_ID, min_rate=1, vary={"weights": [[0, 1, 1, 1]]})
    with pytest.raises(ValueError, match="Give min_rate for each IR"):
        env.reset(seed=0)
