"""Tunes the constants of a task's own baseline, on the training stream."""

import argparse
import dataclasses
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize

from swipt_gym.internal import TASKS, core_of, tasks_with

# By baseline: the episodes to play, and their length.
SAMPLES = {
    "level-prices": (150, 50),
    "expected-channels": (3000, 2),
    "expected-soft": (3000, 2),
    "back-off": (3000, 2),
}
FIXED = {"expected-channels": "penalty_factor"}


def episode_rewards(rule: Any, task: str, options: dict[str, Any], episodes: int, seed: int) -> Any:
    """The mean reward per slot in each episode."""
    env: Any = gym.make(TASKS[task].env_id, **options).unwrapped
    allocate, means = rule(core_of(env)), []
    for episode in range(episodes):
        env.reset(seed=None if episode else seed)
        slots = range(env.scenario.episode_length)
        means.append(np.mean([env.step(env.action_for(allocate(0)))[1] for _ in slots]))
    return np.array(means)


def tuned_rule(name: str, options: dict[str, Any], episodes: int, trials: int) -> Any:
    """By Nelder–Mead from the shipped constants, with so many trials for each."""
    task = tasks_with(name)[0]
    shipped: Any = TASKS[task].baselines[name]
    first = {key: value for key, value in vars(shipped).items() if key != FIXED.get(name)}

    def rule_at(logs: Any) -> Any:
        return dataclasses.replace(
            shipped, **dict(zip(first, np.exp(logs).round(3).tolist(), strict=True))
        )

    def loss(logs: Any) -> float:
        return -float(episode_rewards(rule_at(logs), task, options, episodes, seed=1).mean())

    start = np.log(list(first.values()))
    simplex = start + 0.4 * np.eye(len(first) + 1, len(first), -1)
    search = {"initial_simplex": simplex, "maxfev": trials * len(first)}
    return rule_at(minimize(loss, start, method="Nelder-Mead", options=search).x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", choices=SAMPLES)
    name = parser.parse_args().baseline
    episodes, length = SAMPLES[name]
    print(tuned_rule(name, {"episode_length": length}, episodes, trials=12))


if __name__ == "__main__":
    main()
