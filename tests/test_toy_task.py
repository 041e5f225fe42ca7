"""A whole new task in one file, with no edit to the packages: each IR has a queue of data.

Data arrives at a steady rate, and an IR's secrecy rate counts only as far as its queue holds data.
The action gains a row, which can silence a subcarrier.
"""

from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import swipt_agents
from swipt_agents.sb3 import adapter as adapters
from swipt_agents.tasks.base.adapter import BaseAdapter
from swipt_gym import evaluate, solve
from swipt_gym.envs import registry
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.registry import register_task
from swipt_gym.envs.single import TaskEnv
from swipt_gym.envs.task import Bound, Labels, TaskOption
from swipt_gym.envs.vector import TaskVectorEnv
from swipt_gym.model.packed import REWARD, Slots, named_terms, score_parts
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.calls import read_request
from swipt_gym.support import checks
from swipt_gym.tasks.base.task import BaseTask

ENV_ID = "ToyQueues-v0"


def longest_queues_first(core):
    def allocate(row):
        problem = core.problem(row)
        weighted = problem.replace(weights=problem.weights * core.task.queues[row] / 10)
        return solve(weighted, objective="reward").allocation

    return allocate


class UnboundedQueueTask(BaseTask):
    name = "queues"
    env_id = ENV_ID
    options: ClassVar = {"arrivals": TaskOption(6.0, lambda x: checks.number("arrivals", x, 0, 99))}
    labels = Labels(bound="a bound on any schedule", counted="all slots")
    figures: ClassVar = {"emptied": "Queues emptied"}

    def __init__(self, scenario, arrivals):
        super().__init__(scenario)
        self.arrivals = arrivals

    @staticmethod
    def observation_blocks(layout):
        return {"queues": layout.n_irs}

    @staticmethod
    def entries_shape(layout, action_mode):
        return 1, layout.n_subcarriers

    def begin(self, start):
        super().begin(start)
        self.queues = np.full((len(start.terms), self.layout.n_irs), self.arrivals)

    def observe(self, t, rows, blocks):
        blocks["queues"][:] = np.log1p(self.queues[rows])

    def finish(self, entries, assumed, out):
        out.assignment[entries[:, 0] < -0.5] = -1

    def entries_for(self, problem, allocation, t, row):
        return np.where(allocation.assignment < 0, -1.0, 1.0)[None]

    def _rates(self, step):
        return score_parts(step.scores.T, self.layout.n_irs, self.layout.n_ers)[0].T

    def score(self, slots, asked, step, rows):
        super().score(slots, asked, step, rows)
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


class QueueTask(UnboundedQueueTask):
    def bound(self, episode):
        """No IR gets more than arrives. So for any fraction c in [0, 1] of the weights w,

            Σ w·delivered ≤ Σ c·w·rate + Σ (1 − c)·w·arrivals,

        and the oracle bounds the first term, with the penalties, slot by slot.
        """
        gains, terms = episode.slots.gains, named_terms(episode.slots.terms)
        bounds = []
        for c in (0.0, 0.25, 0.5, 1.0):
            slots = Slots(gains, terms._replace(weights=c * terms.weights).packed())
            best = solve_packed(slots, read_request(objective="reward"))
            bounds.append(best.upper_bound + (1 - c) * self.arrivals * terms.weights.sum(axis=1))
        return Bound(
            min(bounds, key=np.sum), np.isnan(best.max_demand_fraction), np.full(len(gains), True)
        )


class QueueEnv(TaskEnv):
    _task = QueueTask


class QueueVectorEnv(TaskVectorEnv):
    _task = QueueTask


class QueueAdapter(BaseAdapter):
    task = "queues"
    gamma, n_heads = 0.5, 1

    def rates(self, features, scored, x, actions, action_mode):
        """It leaves out the queues' limit, so it is the env's reward only while they are long."""
        is_heard = actions[:, -x.shape[1] :] >= -0.5
        return is_heard * super().rates(features, scored, x, actions, action_mode)


@pytest.fixture(autouse=True)
def registered():
    entry_points = f"{__name__}:QueueEnv", f"{__name__}:QueueVectorEnv"
    register_task(QueueTask, *entry_points, {"longest-first": longest_queues_first})
    adapters.register_adapter(QueueAdapter())
    yield
    del registry.TASKS["queues"], gym.registry[ENV_ID]
    adapters._ADAPTERS.pop("queues", None)


@pytest.mark.parametrize("mode", ACTION_MODES)
def test_it_is_a_gymnasium_env_and_vectorises(mode):
    options = {"action_mode": mode, "repair": True, "arrivals": 3}
    check_env(gym.make(ENV_ID, render_mode="rgb_array", **options).unwrapped)
    envs, single = gym.make_vec(ENV_ID, 130, **options), gym.make(ENV_ID, **options)
    envs.reset(seed=0), single.reset(seed=129), envs.action_space.seed(0)
    for _ in range(3):
        actions = envs.action_space.sample()
        *many, infos = envs.step(actions)
        *one, info = single.step(actions[129])
        assert all(np.array_equal(a[129], b) for a, b in zip(many, one, strict=True))
        assert np.array_equal(infos["queues"][129], info["queues"])


def test_the_reward_counts_only_the_data_that_was_queued():
    env, queues = gym.make(ENV_ID, demand_uw=0, action_mode="power").unwrapped, np.full(4, 6.0)
    observation, _ = env.reset(seed=0)
    for _ in range(5):
        assert np.expm1(observation[-4:]) == pytest.approx(queues, rel=1e-5)
        observation, reward, _, _, info = env.step(env.solve_optimal().action)
        delivered = np.minimum(info["ir_rates"], queues)
        assert reward == pytest.approx(delivered @ [1, 1.5, 2, 2.5])
        queues = queues - delivered + 6
    assert env.step(np.repeat([1, -1], 64))[4]["rate"] == 0


def test_all_policies_share_one_bound_and_the_task_reports_its_figure(run):
    policies = "longest-first", "oracle", "equal-power"
    results = [evaluate(name, task="queues", episodes=3) for name in policies]
    assert all(np.array_equal(one.slots.bound, results[0].slots.bound) for one in results)
    assert 1 > results[0].share > results[1].share > results[2].share
    shown = run("evaluate oracle --task queues --episodes 3").out
    assert "a bound on any schedule" in shown
    assert f"{results[1].task_figures['emptied']:.1%}" in shown


def test_a_task_with_a_state_and_no_bound_of_its_own_has_no_share(monkeypatch):
    monkeypatch.setattr(QueueTask, "bound", UnboundedQueueTask.bound)
    with pytest.warns(UserWarning, match="has a state, and gives no bound"):
        result = evaluate("oracle", task="queues", episodes=2)
    assert np.isnan([result.share, result.regret]).all()
    assert result.reward > 0


def test_a_task_with_a_state_and_no_tolls_has_no_causal_bound():
    with pytest.raises(ValueError, match="queues task has no causal bound: its actions affect"):
        evaluate("oracle", task="queues", episodes=2, causal=True)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["subcarrier", "mlp"])
def test_it_trains(run, policy):
    steps = "--imitation-steps 60 --reward-steps 5 --rl-steps 64 --hyper n_steps=16"
    small = "--scenario small --width 8 --rounds 1 --episodes 2"
    assert run(f"train --task queues --policy {policy} {small} {steps} --out agent").code == 0
    agent = swipt_agents.load("agent")
    assert agent.model.gamma == 0.5
    rule = evaluate("random", episodes=10, **agent.env_options)
    assert evaluate(agent, episodes=10).share > rule.share + 0.1


def test_the_adapters_reward_is_the_envs():
    envs = swipt_agents.SwiptVecEnv(8, task="queues", arrivals=99)
    observations, reward = envs.reset(), swipt_agents.DifferentiableReward(envs)
    for actions in np.random.default_rng(0).uniform(-1, 1, (3, 8, 7 * 64)).astype("f4"):
        expected = reward(observations, actions).numpy()
        observations, rewards, *_ = envs.step(actions)
        assert rewards == pytest.approx(expected, abs=5e-3)


def test_a_task_with_no_adapter_is_refused_by_name():
    del adapters._ADAPTERS["queues"]
    with pytest.raises(ValueError, match="cannot train on the queues task"):
        swipt_agents.make_model("ppo", gym.make(ENV_ID))
