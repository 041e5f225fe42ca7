import gymnasium as gym
import numpy as np
import pytest

import reference
from swipt_gym import Allocation, Allocator, Scenario, evaluate, score, solve, solve_episode

ID = "SecureSwiptBattery-v0"
SHORT = {"task": "battery", "episodes": 6, "episode_length": 20, "causal": False}


def remaining(problem, levels):
    left = np.maximum(1 - levels, 0)
    return problem.replace(demand_w=left * problem.demand_w, penalty=left * problem.penalty)


def test_the_defaults_fill_only_what_is_unset():
    def scenario(**options):
        return gym.make(ID, **options).unwrapped.scenario

    in_time = {"fading_correlation": 0.7, "episode_length": 50}
    assert scenario() == scenario(scenario="edge") == Scenario(demand_uw=120, **in_time)
    assert scenario(scenario="small") == Scenario.preset("small", **in_time)
    assert scenario(scenario=Scenario(demand_uw=80)) == Scenario(**in_time)
    assert scenario(demand_uw=50).demand_uw == 50


def test_steps_follow_the_formulas():
    env = gym.make(ID, demand_uw=[50, 115, 112, 0], battery_slots=1.5, episode_length=30).unwrapped
    observation, _ = env.reset(seed=0)
    assert np.expm1(observation[-6:]) == pytest.approx([0, 0, 0, 0, 1.5, 30])
    env.action_space.seed(0)
    problems, steps = [], []
    for _ in range(30):
        problems.append(env.problem)
        steps.append(env.step(env.action_space.sample()))
    observations, rewards, terminated, truncated, infos = zip(*steps, strict=True)
    played = [Allocation(i["assignment"], i["power_w"], i["an_share"]) for i in infos]
    expected, shortfalls, levels = reference.play_episode(problems, played, 1.5)
    assert (levels.max(), levels[:, 3].max()) == (1.5, 0)
    assert np.any((levels[:-1] > 0) & (shortfalls[1:] > 0))
    assert rewards == pytest.approx(expected)
    for name, values in (
        ("battery", levels),
        ("shortfall", shortfalls),
        ("cost", shortfalls.sum(1)),
    ):
        assert np.array([info[name] for info in infos]) == pytest.approx(values)
    assert [info["demands_met"] for info in infos] == list(shortfalls.max(axis=1) <= 1e-4)
    assert np.expm1(np.array(observations)[:, -6:-2]) == pytest.approx(levels, abs=1e-6)
    assert np.expm1(np.array(observations)[:, -1]) == pytest.approx(range(29, -1, -1), abs=1e-4)
    assert (terminated, any(truncated)) == ((False,) * 29 + (True,), False)
    assert {tuple(problem.demand_w) for problem in problems} == {(50e-6, 115e-6, 112e-6, 0)}
    assert not env.reset()[0][-6:-2].any()


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("mode", ["full", "power", "prices", "levels"])
def test_with_no_capacity_it_is_the_base_env(mode, repair):
    options = {
        "scenario": Scenario(demand_uw=100, fading_correlation=0),
        "action_mode": mode,
        "repair": repair,
    }
    base, env = gym.make("SecureSwipt-v0", **options), gym.make(ID, battery_slots=0, **options)
    base.reset(seed=1), env.reset(seed=1), env.action_space.seed(0)
    for _ in range(20):
        action = env.action_space.sample()
        theirs, ours = base.step(action), env.step(action)
        assert (ours[1], ours[4]["cost"]) == (theirs[1], theirs[4]["cost"])
        assert np.array_equal(ours[0][:-6], theirs[0])


@pytest.mark.parametrize("mode", ["full", "power"])
def test_the_oracle_solves_the_remaining_demands(mode):
    env, levels, seen = gym.make(ID, action_mode=mode).unwrapped, np.zeros(4), []
    env.reset(seed=3)
    for _ in range(50):
        due, best = remaining(env.problem, levels), env.solve_optimal(objective="reward")
        assert env.known_problem == due
        assert best.reward == solve(due, objective="reward").reward
        paid = score(due, env.allocation_for(best.action)).reward
        _, reward, _, _, info = env.step(best.action)
        assert reward == pytest.approx(paid, abs=1e-9)
        assert reward == pytest.approx(best.reward, abs=5e-3)
        seen.append(levels := info["battery"])
    assert np.any(np.array(seen) > 1)
    assert np.any(np.abs(np.array(seen) - 0.5) < 0.4)


def test_repair_aims_at_the_remaining_demands():
    env, levels, helped = gym.make(ID, action_mode="power", repair=True, demand_uw=95), 0.0, 0
    env.reset(seed=0)
    for _ in range(50):
        due = remaining(env.unwrapped.problem, np.broadcast_to(levels, 4))
        info = env.step(np.zeros(64))[4]
        if info["cost"] > 0 and reference.max_demand_fraction(due) > 1.001:
            needy = due.demand_w > 0
            assert min(info["harvested_w"][needy] / due.demand_w[needy]) == pytest.approx(1)
            helped += np.any((info["battery"] < 1e-6) & (levels > 0.05))
        levels = info["battery"]
    assert helped


def test_the_plan_for_the_rest_of_an_episode_pays_what_it_says():
    env = gym.make(ID).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.solve_episode()
    env.reset(seed=0)
    whole = env.solve_episode()
    assert 0 <= whole.gap < 3e-3
    earned = sum(env.step(env.action_for(one))[1] for one in whole.allocations[:10])
    rest = env.solve_episode()
    assert earned + rest.upper_bound == pytest.approx(whole.upper_bound, rel=2e-3)
    paid = [env.step(env.action_for(one))[1] for one in rest.allocations]
    assert paid == pytest.approx(rest.rewards, abs=5e-3)


def test_the_share_with_foresight_is_of_the_episodes_bounds():
    result, bounds = evaluate("oracle", seed=2, **SHORT), []
    env = gym.make(ID, stream="test", episode_length=20).unwrapped
    for episode in range(6):
        env.reset(seed=None if episode else 2)
        problems = [(env.problem, env.step(np.zeros(384)))[0] for _ in range(20)]
        bounds.append(solve_episode(problems).upper_bound)
    assert result.slots.bound.reshape(6, 20).sum(axis=1) == pytest.approx(bounds)
    assert result.share == pytest.approx(result.slots.reward.sum() / sum(bounds))
    feasible = [reference.max_demand_fraction(problem) >= 1 for problem in problems]
    assert list(result.slots.feasible[-20:]) == feasible
    assert result.demands_met_fraction == result.slots.demands_met.mean()


def test_looking_ahead_pays():
    names = ("oracle", "level-prices", "clairvoyant")
    myopic, rule, plan = (evaluate(name, **SHORT).share for name in names)
    assert 1.08 * myopic < rule < 0.99 < plan <= 1
    allocator = Allocator(lambda problem: solve(problem, objective="reward").allocation)
    assert evaluate(allocator, **SHORT).share == pytest.approx(myopic, abs=2e-3)


def test_hopeless_demands_give_no_share():
    with pytest.warns(UserWarning, match="cancel most of the bound"):
        assert np.isnan(evaluate("level-prices", demand_uw=1e4, episodes=1, causal=False).share)
