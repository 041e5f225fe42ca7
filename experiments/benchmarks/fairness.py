"""The fairness task: each policy's share, the bound's cost, and the default rate penalty."""

import argparse
import time
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

import swipt_agents
from swipt_gym import solve_many
from swipt_gym.internal import Evaluator, bound_with_foresight, core_of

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


def print_bound_times(episodes: int) -> None:
    """By CPU time, taking turns. The first episode loads the kernels, and is left out."""
    for min_rate in (0.0, BINDING_RATE):
        env = gym.make(ENV_ID, min_rate=min_rate, stream="test")
        core, times = core_of(env), []
        for episode in range(episodes + 1):
            env.reset(seed=None if episode else 0)
            problems, start = core.episode(0).problems(), time.process_time()
            solve_many(problems, objective="reward")
            middle = time.process_time()
            bound_with_foresight(core.task, core.episode(0))
            times.append((middle - start, time.process_time() - middle))
        once, bound = np.mean(times[1:], axis=0)
        print(
            f"\nWith `min_rate={min_rate:g}` the bound takes {1e3 * bound:.0f} ms an episode, "
            f"{bound / once:.1f} times as long as solving its slots once."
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
    print_bound_times(episodes)
    print_penalties(episodes)


if __name__ == "__main__":
    main()
