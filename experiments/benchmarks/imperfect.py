"""The shipped agent of a task with imperfect channels, against the baselines and the causal
bound."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import swipt_agents
from swipt_gym.internal import Evaluator, ratio_interval

CORRELATIONS = {"delayed": (0.7, 0.8, 0.9, 0.95, 0.99), "outage": (0.9, 0.95, 0.99)}
RULES = {
    "delayed": ("oracle", "expected-channels", "expected-soft", "capped-peak"),
    "outage": ("oracle", "expected-soft", "back-off", "capped-back-off"),
}
BATCH = 256


def with_interval(numerators: Any, denominators: Any, scale: float = 1.0, digits: int = 2) -> str:
    figures = np.array(
        [numerators.sum() / denominators.sum(), *ratio_interval(numerators, denominators)]
    )
    return "{} ({} to {})".format(*(f"{scale * figure:.{digits}f}" for figure in figures))


def batch_time_s(agent: Any) -> float:
    """For a slot in a batch, on one core."""
    envs = swipt_agents.SwiptVecEnv(BATCH, **agent.env_options)
    observations, start = envs.reset(), time.process_time()
    for _ in range(5):
        agent.predict(observations, deterministic=True)
    return (time.process_time() - start) / (5 * BATCH)


def print_times(seed: int) -> None:
    print("| Task | `hedged` | The agent, one slot | The agent, a slot in a batch |")
    print("|---" * 4 + "|")
    for task in CORRELATIONS:
        agent, options = swipt_agents.load(task), {"task": task, "episode_length": 1}
        hedged, alone = (
            Evaluator(50, seed, causal=False).score(policy, options).decision_time_s
            for policy in ("hedged", agent)
        )
        own = (
            f"{1e3 * seconds:.2g} ms, {hedged / seconds:.0f}× as fast"
            for seconds in (alone, batch_time_s(agent))
        )
        print(f"| {task} | {1e3 * hedged:.0f} ms | {' | '.join(own)} |")


def measure(task: str, correlation: float, arguments: Any) -> dict[str, float]:
    episodes, options = arguments.episodes, {"task": task, "fading_correlation": correlation}
    options["episode_length"] = arguments.length
    evaluator, agent = Evaluator(episodes, arguments.seed, causal=True), swipt_agents.load(task)
    policies: dict[str, Any] = {"agent": agent, **{name: name for name in ("hedged", *RULES[task])}}
    results = {name: evaluator.score(policy, options) for name, policy in policies.items()}
    means = {
        name: r.slots.expected_reward.reshape(episodes, -1).mean(axis=1)
        for name, r in results.items()
    }
    slots, ones = results["agent"].slots, np.ones(episodes)
    bound, rule = (
        slots.causal_bound.reshape(episodes, -1).mean(axis=1),
        max(RULES[task], key=lambda n: means[n].sum()),
    )
    cells = (
        f"{task}, {correlation}",
        f"{bound.mean():.2f}",
        with_interval(bound - means["hedged"], ones),
        with_interval(means["agent"], means["hedged"], 100),
        f"`{rule}`: {with_interval(means['hedged'] - means[rule], ones)}",
        with_interval(means["agent"] - means[rule], ones),
    )
    print("|", " | ".join(cells), "|", flush=True)
    curves = {"clairvoyant": slots.bound, "causal bound": bound, "best rule": means[rule]}
    return {
        name: float(values.mean())
        for name, values in (curves | means).items()
        if name not in RULES[task]
    }


def draw(found: dict[str, list[dict[str, float]]], path: Path) -> None:
    figure = Figure(figsize=(10, 6), layout="constrained")
    for (above, below), (task, points) in zip(
        figure.subplots(2, 2, sharex="col").T, found.items(), strict=True
    ):
        for name, style in zip(points[0], ("k:", "k-", "C2^-", "C0o-", "C1s--"), strict=True):
            values = np.array([point[name] for point in points])
            above.plot(CORRELATIONS[task], values, style, label=name, markersize=4)
            if name != "clairvoyant":
                shares = 100 * values / [point["causal bound"] for point in points]
                below.plot(CORRELATIONS[task], shares, style, markersize=4)
        above.set(title=f"The {task} task", ylabel="Expected reward per slot")
        below.set(xlabel="fading_correlation", ylabel="Causal share (%)")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        frameon=False,
    )
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    # The defaults are the suite's, so the rows of the default envs agree with its `edge`.
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--length", type=int, default=2, help="slots in an episode")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--picture", type=Path, help="where to save the plot")
    parser.add_argument("--times", action="store_true", help="only time the decisions")
    arguments = parser.parse_args()
    if arguments.times:
        print_times(arguments.seed)
        return
    print(
        "| Task, correlation | Causal bound | Bound less `hedged` | Agent over `hedged`, % "
        "| `hedged` less the best rule | Agent less that rule |\n" + "|---" * 6 + "|"
    )
    found = {
        task: [measure(task, one, arguments) for one in own] for task, own in CORRELATIONS.items()
    }
    if arguments.picture:
        draw(found, arguments.picture)


if __name__ == "__main__":
    main()
