"""Agents on the fairness task."""

import numpy as np
import pytest
import torch

import swipt_agents
from swipt_agents import DifferentiableReward, SwiptVecEnv, make_model
from swipt_agents.storage.graph import AllocatingGraph
from swipt_gym import evaluate
from swipt_gym.envs.core import Core
from swipt_gym.parts.utility.part import Fairness

OPTIONS = {"task": "fair", "min_rate": (0, 1, 3, 4), "rate_penalty": 10}


@pytest.mark.parametrize(("mode", "alpha_fair"), [("power", 1), ("full", 0), ("power", 2.5)])
def test_the_reward_in_torch_is_the_envs(mode, alpha_fair):
    envs = SwiptVecEnv(8, action_mode=mode, repair=True, alpha_fair=alpha_fair, **OPTIONS)
    envs.seed(0)
    observations, reward = envs.reset(), DifferentiableReward(envs)
    for actions in np.random.default_rng(0).uniform(-1, 1, (6, 8, *envs.action_space.shape)):
        expected = reward(observations, actions).numpy()
        observations, rewards, *_ = envs.step(actions)
        assert rewards == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("mode", ["power", "full"])
@pytest.mark.slow
def test_the_general_agent_is_near_the_scheduler(mode):
    options = OPTIONS | {"episodes": 50, "action_mode": mode}
    agent = evaluate(swipt_agents.load("general"), **options)
    assert agent.share > evaluate("proportional-fair", **options).share - 0.01


def test_the_command_plays_a_base_agent_and_no_other(run):
    shown = run("evaluate general proportional-fair --task fair --set min_rate=2 --episodes 2")
    assert shown.code == 0
    assert "Minimum" in shown.out
    with pytest.raises(ValueError, match="it is for the battery task"):
        swipt_agents.load("battery", task="fair")


@pytest.mark.parametrize("own", [{}, {"weights": (1, 2, 0, 1), "min_rate": 4}])
def test_the_graph_builds_the_schedulers_weights_itself(own):
    agent = swipt_agents.load("general", **OPTIONS | own)
    core, graph = Core(agent._made_for, 16), AllocatingGraph(agent.model, agent._made_for)
    core.seek(0, 0)
    observations, seen = core.reset(), []
    for t in range(4):
        gains = core.slots().gains
        seen.append(gains[:, :4].mean(axis=2))
        inputs = (
            gains[:, :4],
            gains[:, 4:],
            core.task.part(Fairness).served,
            np.full((16, 1), 20 - t),
            np.mean(seen, axis=0),
        )
        with torch.no_grad():
            assignment, power, _ = graph(*(torch.tensor(part).float() for part in inputs))
        step = core.step(agent.predict(observations, deterministic=True)[0].astype(float))
        observations, played = step.observations, step.allocations
        assert np.median(np.abs(power.numpy() - played.power).sum(axis=1)) < 0.01
        assert np.mean((assignment.numpy() == played.assignment)[played.power > 0.01]) > 0.98


@pytest.mark.parametrize("mode", ["power", "full", "prices", "levels"])
def test_demonstrations_are_the_schedulers(mode):
    envs = SwiptVecEnv(2, task="fair", action_mode=mode, repair=True, episode_length=10)
    demos = swipt_agents.demonstrations(envs, slots=20)
    means = np.expm1(demos.next_observations[-2:, -19:-15])
    assert np.all(means.mean(axis=1) ** 2 / np.mean(means**2, axis=1) > 0.6)
    assert mode == "full" or np.ptp(demos.actions[:, -4:]) < 1e-6


@pytest.mark.slow
def test_a_clone_survives_the_rewards_gradient_and_rl():
    options = {"task": "fair", "scenario": "small", "action_mode": "power", "repair": True}
    envs = SwiptVecEnv(16, **options)
    model = make_model("ppo", envs, width=12, rounds=2, n_steps=16, seed=0)
    swipt_agents.pretrain(model, swipt_agents.demonstrations(envs, slots=1600), epochs=4)
    swipt_agents.ascend_reward(model, steps=30)
    model.learn(256)
    assert evaluate(model, episodes=10, **options).share > 0.8
