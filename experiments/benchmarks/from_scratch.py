"""Trains stock Stable-Baselines3 agents from scratch, and prints their shares beside the rules'.

Each run gets one core, and the runs share all cores. On two it takes about 40 minutes. Finished
runs are kept in `--out`, so a rerun does only what is missing.
"""

import argparse
import json
import math
import time
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from timed_runs import on_all_cores

from swipt_agents import ShareCallback, SwiptVecEnv, make_model
from swipt_agents.internal import derive_seed, draw_learning
from swipt_gym import evaluate
from swipt_gym.internal import files, ratio_interval

EPISODES, VALIDATION_EPISODES, N_ENVS = 250, 50, 256
DEFAULT_PPO_STEPS = 100_000
RULES = ("ignore-demands+closest", "price-steps")


class Learner(NamedTuple):
    name: str
    scenario: str
    algorithm: str | None  # for `make_model`; None is PPO with SB3's defaults on one env
    action_mode: str | None = None  # None is price rounds
    minutes: float = 3  # of one core, for each run

    @property
    def env_options(self) -> dict[str, Any]:
        played = {"action_mode": self.action_mode, "repair": True}
        return {"scenario": self.scenario} | (played if self.action_mode else {"rounds": 4})


LEARNERS = (
    Learner("PPO, SB3's defaults", "edge", None),
    *(Learner(name.upper(), "edge", name) for name in ("ppo", "sac", "td3")),
    *(Learner("PPO", scenario, "ppo", minutes=1) for scenario in ("tight", "small", "rectifier")),
    Learner("PPO, power mode", "small", "ppo", "power"),
    Learner("PPO, power mode", "edge", "ppo", "power", minutes=1.5),
    Learner("PPO, full mode", "edge", "ppo", "full", minutes=1.5),
)


class TimedCallback(ShareCallback):
    """Ends training after so much processor time, in which the scoring does not count."""

    def __init__(self, seconds: float, every: int) -> None:
        super().__init__(every=every, episodes=VALIDATION_EPISODES)
        self._deadline = time.process_time() + seconds

    def _on_step(self) -> bool:
        start = time.process_time()
        super()._on_step()
        self._deadline += time.process_time() - start
        return time.process_time() < self._deadline


def train(learner: Learner, seed: int, seconds: float) -> dict[str, Any]:
    """The last model is scored, so validation picks nothing."""
    options, seed = learner.env_options, derive_seed(seed, "from scratch")
    if learner.algorithm is None:
        model = PPO("MlpPolicy", gym.make("SecureSwiptPrices-v0", **options), seed=seed)
        callback = TimedCallback(math.inf, every=4096)
        model.learn(DEFAULT_PPO_STEPS, callback)
    else:
        envs, on_slots = SwiptVecEnv(N_ENVS, **options), learner.action_mode is not None
        model = make_model(learner.algorithm, envs, policy="mlp", normalize=on_slots, seed=seed)
        callback = TimedCallback(seconds, every=65_536 if on_slots else 16_384)
        model.learn(10**9, callback)
    rewards = evaluate(model, episodes=EPISODES, **options).slots.reward
    return {"history": callback.history, "rewards": rewards}


def path_of(folder: Path, learner: Learner, seed: int, seconds: float) -> Path:
    parts = learner.scenario, learner.algorithm or "defaults", learner.action_mode or "rounds"
    return folder / f"{'-'.join(parts)}-{seconds:g}s-seed{seed}.json"


def run(job: tuple[Path, Learner, int, float]) -> None:
    _, learner, seed, seconds = job
    files.write_bytes(path_of(*job), files.json_text(train(learner, seed, seconds)).encode())


def table_row(learner: Learner, runs: list[dict[str, Any]]) -> str:
    rule, steps = (evaluate(name, episodes=EPISODES, scenario=learner.scenario) for name in RULES)
    counted = steps.slots.counted.reshape(EPISODES, -1)

    def by_episode(values: Any) -> Any:
        return (np.reshape(values, counted.shape) * counted).sum(axis=1)

    bounds = by_episode(steps.slots.bound)
    rewards = np.array([by_episode(one["rewards"]) for one in runs])
    shares = 100 * rewards.sum(axis=1) / bounds.sum()
    low, high = ratio_interval(rewards.mean(axis=0) - by_episode(steps.slots.reward), bounds)
    cells = (
        learner.name,
        f"`{learner.scenario}`",
        f"{learner.minutes:g}" if learner.algorithm else "",
        f"{np.mean([one['history'][-1][0] for one in runs]) / 1e3:,.0f}k",
        f"{shares.mean():.2f} ({shares.min():.2f} to {shares.max():.2f})",
        f"{100 * rule.share:.2f}",
        f"{100 * steps.share:.2f}",
        f"{shares.mean() - 100 * steps.share:+.2f} ({100 * low:+.2f} to {100 * high:+.2f})",
    )
    return f"| {' | '.join(cells)} |".replace("-", "−")


def picture(results: dict[Learner, list[dict[str, Any]]]) -> Figure:
    figure = Figure(figsize=(10, 10), layout="constrained")
    validation: dict[str, Any] = {"stream": "train", "seed": derive_seed(0, "validation")}
    rules = {
        name: evaluate(name, episodes=VALIDATION_EPISODES, **validation).share for name in RULES
    }
    titles = "In price rounds, on edge", "One step a slot, with repair, on edge"
    for axes, on_slots, title in zip(figure.subplots(2, 1), (False, True), titles, strict=True):
        methods = {
            learner.name: [one["history"] for one in runs]
            for learner, runs in results.items()
            if learner.scenario == "edge" and (learner.action_mode is not None) == on_slots
        }
        shown = {RULES[0]: rules[RULES[0]]} if on_slots else rules
        draw_learning(axes, methods, shown, "the proven optimum", legend_below=True)
        axes.set_title(title, fontsize="medium")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/from-scratch"))
    parser.add_argument("--minutes", type=float, help="of training, in place of each learner's own")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--picture", type=Path, help="by default curves.png in --out")
    arguments = parser.parse_args()
    learners = [one._replace(minutes=arguments.minutes or one.minutes) for one in LEARNERS]
    jobs = {
        learner: [
            (arguments.out, learner, seed, 60 * learner.minutes) for seed in range(arguments.seeds)
        ]
        for learner in learners
    }
    for name in RULES:  # so that no run spends its time on compiling
        evaluate(name, episodes=VALIDATION_EPISODES)
    on_all_cores(run, [job for own in jobs.values() for job in own if not path_of(*job).exists()])
    results = {
        learner: [json.loads(path_of(*job).read_bytes()) for job in own]
        for learner, own in jobs.items()
    }
    header = "Learner", "Scenario", "Minutes", "Env steps", "Share: mean (range of seeds)"
    print(f"| {' | '.join(header)} | `{RULES[0]}` | `{RULES[1]}` | Lead over `{RULES[1]}` |")
    print("|---" * 8 + "|")
    print(*(table_row(learner, runs) for learner, runs in results.items()), sep="\n")
    picture(results).savefig(arguments.picture or arguments.out / "curves.png", dpi=110)


if __name__ == "__main__":
    main()
