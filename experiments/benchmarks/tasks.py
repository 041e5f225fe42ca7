"""The shipped agents against the baselines, with batteries and with stale channels."""

import argparse
from typing import Any

import numpy as np

import swipt_agents
from swipt_gym.internal import Evaluator, ratio_interval

BASELINES = {
    "battery": ("oracle", "level-prices", "clairvoyant"),
    "delayed": ("oracle", "expected-channels", "expected-soft", "clairvoyant"),
}


def with_interval(numerators: Any, denominators: Any, digits: int = 2) -> str:
    figures = numerators.sum() / denominators.sum(), *ratio_interval(numerators, denominators)
    return "{:.{d}f} ({:.{d}f} to {:.{d}f})".format(*figures, d=digits)


def report(task: str, agent: str, episodes: int, seed: int) -> None:
    evaluator = Evaluator(episodes, seed)
    first = evaluator.score(swipt_agents.load(agent), {})
    results = {"agent": first} | {
        name: evaluator.score(name, {"task": task}) for name in BASELINES[task]
    }
    own, ones = first.slots.reward.reshape(episodes, -1).mean(axis=1), np.ones(episodes)
    print(f"{task}: the bound is {first.slots.bound.mean():.2f} a slot")
    print("| Policy | Reward | Share | Demands met | The agent's lead | Ratio | Decision |")
    for name, result in results.items():
        means = result.slots.reward.reshape(episodes, -1).mean(axis=1)
        cells = (
            name,
            with_interval(means, ones),
            "{:.2f} ({:.2f} to {:.2f})".format(
                *100 * np.append(result.share, result.share_interval)
            ),
            f"{result.demands_met_fraction:.1%}",
            with_interval(own - means, ones),
            with_interval(own, means, 3) if means.min() > 0 else "",
            f"{1e3 * result.decision_time_s:.1f} ms",
        )
        print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=BASELINES)
    parser.add_argument("--agent", help="a saved agent's folder, in place of the shipped one")
    parser.add_argument("--episodes", type=int, default=250)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    report(arguments.task, arguments.agent or arguments.task, arguments.episodes, arguments.seed)


if __name__ == "__main__":
    main()
