"""What the battery agent remembers of an episode's earlier slots."""

import numpy as np
import pytest
import torch

from swipt_agents import Agent, SwiptVecEnv, load, make_model
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.tasks.battery.memory import blank_memory, with_history
from swipt_agents.training.plan import Plan
from swipt_agents.training.run import Training
from swipt_gym import InputError, evaluate
from swipt_gym.internal import options_of, read_options

OPTIONS = {"task": "battery", "scenario": "small", "action_mode": "power", "episode_length": 4}


def episodes(count):
    """The observations of two envs, and the ERs' mean gains in those slots."""
    envs = SwiptVecEnv(2, **OPTIONS)
    envs.seed(0)
    observations = envs.reset()
    for _ in range(4 * count):
        yield observations, np.array([p.er_gains.mean(axis=1) for p in envs.get_attr("problem")])
        observations = envs.step(np.zeros((2, *envs.action_space.shape), "f4"))[0]


def test_the_history_compares_the_episodes_mean_gain_with_the_slots():
    blueprint, seen = Blueprint.of(options_of(SwiptVecEnv(1, **OPTIONS))), []
    memory = blank_memory(blueprint.read(torch.as_tensor(next(episodes(1))[0])).known)
    for number, (observations, gains) in enumerate(episodes(2)):
        seen = [*seen, gains] if number % 4 else [gains]
        features, memory = with_history(blueprint.read(torch.as_tensor(observations)), memory)
        expected = 3 * np.log(np.mean(seen, axis=0) / gains)
        assert features.history[..., 1].numpy() == pytest.approx(expected, abs=0.02)
        assert (features.history[..., 0] > 0).all() == (number % 4 > 0)


def test_the_state_counts_only_within_an_episode():
    agent, state = load("battery", **OPTIONS), None
    for number, (observations, _) in enumerate(episodes(2)):
        alone = agent.predict(observations, deterministic=True)[0]
        restarted = agent.predict(observations, state, np.array([True, False]), True)[0]
        actions, state = agent.predict(observations, state, deterministic=True)
        # In an episode's last slot stored energy has no value, whatever the memory holds.
        assert np.array_equal(actions, alone) == (number % 4 in (0, 3))
        assert np.array_equal(restarted, [alone[0], actions[1]])


def test_a_state_of_other_envs_is_refused():
    agent, (observations, _) = load("battery", **OPTIONS), next(episodes(1))
    state = agent.predict(observations)[1]
    with pytest.raises(InputError, match="what predict last returned for the same envs"):
        agent.predict(observations[0], state)


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
@pytest.mark.parametrize("revision", [2, 3])
def test_only_the_third_revision_has_a_state(algorithm, revision):
    model = make_model(algorithm, SwiptVecEnv(2, **OPTIONS), width=8, rounds=1, revision=revision)
    assert (model.predict(next(episodes(1))[0])[1] is None) == (revision == 2)


@pytest.mark.slow
def test_the_shipped_agent_earns_more_with_its_memory():
    agent, envs = load("battery"), SwiptVecEnv(48, task="battery", action_mode="power")

    def mean_reward(remembers):
        envs.seed(0)
        observations, state, rewards = envs.reset(), None, []
        for _ in range(50):
            actions, state = agent.predict(observations, state if remembers else None, None, True)
            observations, reward, *_ = envs.step(actions)
            rewards.append(reward)
        return np.mean(rewards)

    assert mean_reward(True) > mean_reward(False) + 0.05


def test_evaluate_hands_the_memory_back():
    agent = load("battery", **OPTIONS)
    policies = agent, lambda observation: agent.predict(observation, deterministic=True)[0]
    remembering, forgetting = (
        evaluate(one, episodes=2, **OPTIONS).slots.reward.reshape(2, 4) for one in policies
    )
    assert remembering[:, 0] == pytest.approx(forgetting[:, 0], abs=1e-3)
    assert remembering[:, 1:] != pytest.approx(forgetting[:, 1:], abs=1e-3)


def test_cloning_is_refused_where_only_the_memory_is_not_frozen(tmp_path):
    older = make_model("ppo", SwiptVecEnv(2, **OPTIONS), width=8, rounds=1, revision=2)
    Agent(older).save(tmp_path / "older")
    plan = Plan(
        start=str(tmp_path / "older"), freeze=True, imitation_steps=1, validation_episodes=2
    )
    with pytest.raises(InputError, match="none of the weights that are not frozen"):
        Training(plan, read_options(**OPTIONS)).run(lambda: None, lambda _: None)
