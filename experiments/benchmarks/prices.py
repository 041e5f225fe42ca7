"""Stock PPO in `prices` mode on `edge`, against the best action that ignores the observation."""

import argparse
import time
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

from swipt_gym import evaluate

ENV: dict[str, Any] = {"scenario": "edge", "action_mode": "prices", "repair": True}


def constant(level: float, **options: Any) -> Any:
    return evaluate(lambda _: np.full(4, level), **ENV, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    model = PPO("MlpPolicy", gym.make("SecureSwipt-v0", **ENV), gamma=0, seed=arguments.seed)
    deadline = time.monotonic() + 60 * arguments.minutes
    model.learn(10**9, lambda *_: time.monotonic() < deadline)

    # The ERs are alike, so a constant action gives them all one level.
    level = max(
        np.linspace(-1, 0.4, 15), key=lambda a: constant(a, stream="train", episodes=100).share
    )
    for name, result in (
        (f"PPO after {model.num_timesteps:,} steps", evaluate(model, **ENV)),
        (f"the best constant, {level:z.1f}", constant(level)),
    ):
        print("{}: {:.2%} ({:.2%} to {:.2%})".format(name, result.share, *result.share_interval))


if __name__ == "__main__":
    main()
