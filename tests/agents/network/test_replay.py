"""One slot is decided by a replay in NumPy, and a batch by torch. The two must agree."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

import swipt_agents
from swipt_agents.network.replay.recording import _RECORDINGS, replayed
from swipt_agents.sb3.shared_weights import shared_actor
from swipt_gym import Scenario

SMALL = {"n_subcarriers": 12}
CURVED = {"harvester": Scenario.preset("rectifier").harvester, "demand_uw": 5}
VARIED = {"vary": {"eavesdroppers": ["irs", "colluding", "unknown"]}, "observe_context": True}


def assert_decides_as_in_a_batch(model, observation, state=None):
    action, next_state = model.predict(observation, state, deterministic=True)
    twice = state and (np.tile(state[0], (2, 1)),)
    actions, next_states = model.predict(np.stack([observation] * 2), twice, deterministic=True)
    assert _RECORDINGS[shared_actor(model.policy)]._steps
    np.testing.assert_allclose(action, actions[0], atol=2e-3)
    if next_state is not None:
        np.testing.assert_allclose(next_state[0], next_states[0][:1], rtol=1e-5)
    return action, next_state


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("general", {}),
        ("general", CURVED | {"action_mode": "full"}),
        ("general", VARIED),
        ("general", {"n_ers": 0}),
        ("general", {"task": "fair"}),
        ("battery", CURVED),
        ("delayed", {}),
        ("outage", {}),
        ("beams", {}),
    ],
)
def test_a_shipped_agent_decides_one_slot_as_it_does_in_a_batch(name, options):
    agent = swipt_agents.load(name, **SMALL, **options)
    env = agent.make_env()
    for seed in range(3):
        observation, state = env.reset(seed=seed)[0], None
        for _ in range(2):
            action, state = assert_decides_as_in_a_batch(agent.model, observation, state)
            observation = env.step(action)[0]


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
def test_it_follows_the_weights_however_they_change(algorithm):
    env = gym.make("SecureSwipt-v0", scenario="small", action_mode="power")
    model, observation = swipt_agents.make_model(algorithm, env, seed=0), env.reset(seed=0)[0]
    actor, seen = shared_actor(model.policy), []

    def in_place():
        with torch.no_grad():
            actor.network.logit.weight.mul_(5)

    def as_new_tensors():
        model.policy.load_from_vector(1.5 * model.policy.parameters_to_vector())

    def as_a_new_layer():
        actor.network.logit = copy.deepcopy(actor.network.logit)
        in_place()

    for change in (lambda: None, in_place, as_new_tensors, as_a_new_layer):
        change()
        seen.append(assert_decides_as_in_a_batch(model, observation)[0])
    assert np.abs(np.diff(seen, axis=0)).max(axis=1).min() > 0.01


def test_a_hook_on_a_layer_sees_every_call():
    agent, calls = swipt_agents.load("general", **SMALL), []
    observation = agent.make_env().reset(seed=0)[0]
    agent.predict(observation)
    shared_actor(agent.model.policy).network.embed.register_forward_hook(lambda *_: calls.append(1))
    for _ in range(3):
        agent.predict(observation)
    assert len(calls) == 3


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x if x.sum() > 0 else -x,
        lambda x: x[x > 0],
        lambda x: (2 * x).add_(1),
        lambda x: x + torch.rand(3),
        lambda x: x * (x > 0) + x.argmax() * x.clamp(max=0.1),
        lambda x: x.sort(dim=1).indices * x.sort(dim=1).values,
        lambda x: torch.add(x, x.exp(), alpha=3) + 2**x + x.sum() + x.double().cumsum(1),
    ],
)
def test_any_function_gives_what_it_gives_in_torch(function):
    module = nn.Identity()
    for seed, x in enumerate(torch.randn(6, 1, 3, generator=torch.Generator().manual_seed(0))):
        torch.manual_seed(seed)
        expected = function(x)
        torch.manual_seed(seed)
        torch.testing.assert_close(
            replayed(module, lambda x: (function(x),), x)[0], expected, rtol=1e-5, atol=1e-6
        )
