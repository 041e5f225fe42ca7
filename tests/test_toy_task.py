"""A whole new task in one file, with no edit to the packages: proportional fairness.

Each IR's weight falls with the rate that it has lately been served. The action gains a row, which
can silence a subcarrier.
"""

from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import reference
import swipt_agents
from swipt_agents.sb3 import twin as twins
from swipt_agents.tasks.base.twin import BaseTwin
from swipt_gym import evaluate, solve
from swipt_gym.envs import registry
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.registry import register_task
from swipt_gym.envs.single import TaskEnv
from swipt_gym.envs.task import Labels, TaskOption
from swipt_gym.envs.vector import TaskVectorEnv
from swipt_gym.model.packed import named_terms, score_parts
from swipt_gym.support import checks
from swipt_gym.tasks.base.task import BaseTask

ENV_ID = "ToyFairness-v0"


def best_for_the_present_weights(core):
    return lambda row: solve(core.problem(row), objective="reward").allocation


class FairTask(BaseTask):
    name = "fair"
    env_id = ENV_ID
    options: ClassVar = {
        "forgetting": TaskOption(0.5, lambda x: checks.number("forgetting", x, 0, 1))
    }
    labels = Labels(bound="the optimum at the present weights")
    baselines: ClassVar = {"proportional": best_for_the_present_weights}
    action_rows, has_state, has_panel = 1, True, True

    def __init__(self, scenario, forgetting):
        super().__init__(scenario)
        self.forgetting = forgetting

    @staticmethod
    def count_extras(layout):
        return layout.n_irs

    def begin(self, episodes, terms, length):
        super().begin(episodes, terms, length)
        self.served = np.zeros((len(terms), self.layout.n_irs))

    def terms_now(self, rows):
        terms = named_terms(self.terms[rows])
        return terms._replace(weights=terms.weights / (1 + self.served[rows])).packed()

    def observe_extra(self, t, rows, out):
        out[:] = np.log1p(self.served[rows])

    def decode_rows(self, entries, assumed, out):
        out.assignment[entries[:, 0] < -0.5] = -1

    def encode_rows(self, allocation, known, row):
        return np.where(allocation.assignment < 0, -1.0, 1.0)[None]

    def advance(self, slots, step, rows):
        rates = score_parts(step.scores.T, self.layout.n_irs, self.layout.n_ers)[0].T
        self.served[rows] += self.forgetting * (rates - self.served[rows])

    def info(self, step):
        return {"served": self.served.copy()}

    def draw_panel(self, axes, row):
        axes.bar(range(self.layout.n_irs), self.served[row])


class FairEnv(TaskEnv):
    _task = FairTask


class FairVectorEnv(TaskVectorEnv):
    _task = FairTask


class FairTwin(BaseTwin):
    task = "fair"
    gamma = 0.5

    def rates(self, features, scored, x, actions, action_mode):
        is_heard = actions[:, -x.shape[1] :] >= -0.5
        return is_heard * super().rates(features, scored, x, actions, action_mode)


@pytest.fixture(autouse=True)
def registered():
    register_task(FairTask, f"{__name__}:FairEnv", f"{__name__}:FairVectorEnv")
    twins.register_twin(FairTwin())
    yield
    del registry.TASKS["fair"], gym.registry[ENV_ID]
    twins._TWINS.pop("fair", None)


@pytest.mark.parametrize("mode", ACTION_MODES)
def test_it_is_a_gymnasium_env_and_vectorises(mode):
    options = {"action_mode": mode, "repair": True, "forgetting": 0.3}
    check_env(gym.make(ENV_ID, render_mode="rgb_array", **options).unwrapped)
    envs, single = gym.make_vec(ENV_ID, 130, **options), gym.make(ENV_ID, **options)
    envs.reset(seed=0), single.reset(seed=129), envs.action_space.seed(0)
    for _ in range(3):
        actions = envs.action_space.sample()
        *many, infos = envs.step(actions)
        *one, info = single.step(actions[129])
        assert all(np.array_equal(a[129], b) for a, b in zip(many, one, strict=True))
        assert np.array_equal(infos["served"][129], info["served"])


def test_the_observation_the_decoding_and_the_score_use_the_weights_as_they_stand():
    env, served = gym.make(ENV_ID, action_mode="power").unwrapped, np.zeros(4)
    observation, _ = env.reset(seed=0)
    for _ in range(5):
        problem, best = env.problem, env.solve_optimal(objective="reward")
        assert problem.weights == pytest.approx(np.array([1, 1.5, 2, 2.5]) / (1 + served))
        assert 1e5 ** observation[512:516] - 1 == pytest.approx(problem.weights, rel=1e-5)
        observation, reward, _, _, info = env.step(best.action)
        played = info["assignment"], info["power_w"], info["an_share"]
        assert reward == pytest.approx(reference.reward(problem, *played)[2])
        assert reward == pytest.approx(best.reward, abs=1e-3)
        served = (served + info["ir_rates"]) / 2
    assert env.step(np.repeat([1, -1], 64))[4]["rate"] == 0


def test_each_policy_is_scored_against_the_weights_that_it_met(run):
    record = run("evaluate proportional equal-power --episodes 4 --set forgetting=0.9 --json").json
    fair, equal = record["results"]
    assert fair["share"] == pytest.approx(1, abs=2e-4)
    alone = evaluate("equal-power", task="fair", forgetting=0.9, episodes=4)
    assert equal["share"] == alone.share
    assert "at the present weights" in run("evaluate oracle --task fair --episodes 2").out


@pytest.mark.parametrize("policy", ["subcarrier", "mlp"])
def test_it_trains(run, policy):
    steps = "--imitation-steps 60 --reward-steps 5 --rl-steps 64 --hyper n_steps=16"
    small = "--scenario small --width 8 --rounds 1 --episodes 2"
    assert run(f"train --task fair --policy {policy} {small} {steps} --out agent").code == 0
    agent = swipt_agents.load("agent")
    assert agent.model.gamma == 0.5
    rule = evaluate("random", episodes=10, **agent.env_options)
    assert evaluate(agent, episodes=10).share > rule.share + 0.1


def test_the_twins_reward_is_the_envs():
    envs = swipt_agents.SwiptVecEnv(8, task="fair")
    observations, reward = envs.reset(), swipt_agents.DifferentiableReward(envs)
    for actions in np.random.default_rng(0).uniform(-1, 1, (3, 8, 7 * 64)).astype("f4"):
        expected = reward(observations, actions).numpy()
        observations, rewards, *_ = envs.step(actions)
        assert rewards == pytest.approx(expected, abs=5e-3)


def test_a_task_with_no_twin_is_refused_by_name():
    del twins._TWINS["fair"]
    with pytest.raises(ValueError, match="cannot train on the fair task"):
        swipt_agents.make_model("ppo", gym.make(ENV_ID))
