"""Ties the torch formulas to the kernels."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from swipt_agents import DifferentiableReward
from swipt_agents.network.softmax import capped_softmax
from swipt_gym import Harvester

TABLE = Harvester.table([1e-5, 4e-5, 1e-4], [0, 1.8e-5, 3e-5])
CELLS = [
    {"scenario": "edge"},
    {"scenario": "tight"},
    {"scenario": "small", "er_distance_m": (50, 200), "demand_uw": (1e-4, 0)},
    {"scenario": "small", "n_irs": 1, "n_ers": 0},
    {"scenario": "rectifier"},
    {
        "scenario": "small",
        "harvester": [TABLE, Harvester.logistic(1e-4, 3e4, 4e-5)],
        "demand_uw": (15, 40),
    },
    {"scenario": "small", "harvester": TABLE, "demand_uw": (15, 500)},
    *({"scenario": "trusted", "eavesdroppers": name} for name in ("irs", "colluding", "unknown")),
]


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("mode", ["power", "full"])
@pytest.mark.parametrize("cell", CELLS)
def test_equals_the_envs_reward(cell, mode, repair):
    envs = gym.make_vec("SecureSwipt-v0", 40, action_mode=mode, repair=repair, **cell)
    observations, _ = envs.reset(seed=0)
    actions = (
        np.random.default_rng(0).uniform(-1.3, 1.3, envs.action_space.shape).astype(np.float32)
    )
    computed = DifferentiableReward(envs)(observations, actions)
    assert computed.numpy() == pytest.approx(envs.step(actions)[1], rel=1e-4, abs=5e-3)


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("mode", ["power", "full"])
def test_gradient_equals_finite_differences_of_the_env(mode, repair):
    env = gym.make(
        "SecureSwipt-v0", scenario="small", action_mode=mode, repair=repair, peak_power_dbm=19
    )
    reward, random = DifferentiableReward(env), np.random.default_rng(1)
    for seed in range(12):
        observation, _ = env.reset(seed=seed)
        action, direction = random.uniform(-0.8, 0.8, (2, *env.action_space.shape))
        tensor = torch.tensor(action, requires_grad=True)
        reward(observation, tensor).backward()
        ends = []
        for step in (1e-5, -1e-5):
            env.reset(seed=seed)
            ends.append(env.step(action + step * direction)[1])
        assert tensor.grad.numpy() @ direction == pytest.approx(
            (ends[0] - ends[1]) / 2e-5, rel=2e-3, abs=2e-3
        )


def test_bad_input():
    with pytest.raises(ValueError, match="Allowed: full, power"):
        DifferentiableReward(gym.make("SecureSwipt-v0", action_mode="prices"))
    with pytest.raises(ValueError, match="must have shapes"):
        DifferentiableReward(gym.make("SecureSwipt-v0"))(np.zeros(3), np.zeros(4))


@pytest.mark.parametrize("cap", [1.0, 0.3, 0.125, 0.1, 0.05])
def test_capped_softmax_spends_what_the_cap_allows(cap):
    logits = 5 * torch.randn(200, 10, generator=torch.Generator().manual_seed(0))
    x = capped_softmax(logits, torch.full((200, 1), cap))
    assert x.sum(dim=1).numpy() == pytest.approx(min(1, 10 * cap), abs=1e-5)
    assert x.max() <= cap * (1 + 1e-6)
