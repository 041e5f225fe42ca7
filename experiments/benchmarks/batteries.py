"""The battery agent against `level-prices`, tuned anew for each scenario of the suite."""

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np
from imperfect import with_interval
from tuning import episode_rewards, tuned_rule

import swipt_agents
from swipt_gym import Scenario, evaluate
from swipt_gym.internal import TASKS, files, suite_of

TUNING = {"episodes": 24, "trials": 10}


def rule_for(name: str, scenario: Scenario, folder: Path) -> Any:
    """Tuning takes a minute or two, so its result is kept."""
    path, shipped = folder / f"{name}.json", TASKS["battery"].baselines["level-prices"]
    if not path.exists():
        tuned = tuned_rule("level-prices", {"scenario": scenario}, **TUNING)
        files.write_bytes(path, files.json_text(vars(tuned)).encode())
    return dataclasses.replace(shipped, **json.loads(path.read_text()))  # type: ignore[type-var]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--agent", default="battery")
    parser.add_argument("--rules", type=Path, default="runs/rules", help="keeps the tuned rules")
    arguments = parser.parse_args()
    agent, episodes = swipt_agents.load(arguments.agent), arguments.episodes
    print("| Scenario | Retuned `level-prices` | `battery` | Its lead |")
    for name, scenario in suite_of("battery").items():
        options: dict[str, Any] = {"scenario": scenario, "stream": "test"}
        rule = rule_for(name, scenario, arguments.rules)
        ruled = episode_rewards(rule, "battery", options, episodes, seed=0)
        found = evaluate(agent, episodes=episodes, seed=0, **options)
        leads = found.slots.reward.reshape(episodes, -1).mean(axis=1) - ruled
        lead = with_interval(leads, np.ones(episodes), digits=3)
        print(f"| {name} | {ruled.mean():.2f} | {found.reward:.2f} | {lead} |", flush=True)


if __name__ == "__main__":
    main()
