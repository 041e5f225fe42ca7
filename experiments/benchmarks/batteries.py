"""`fitted-prices`, the battery agent and a retuned `level-prices`, on the suite's scenarios."""

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np
from imperfect import with_interval
from tuning import episode_rewards, tuned_rule

import swipt_agents
from swipt_gym import Evaluation, Scenario
from swipt_gym.internal import TASKS, Evaluator, files, suite_of

TUNING = {"episodes": 24, "trials": 10}


def rule_for(name: str, scenario: Scenario, folder: Path) -> Any:
    """Tuning takes a minute or two, so its result is kept."""
    path, shipped = folder / f"{name}.json", TASKS["battery"].baselines["level-prices"]
    if not path.exists():
        tuned = tuned_rule("level-prices", {"scenario": scenario}, **TUNING)
        files.write_bytes(path, files.json_text(vars(tuned)).encode())
    return dataclasses.replace(shipped, **json.loads(path.read_text()))  # type: ignore[type-var]


def causal_share(result: Evaluation) -> str:
    low, high = result.causal_share_interval
    return f"{100 * result.causal_share:.2f} ({100 * low:.2f} to {100 * high:.2f})"


def main() -> None:
    scenarios = suite_of("battery")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=50)
    parser.add_argument("--agent", default="battery")
    parser.add_argument("--scenarios", nargs="+", choices=scenarios, default=list(scenarios))
    parser.add_argument("--rules", type=Path, default="runs/rules", help="keeps the tuned rules")
    arguments = parser.parse_args()
    agent, episodes = swipt_agents.load(arguments.agent), arguments.episodes
    print(
        "| Scenario | Reward of `fitted-prices` | Its plain share | Its causal share "
        "| The agent's causal share | Lead over the agent | Lead over retuned `level-prices` |"
    )
    for name in arguments.scenarios:
        options: dict[str, Any] = {"scenario": scenarios[name], "stream": "test"}
        evaluator = Evaluator(episodes, seed=0, causal=True, advises=False)
        fitted, learnt = (evaluator.score(one, options) for one in ("fitted-prices", agent))
        rule = rule_for(name, scenarios[name], arguments.rules)
        own, agents = (r.slots.reward.reshape(episodes, -1).mean(axis=1) for r in (fitted, learnt))
        rivals = agents, episode_rewards(rule, "battery", options, episodes, seed=0)
        cells = [
            name,
            f"{fitted.reward:.2f}",
            f"{100 * fitted.share:.2f}",
            *map(causal_share, (fitted, learnt)),
            *(with_interval(own - rival, np.ones(episodes), digits=3) for rival in rivals),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
