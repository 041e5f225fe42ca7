"""Tunes the constants of a task's own baseline, on the training stream."""

import argparse
import dataclasses
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize

from swipt_gym.internal import TASKS, core_of, tasks_with

# By baseline: the episodes to play, their length, and the constants to start from.
SEARCHES: dict[str, tuple[int, int, dict[str, float]]] = {
    "level-prices": (150, 50, {"share": 0.4, "decay": 0.5, "reserve": 1.0, "taper": 2.0}),
    "expected-channels": (3000, 2, {"margin": 1.3}),
    "expected-soft": (3000, 2, {"margin": 1.6, "penalty_factor": 0.3}),
    "back-off": (3000, 2, {"back_off": 0.75, "margin": 0.8, "softening": 1.2}),
}


def mean_reward(name: str, constants: dict[str, float]) -> float:
    (episodes, length, _), task = SEARCHES[name], TASKS[tasks_with(name)[0]]
    env: Any = gym.make(task.env_id, episode_length=length).unwrapped
    rule: Any = task.baselines[name]
    allocate, total = dataclasses.replace(rule, **constants)(core_of(env)), 0.0
    for episode in range(episodes):
        env.reset(seed=None if episode else 1)
        total += sum(env.step(env.action_for(allocate(0)))[1] for _ in range(length))
    return total / (episodes * length)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", choices=SEARCHES)
    name = parser.parse_args().baseline
    first = SEARCHES[name][2]

    def loss(logs: Any) -> float:
        constants = dict(zip(first, np.exp(logs).round(3).tolist(), strict=True))
        reward = mean_reward(name, constants)
        print(f"{reward:.3f} with {constants}", flush=True)
        return -reward

    start = np.log(list(first.values()))
    simplex = start + 0.25 * np.eye(len(first) + 1, len(first), -1)
    options = {"initial_simplex": simplex, "maxfev": 12 * len(first)}
    best = minimize(loss, start, method="Nelder-Mead", options=options)
    print("The best:")
    loss(best.x)


if __name__ == "__main__":
    main()
