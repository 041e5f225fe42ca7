"""The cost of power on the mixes, and the efficiency as a reward."""

import gymnasium as gym
import numpy as np
import pytest

from swipt_gym import InputError, evaluate

SMALL = {"scenario": "small", "demand_uw": 5, "episode_length": 3}
KINDS = [{}, {"n_antennas": 2}, {"receivers": "splitting"}]
MIXES = [
    *KINDS,
    {"battery_slots": 2},
    {"alpha_fair": 1},
    {"delay": 1},
    {"coding": "fixed", "battery_slots": 2},
    {"n_antennas": 2, "battery_slots": 2, "alpha_fair": 1},
]
pytestmark = pytest.mark.filterwarnings("ignore:.*(episodes|slots|penalty)")


def started(**options):
    env = gym.make("SecureSwipt-v0", **SMALL | options).unwrapped
    env.reset(seed=1)
    env.action_space.seed(0)
    return env


@pytest.mark.parametrize("parts", MIXES, ids=str)
def test_the_cost_is_taken_off_the_reward_and_the_plan_pays_it(parts):
    free, costly = started(**parts), started(power_cost=60, **parts)
    plan, action = costly.solve_episode(), free.action_space.sample()
    _, reward, *_, info = free.step(action)
    assert costly.step(action)[1] == pytest.approx(reward - 60 * info["power_w"].sum())
    again = started(power_cost=60, **parts)
    rewards = [again.step(again.action_for(one))[1] for one in plan.allocations]
    assert rewards == pytest.approx(plan.rewards, abs=1e-3)
    assert plan.upper_bound < started(**parts).solve_episode().rewards.sum()


@pytest.mark.parametrize("parts", [{"power_cost": 40}, {"power_cost": 6, "alpha_fair": 1}], ids=str)
def test_at_full_size_the_bound_with_a_cost_is_tight(parts):
    env = gym.make("SecureSwiptBattery-v0", demand_uw=30, **parts).unwrapped
    env.reset(seed=1)
    plan = env.solve_episode()
    assert np.mean([one.power_w.sum() for one in plan.allocations]) < 0.95
    assert plan.gap < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "parts"), [("hedged", {"delay": 1}), ("fitted-prices", {"battery_slots": 2})]
)
def test_the_causal_bounds_count_the_cost(rule, parts):
    result = evaluate(rule, episodes=10, episode_length=3, power_cost=40, demand_uw=20, **parts)
    assert abs(result.regret) < 0.03 * result.rate < result.rate - result.reward
    assert "without foresight" in result.bound_name


@pytest.mark.parametrize("parts", KINDS, ids=str)
def test_the_efficiency_is_the_reward_over_the_watts_drawn(parts):
    own = {"objective": "efficiency", "circuit_power_w": 0.2, "amplifier_efficiency": 0.5}
    plain, env = started(**parts), started(**own | parts)
    _, reward, *_, info = plain.step(action := plain.action_space.sample())
    assert env.step(action)[1] == pytest.approx(reward / (2 * info["power_w"].sum() + 0.2))
    best = env.solve_optimal()
    assert env.step(best.action)[1] == pytest.approx(best.reward, rel=1e-4)
    assert best.reward == best.efficiency <= best.upper_bound
    oracle, lavish = (
        evaluate(name, episodes=2, **SMALL | own | parts) for name in ("oracle", "constrained")
    )
    assert oracle.share > 0.998 > lavish.share


def test_the_agent_sees_a_cost_that_varies():
    env = gym.make("SecureSwipt-v0", vary={"power_cost": (1, 50)})
    observation, _ = env.reset(seed=0)
    cost = env.unwrapped.episode_scenario.power_cost
    assert observation[-1] == pytest.approx(np.log10(1 + cost) / 5)


@pytest.mark.parametrize(
    "options",
    [
        {"battery_slots": 2},
        {"alpha_fair": 1},
        {"delay": 1},
        {"power_cost": 1},
        {"action_mode": "prices"},
    ],
)
def test_the_efficiency_is_refused_with_the_name_of_the_cost(options):
    with pytest.raises(InputError, match="power_cost"):
        started(objective="efficiency", **options)
