"""What the env ids promise never to change. A change here needs a new env id."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from swipt_gym import Scenario

RECORDED = json.loads(Path(__file__).with_name("frozen.json").read_text())
STEERED = json.loads(Path(__file__).with_name("frozen_steering.json").read_text())


def fingerprint(scenario, action_mode, repair, stream, seed, task=""):
    options = {"scenario": scenario, "action_mode": action_mode, "repair": repair, "stream": stream}
    options |= {} if task else {"fading_correlation": 0.5 * bool(repair)}
    env = gym.make(f"SecureSwipt{task}-v0", **options)
    env.reset(seed=seed)
    figures = [Scenario.preset(scenario).sample(2, seed=seed)[1].er_gains.sum() * 1e3]
    for step in range(3):
        action = np.sin(step + np.arange(env.action_space.shape[0]) ** 2)
        levels = (3.9 * (action + 1)).astype(int)
        observation, reward, *_ = env.step(levels if action_mode == "levels" else action)
        figures += [reward, observation @ np.cos(np.arange(len(observation))), *observation[-2:]]
        if step == 1:
            env.reset()
    return figures


def fingerprint_in_rounds(scenario, rounds, repair, stream, seed):
    options = {"scenario": scenario, "rounds": rounds, "repair": repair, "stream": stream}
    env, figures = gym.make("SecureSwiptPrices-v0", **options), []
    for slot in range(3):
        observation, _ = env.reset(seed=None if slot else seed)
        for _ in range(rounds):
            action = np.tanh(-observation[: env.action_space.shape[0]] / 2)
            observation, reward, *_, info = env.step(action)
            figures += [reward, observation @ np.cos(np.arange(len(observation)))]
        figures.append(info["slot_reward"])
    return figures


def fingerprint_steered(task, seed):
    """The oracle may find another allocation within its tolerance, so these match only loosely."""
    env, figures = gym.make("SecureSwiptSteering-v0", task=task), []
    env.reset(seed=seed)
    for step in range(3):
        action = 0.6 * np.sin(step + np.arange(env.action_space.shape[0]) ** 2)
        observation, reward, *_, info = env.step(action)
        figures += [
            reward,
            observation @ np.cos(np.arange(len(observation))),
            info["slot_reward"] / 10,
        ]
    return figures


@pytest.mark.parametrize("case", STEERED, ids=lambda case: case["options"][0])
def test_recorded_steering(case):
    assert fingerprint_steered(*case["options"]) == pytest.approx(case["figures"], abs=0.05)


@pytest.mark.parametrize("case", RECORDED, ids=lambda case: "-".join(map(str, case["options"])))
def test_recorded_values(case):
    play = fingerprint_in_rounds if isinstance(case["options"][1], int) else fingerprint
    assert play(*case["options"]) == pytest.approx(case["figures"], rel=1e-6, abs=1e-5)
