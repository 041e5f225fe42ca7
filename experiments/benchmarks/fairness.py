"""The fairness task: each policy's share, and the default rate penalty."""

import argparse
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

import swipt_agents
from swipt_gym.internal import Evaluator

ENV_ID = "SecureSwiptFair-v0"
# With no minimum, the best plan leaves some IR below this rate in many of the episodes.
BINDING_RATE = 4.0
PENALTIES = (0.0, 5.0, 10.0, 25.0)


def print_shares(episodes: int) -> None:
    policies: dict[str, Any] = {
        "the plan with foresight": "clairvoyant",
        "`proportional-fair`": "proportional-fair",
        "`general`": swipt_agents.load("general"),
        "`oracle`, for the sum rate": "oracle",
    }
    print("| `min_rate` | Policy | Share | Sum rate | Jain's index | Minimum rates met |")
    print("|---" * 6 + "|")
    for min_rate in (0.0, BINDING_RATE):
        evaluator = Evaluator(episodes, seed=0)
        for label, policy in policies.items():
            result = evaluator.score(policy, {"task": "fair", "min_rate": min_rate})
            low, high = result.share_interval
            met = f"{result.task_figures['min_rates_met']:.1%}" if min_rate else ""
            print(
                f"| {min_rate:g} | {label} | {result.share:.2%} ({low:.2%} to {high:.2%}) | "
                f"{result.ir_rates.sum():.1f} | {result.fairness:.2f} | {met} |",
                flush=True,
            )


def print_penalties(episodes: int) -> None:
    """On the training stream, how often the plan with foresight meets all the minimum rates."""
    print("\n| `rate_penalty` | Training episodes in which the plan meets all minimum rates |")
    print("|---|---|")
    for penalty in PENALTIES:
        env: Any = gym.make(ENV_ID, min_rate=BINDING_RATE, rate_penalty=penalty).unwrapped
        met = []
        for episode in range(episodes):
            env.reset(seed=None if episode else 1)
            with warnings.catch_warnings(action="ignore"):  # of the misses that are counted here
                met.append(env.solve_episode().served[-1].min() >= BINDING_RATE)
        print(f"| {penalty:g} | {np.mean(met):.0%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100)
    episodes = parser.parse_args().episodes
    print_shares(episodes)
    print_penalties(episodes)


if __name__ == "__main__":
    main()
