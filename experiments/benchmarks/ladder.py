"""For each env, every rung from an untrained agent to the bound, all on the same test episodes.

Each training run gets one core, and the runs share all cores. On two it takes over an hour.
Finished runs and tables are kept in `--out`, so a rerun does only what is missing.
"""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from timed_runs import learn_for, on_all_cores

from swipt_agents import Agent, SwiptVecEnv, load, make_model
from swipt_agents.internal import MANIFEST, derive_seed, draw_learning
from swipt_experiments.comparison.paired import difference, share_terms
from swipt_gym import Evaluation
from swipt_gym.internal import CAUSAL_BOUND, Evaluator, env_id_for, files, mix_named

N_ENVS, N_SNAPSHOTS = 128, 4
DEFAULTS, DEFAULT_STEPS = "ppo-defaults", 100_000
NAMES = {DEFAULTS: "PPO with SB3's defaults", "ppo": "PPO", "sac": "SAC", "td3": "TD3"}
RULE = "tuned-rule"


class Ladder(NamedTuple):
    task: str
    way: dict[str, Any]
    minutes: dict[str, float]  # of one core, for each learner
    episodes: int
    rule: str  # the best that needs no tuning
    planner: str
    agent: str | None = None  # the shipped one
    scored_on: dict[str, Any] = {}  # noqa: RUF012

    @property
    def options(self) -> dict[str, Any]:
        return {"task": self.task, **self.way}


def _minutes(ppo: float, off_policy: float) -> dict[str, float]:
    return {"ppo": ppo, "sac": off_policy, "td3": off_policy}


_STEERED, _ROUNDS, _SHORT = {"steering": True}, {"rounds": 4}, {"episode_length": 2}
LADDERS = {
    one.task: one
    for one in (
        Ladder(
            "delayed+battery",
            _STEERED,
            {DEFAULTS: 0} | _minutes(5, 1),
            100,
            "expected-channels+level-prices",
            "fitted-prices",
        ),
        Ladder(
            "battery", _STEERED, _minutes(2, 0.5), 50, "level-prices", "fitted-prices", "battery"
        ),
        Ladder(
            "fair", _STEERED, _minutes(0.5, 0.5), 100, "proportional-fair", "clairvoyant", "general"
        ),
        Ladder(
            "delayed", _STEERED, _minutes(3, 0.5), 500, "capped-peak", "hedged", "delayed", _SHORT
        ),
        Ladder(
            "outage", _STEERED, _minutes(1, 0.5), 500, "capped-back-off", "hedged", "outage", _SHORT
        ),
        Ladder("split", _STEERED, {"ppo": 2}, 250, "common-split", "alternating", None, _SHORT),
        Ladder("base", _ROUNDS, _minutes(0.5, 0.5), 100, "price-steps", "oracle", "general"),
        Ladder("beams", _ROUNDS, _minutes(1, 0.5), 500, "price-steps", "oracle", "beams", _SHORT),
    )
}


class Run(NamedTuple):
    out: Path
    ladder: Ladder
    learner: str
    seed: int

    def folder(self, snapshot: int = N_SNAPSHOTS) -> Path:
        minutes = self.ladder.minutes[self.learner]
        return self.out / self.ladder.task / f"{self.learner}-{minutes:g}-{self.seed}-{snapshot}"


def train(run: Run) -> None:
    """The last model is scored, so nothing is picked by its score."""
    options, seed = run.ladder.options, derive_seed(run.seed, "ladder")
    if run.learner == DEFAULTS:
        model = PPO("MlpPolicy", gym.make(env_id_for(options)), seed=seed)
    else:
        model = make_model(run.learner, SwiptVecEnv(N_ENVS, **options), seed=seed)
    for snapshot in range(N_SNAPSHOTS + 1):
        if snapshot and run.learner == DEFAULTS:
            steps = DEFAULT_STEPS * snapshot // N_SNAPSHOTS - model.num_timesteps
            model.learn(steps, reset_num_timesteps=False)
        elif snapshot:
            learn_for(model, 60 * run.ladder.minutes[run.learner] / N_SNAPSHOTS)
        agent = Agent(model, training={"steps": model.num_timesteps})
        agent.save(run.folder(snapshot), overwrite=True)


def _scored_means(result: Evaluation, ladder: Ladder) -> tuple[float, float]:
    """The reward and the bound whose ratio is the share."""
    count = result.slots.size if result.bound_name == CAUSAL_BOUND else result.slots.counted.sum()
    rewards, bounds = share_terms(result, ladder.episodes)
    return rewards.sum() / count, bounds.sum() / count


class Scores:
    """Of one env. All policies share its bounds."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder, self._known = ladder, dict[Any, Evaluation]()
        self._evaluator = Evaluator(ladder.episodes, seed=0, advises=False)

    def of(self, policy: str | Path, is_shipped: bool = False) -> Evaluation:
        if policy not in self._known:
            options = {"task": self._ladder.task, **self._ladder.scored_on}
            played = load(policy, **options) if is_shipped or isinstance(policy, Path) else policy
            self._known[policy] = self._evaluator.score(played, options)
        return self._known[policy]

    def row(self, name: str, results: list[Evaluation]) -> str:
        """Several results are one learner's seeds. The lead's interval is over the episodes."""
        shares, slots = [100 * one.share for one in results], results[0].slots.copy()
        for field in {"reward", "expected_reward"} & {*slots.dtype.names}:
            slots[field] = np.mean([one.slots[field] for one in results], axis=0)
        figures = ("share", "reward", "expected_reward", "demands_met_fraction", "decision_time_s")
        means: dict[str, Any] = {
            one: np.mean([getattr(result, one) for result in results]) for one in figures
        }
        mean = dataclasses.replace(results[0], **means, slots=slots)
        lead = difference(mean, self.of(RULE), self._ladder.episodes)
        low, high = np.multiply(100, lead["share_interval"])
        cells = (
            f"{100 * mean.share:.2f}"
            + f" ({min(shares):.2f} to {max(shares):.2f})" * (len(shares) > 1),
            f"{100 * lead['share']:+.2f} ({low:+.2f} to {high:+.2f})" * (name != f"`{RULE}`"),
            f"{np.mean([_scored_means(one, self._ladder)[0] for one in results]):.2f}",
            f"{mean.demands_met_fraction:.1%}",
            f"{1e3 * mean.decision_time_s:.2f}",
        )
        return f"| {name} | {' | '.join(cells).replace('-', '−')} |"


def table_lines(ladder: Ladder, runs: dict[str, list[Run]], scores: Scores) -> Iterator[str]:
    rule = scores.of(RULE)
    bound, is_causal = _scored_means(rule, ladder)[1], rule.bound_name == CAUSAL_BOUND
    reward = "Expected reward" if is_causal else f"Reward ({mix_named(ladder.task).labels.counted})"
    way = "Steering" if ladder.way == _STEERED else "Price rounds"
    yield f"## {way} on `{ladder.task}`\n"
    yield f"Shares are of {rule.bound_name}: {bound:.2f} a slot, over {ladder.episodes} episodes.\n"
    headings = "Policy", "Share (range of seeds)", f"Lead over `{RULE}`", reward, "Demands met"
    yield f"| {' | '.join(headings)} | Decision (ms) |"
    yield "|---" * 6 + "|"
    yield scores.row(
        "an untrained PPO",
        [scores.of(run.folder(0)) for run in runs[min(runs, key=list(NAMES).index)]],
    )
    yield scores.row("`oracle`, the paper's method", [scores.of("oracle")])
    for name in (ladder.rule, RULE):
        yield scores.row(f"`{name}`", [scores.of(name)])
    for learner, own in runs.items():
        steps = np.mean([load(run.folder()).training["steps"] for run in own])
        effort = (
            f"{ladder.minutes[learner]:g} min, " * (learner != DEFAULTS)
            + f"{steps / 1e3:,.0f}k steps"
        )
        yield scores.row(f"{NAMES[learner]}, {effort}", [scores.of(run.folder()) for run in own])
    if ladder.agent:
        yield scores.row(f"the shipped agent `{ladder.agent}`", [scores.of(ladder.agent, True)])
    if ladder.planner != "oracle":
        yield scores.row(f"the planner `{ladder.planner}`", [scores.of(ladder.planner)])


def picture(ladder: Ladder, runs: dict[str, list[Run]], scores: Scores) -> Figure:
    def curve(run: Run) -> list[tuple[int, float]]:
        folders = map(run.folder, range(N_SNAPSHOTS + 1))
        return [(load(one).training["steps"], scores.of(one).share) for one in folders]

    figure = Figure(figsize=(9.6, 5.8), layout="constrained")
    axes, methods = (
        figure.subplots(),
        {NAMES[name]: list(map(curve, own)) for name, own in runs.items()},
    )
    rungs = {name: scores.of(name).share for name in ("oracle", RULE, ladder.planner)}
    draw_learning(axes, methods, rungs, scores.of(RULE).bound_name, legend_below=True)
    axes.set_ylabel("Share on test episodes (%)")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=LADDERS, default=list(LADDERS))
    parser.add_argument("--out", type=Path, default=Path("runs/ladder"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--picture", type=Path, help="of the first task's learning curves")
    arguments = parser.parse_args()

    for ladder in map(LADDERS.__getitem__, arguments.tasks):
        table = arguments.out / ladder.task / f"table-{arguments.seeds}.md"
        if not table.exists():
            runs = {
                learner: [
                    Run(arguments.out, ladder, learner, seed) for seed in range(arguments.seeds)
                ]
                for learner in ladder.minutes
            }
            missing = [
                run
                for own in runs.values()
                for run in own
                if not (run.folder() / MANIFEST).exists()
            ]
            SwiptVecEnv(1, **ladder.options).reset()  # so that no run spends its time on compiling
            on_all_cores(train, missing)
            scores = Scores(ladder)
            text = "\n".join(table_lines(ladder, runs, scores)) + "\n"
            if arguments.picture and ladder.task == arguments.tasks[0]:
                picture(ladder, runs, scores).savefig(arguments.picture, dpi=110)
            files.write_bytes(table, text.encode())
        print(table.read_text("utf-8"), flush=True)


if __name__ == "__main__":
    main()
