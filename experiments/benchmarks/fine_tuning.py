"""Clones the oracle on `edge`, fine-tunes the clone, and follows its share on unseen episodes."""

import argparse
from typing import Any

import numpy as np
import torch

import swipt_agents
from swipt_gym.internal import ratio_interval

ENV: dict[str, Any] = {"scenario": "edge", "action_mode": "power", "repair": True}
EPISODES, EPISODE_LENGTH, SCORES = 250, 20, 8
STEPS = {"ppo": 131_072, "a2c": 131_072, "sac": 32_768, "td3": 32_768}


class Validation:
    """Fixed episodes, played side by side so that scoring often is cheap."""

    def __init__(self, stream: str) -> None:
        self.env = swipt_agents.SwiptVecEnv(EPISODES, stream=stream, **ENV)
        self._reset()
        slots = []
        for _ in range(EPISODE_LENGTH):
            slots.append(self.env.solve_optimal(objective="reward"))
            self.env.step(slots[-1].action)
        self.feasible = np.array([[not best.infeasibility for best in slot] for slot in slots])
        self.bounds = (np.array([slot.upper_bound for slot in slots]) * self.feasible).sum(axis=0)

    def _reset(self) -> Any:
        self.env.seed(10**12)
        return self.env.reset()

    def returns(self, model: Any) -> Any:
        """Each episode's reward over its feasible slots."""
        observations, total = self._reset(), np.zeros(EPISODES)
        for feasible in self.feasible:
            actions = model.predict(observations, deterministic=True)[0]
            observations, rewards, _, _ = self.env.step(actions)
            total += rewards * feasible
        return total


def fine_tune(algorithm: str, policy: str, seed: int, validation: Validation) -> str:
    env = swipt_agents.SwiptVecEnv(16, **ENV)
    model = swipt_agents.make_model(algorithm, env, policy=policy, seed=1000 * seed)
    swipt_agents.pretrain(model, swipt_agents.demonstrations(env, slots=8000, seed=seed), seed=seed)
    returns = [validation.returns(model)]
    for _ in range(SCORES):
        model.learn(STEPS[algorithm] // SCORES, reset_num_timesteps=False)
        returns.append(validation.returns(model))
    shares = 100 * np.sum(returns, axis=1) / validation.bounds.sum()
    low, high = 100 * np.array(ratio_interval(returns[-1] - returns[0], validation.bounds))
    return (
        f"{algorithm} {policy} seed {seed}: clone {shares[0]:.2f}, lowest {shares[1:].min():.2f}, "
        f"last {shares[-1]:.2f}, gain {shares[-1] - shares[0]:+.2f} ({low:+.2f} to {high:+.2f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="+", choices=STEPS, default=["ppo", "sac"])
    parser.add_argument("--policy", choices=["subcarrier", "mlp"], default="subcarrier")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument(
        "--stream", choices=["test", "train"], default="test", help="train, to tune"
    )
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    validation = Validation(arguments.stream)
    for algorithm in arguments.algorithms:
        for seed in arguments.seeds:
            print(fine_tune(algorithm, arguments.policy, seed, validation), flush=True)


if __name__ == "__main__":
    main()
