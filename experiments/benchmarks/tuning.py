"""Tunes the constants of a baseline, on the training stream."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize

from swipt_gym import Scenario
from swipt_gym.internal import TASKS, Evaluator, PriceSteps, acting_by, core_of, tasks_with

# By baseline: the episodes to play, and their length.
SAMPLES = {
    "level-prices": (150, 50),
    "expected-channels": (3000, 2),
    "expected-soft": (3000, 2),
    "capped-peak": (3000, 2),
    "back-off": (3000, 2),
    "capped-back-off": (3000, 2),
    "mrt-and-energy": (400, 1),
    "price-steps": (6000, 1),
}


def episode_rewards(rule: Any, task: str, options: dict[str, Any], episodes: int, seed: int) -> Any:
    """The mean reward per slot in each episode."""
    env: Any = gym.make(TASKS[task].env_id, **options).unwrapped
    act, means = acting_by(core_of(env), [rule]), []
    for episode in range(episodes):
        env.reset(seed=None if episode else seed)
        slots = range(env.scenario.episode_length)
        means.append(np.mean([env.step(act(0))[1] for _ in slots]))
    return np.array(means)


def tuned(shipped: Any, score: Callable[[Any], float], trials: int) -> Any:
    """By Nelder–Mead from the shipped constants, with so many trials for each.

    A factor of 1 is one that the rule does not use.
    """
    first = {k: v for k, v in vars(shipped).items() if isinstance(v, float) and v != 1.0}

    def rule_at(logs: Any) -> Any:
        return dataclasses.replace(
            shipped, **dict(zip(first, np.exp(logs).round(3).tolist(), strict=True))
        )

    start = np.log(list(first.values()))
    simplex = start + 0.4 * np.eye(len(first) + 1, len(first), -1)
    search = {"initial_simplex": simplex, "maxfev": trials * len(first)}
    found = minimize(
        lambda logs: -score(rule_at(logs)), start, method="Nelder-Mead", options=search
    )
    return rule_at(found.x)


def tuned_rule(name: str, options: dict[str, Any], episodes: int, trials: int) -> Any:
    if name == "price-steps":
        evaluator, arguments = (
            Evaluator(episodes, seed=1),
            options | {"stream": "train", "rounds": 4},
        )

        def share(rule: PriceSteps) -> float:
            return evaluator.score(
                lambda seen: rule(seen[None], Scenario.n_ers)[0], arguments
            ).share

        return tuned(PriceSteps(), share, trials)
    task = tasks_with(name)[0]

    def reward(rule: Any) -> float:
        return float(episode_rewards(rule, task, options, episodes, seed=1).mean())

    return tuned(TASKS[task].rules[name], reward, trials)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", choices=SAMPLES)
    name = parser.parse_args().baseline
    episodes, length = SAMPLES[name]
    print(tuned_rule(name, {"episode_length": length}, episodes, trials=12))


if __name__ == "__main__":
    main()
