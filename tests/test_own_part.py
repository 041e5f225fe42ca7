"""Two new parts in one file, with no edit to the packages. Each combines with the others.

With `Queues`, data arrives at a steady rate, and an IR's secrecy rate counts only as far as its
queue holds data. With `Dimming`, the budget falls from slot to slot.
"""

from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import swipt_agents
from swipt_gym import evaluate
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.mixing.part import Part, PartOption
from swipt_gym.envs.registry import register_part
from swipt_gym.model.packed import REWARD, named_terms, score_parts

pytestmark = pytest.mark.usefixtures("own_registry")
ENV_ID = "SecureSwipt-v0"


class Dimming(Part):
    name = kind = "dimming"
    options: ClassVar = {"dimming": PartOption(0.9, float)}

    def __init__(self, scenario, dimming):
        super().__init__(scenario)
        self.factor = dimming

    def terms_at(self, t, terms):
        named = named_terms(terms)
        return named._replace(budget=named.budget * self.factor**t).packed()


class Queues(Part):
    name = kind = "queues"
    options: ClassVar = {"arrivals": PartOption(6.0, float)}
    figures: ClassVar = {"emptied": "Queues emptied"}
    simple_rules, oracle_overlooks = ("longest-first",), "the queues"

    def __init__(self, scenario, arrivals):
        super().__init__(scenario)
        self.arrivals = arrivals

    @staticmethod
    def observation_blocks(layout):
        return {"queues": layout.n_irs}

    def begin(self, batch):
        super().begin(batch)
        self.queues = np.full((len(batch.terms), self.layout.n_irs), self.arrivals)

    def observe(self, t, rows, known, blocks):
        blocks["queues"][:] = np.log1p(self.queues[rows])

    def _rates(self, step):
        return score_parts(step.scores.T, self.layout.n_irs, self.layout.n_ers)[0].T

    def rescore(self, slots, step, rows):
        wasted = (self._rates(step) - self.queues[rows]).clip(0)
        step.scores[:, REWARD] -= (named_terms(slots.terms).weights * wasted).sum(axis=1)

    def advance(self, slots, step, rows):
        self.queues[rows] = (self.queues[rows] - self._rates(step)).clip(0) + self.arrivals

    def info(self, step):
        return {"queues": self.queues.copy()}

    def count_figures(self, info, is_last):
        return {"emptied": (np.sum(info["queues"] == self.arrivals), info["queues"].size)}

    def draw_panel(self, axes, row, problem, played):
        axes.bar(range(self.layout.n_irs), self.queues[row])


def longest_first(core):
    def weighted(row, aim):
        weights = aim.problem.weights * core.task.part(Queues).queues[row] / 10
        return aim._replace(problem=aim.problem.replace(weights=weights))

    return weighted


@pytest.fixture(autouse=True)
def registered(own_registry):
    register_part(Dimming)
    register_part(Queues, {"longest-first": longest_first})


@pytest.mark.parametrize("mode", ACTION_MODES)
def test_it_is_a_gymnasium_env_and_vectorises(mode):
    options = {"action_mode": mode, "repair": True, "arrivals": 3, "dimming": 0.9, "delay": 1}
    check_env(gym.make(ENV_ID, **options).unwrapped, skip_render_check=True)
    envs, single = gym.make_vec(ENV_ID, 130, **options), gym.make(ENV_ID, **options)
    envs.reset(seed=0), single.reset(seed=129), envs.action_space.seed(0)
    for _ in range(3):
        actions = envs.action_space.sample()
        *many, infos = envs.step(actions)
        *one, info = single.step(actions[129])
        assert all(np.array_equal(a[129], b) for a, b in zip(many, one, strict=True))
        assert np.array_equal(infos["queues"][129], info["queues"])


def test_the_reward_counts_only_the_data_that_was_queued():
    options = {"demand_uw": 0, "action_mode": "power", "render_mode": "rgb_array"}
    env, queues = gym.make(ENV_ID, task="queues", **options).unwrapped, np.full(4, 6.0)
    observation, _ = env.reset(seed=0)
    for _ in range(5):
        assert np.expm1(observation[-4:]) == pytest.approx(queues, rel=1e-5)
        observation, reward, _, _, info = env.step(env.solve_optimal().action)
        delivered = np.minimum(info["ir_rates"], queues)
        assert reward == pytest.approx(delivered @ [1, 1.5, 2, 2.5])
        queues = queues - delivered + 6
    assert env.render().std() > 0


def test_a_part_without_a_state_keeps_the_bound_and_the_plan_of_the_others():
    env = gym.make(ENV_ID, dimming=0.8, task="battery+fair", episode_length=8).unwrapped
    env.reset(seed=0)
    plan, budget = env.solve_episode(), env.problem.total_power_w
    for t, allocation in enumerate(plan.allocations):
        _, reward, _, _, info = env.step(env.action_for(allocation))
        assert info["power_w"].sum() == pytest.approx(budget * 0.8**t, rel=1e-3)
        assert reward == pytest.approx(plan.rewards[t], abs=1e-3)
    assert plan.gap < 0.02


def test_a_state_that_no_planner_knows_leaves_rewards_and_figures_but_no_share(run):
    with pytest.warns(UserWarning, match="has a state, and gives no bound"):
        ruled, myopic = [
            evaluate(name, task="queues+battery", episodes=2)
            for name in ("longest-first+level-prices", "oracle")
        ]
    assert np.isnan([ruled.share, ruled.regret]).all()
    assert ruled.reward > myopic.reward
    shown = run("evaluate oracle --task queues+battery --episodes 2").out
    assert f"{myopic.task_figures['emptied']:.1%}" in shown
    with pytest.raises(ValueError, match="queues task has no causal bound: its actions affect"):
        evaluate("oracle", task="queues", episodes=2, causal=True)


@pytest.mark.usefixtures("quick_handover")
def test_a_stock_network_trains_on_it_with_no_adapter(run):
    flags = "--scenario small --episodes 2 --imitation-steps 3 --rl-steps 64 --hyper n_steps=16"
    assert run(f"train --task queues+dimming {flags} --out agent").code == 0
    assert swipt_agents.load("agent").model.gamma == 0.9
