"""`fitted-prices`, the battery agent and a retuned `level-prices`, on the suite's scenarios.

The leads are paired. It takes about half an hour.
"""

import argparse
import dataclasses
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from imperfect import with_interval
from tables import markdown_table
from tuning import episode_rewards, tuned_rule

import swipt_agents
from swipt_gym import Evaluation, Scenario
from swipt_gym.internal import TASKS, Evaluator, files, suite_of

TUNING = {"episodes": 24, "trials": 10}
_POLICIES = "`fitted-prices`", "`battery`", "`oracle`"
_RETUNED = "Lead over retuned `level-prices`"
TABLES = {
    "Causal share (%)": _POLICIES,
    "`fitted-prices`, in reward per slot": ("Reward", "Lead over `battery`", _RETUNED),
    "`battery`, in reward per slot": ("Gain from its memory", _RETUNED, "Lead over `oracle`"),
    "Share of the bound with foresight (%)": ("`clairvoyant`", *_POLICIES),
}


def rule_for(name: str, scenario: Scenario, folder: Path) -> Any:
    """Tuning takes a minute or two, so its result is kept."""
    path, shipped = folder / f"{name}.json", TASKS["battery"].rules["level-prices"]
    if not path.exists():
        tuned = tuned_rule("level-prices", {"scenario": scenario}, **TUNING)
        files.write_bytes(path, files.json_text(vars(tuned)).encode())
    return dataclasses.replace(shipped, **json.loads(path.read_text()))


def causal_share(result: Evaluation) -> str:
    low, high = result.causal_share_interval
    return f"{100 * result.causal_share:.2f} ({100 * low:.2f} to {100 * high:.2f})"


def mean_rewards(result: Evaluation, episodes: int) -> Any:
    return result.slots.reward.reshape(episodes, -1).mean(axis=1)


def without_memory(name: str) -> Any:
    """The agent as it plays when it is given no state: its memory then corrects no price."""
    agent = swipt_agents.load(name)
    for key, weight in agent.model.policy.state_dict().items():
        if "history_head.correction" in key:
            weight.zero_()
    return agent


def lead(own: Any, rival: Any) -> str:
    return with_interval(own - rival, np.ones(len(own)))


def measure(name: str, scenario: Scenario, agent: Any, arguments: Any) -> list[list[str]]:
    """The scenario's row in each of the `TABLES`."""
    slots: dict[str, Any] = {"scenario": scenario, "stream": "test"}
    episodes, options = arguments.episodes, slots | {"task": "battery"}
    evaluator = Evaluator(episodes, seed=0, causal=True, advises=False)
    policies = "fitted-prices", agent, "oracle"
    results = [evaluator.score(one, options) for one in policies]
    plan = evaluator.score("clairvoyant", options)
    forgetful = mean_rewards(evaluator.score(without_memory(arguments.agent), options), episodes)
    fitted, learnt, oracle = (mean_rewards(result, episodes) for result in results)
    rule = rule_for(name, scenario, arguments.rules)
    retuned = episode_rewards(rule, "battery", slots, episodes, seed=0)
    return [
        [causal_share(result) for result in results],
        [f"{fitted.mean():.2f}", *(lead(fitted, rival) for rival in (learnt, retuned))],
        [lead(learnt, rival) for rival in (forgetful, retuned, oracle)],
        [f"{100 * result.foresight_share:.2f}" for result in (plan, *results)],
    ]


def main() -> None:
    scenarios = suite_of("battery")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=50)
    parser.add_argument("--agent", default="battery")
    parser.add_argument("--scenarios", nargs="+", choices=scenarios, default=list(scenarios))
    parser.add_argument("--rules", type=Path, default="runs/rules", help="keeps the tuned rules")
    arguments = parser.parse_args()
    agent, rows = swipt_agents.load(arguments.agent), {}
    for name in arguments.scenarios:
        rows[name] = measure(name, scenarios[name], agent, arguments)
        print(f"{name} is done.", file=sys.stderr)
    for number, (title, header) in enumerate(TABLES.items()):
        cells = [[name, *own[number]] for name, own in rows.items()]
        print(f"**{title}**\n\n{markdown_table(('Scenario', *header), cells)}\n")


if __name__ == "__main__":
    main()
