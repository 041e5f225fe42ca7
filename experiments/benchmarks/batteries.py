"""The battery agent against `level-prices`, tuned anew for each scenario of the suite."""

import argparse
from typing import Any

import numpy as np
from tuning import episode_rewards, tuned_rule

import swipt_agents
from swipt_gym import evaluate
from swipt_gym.internal import ratio_interval, suite_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=40)
    parser.add_argument("--agent", default="battery")
    arguments = parser.parse_args()
    print("| Scenario | Tuned `level-prices` | Agent | Its lead |")
    for name, scenario in suite_of("battery").items():
        options: dict[str, Any] = {"scenario": scenario}
        rule = tuned_rule("level-prices", options, episodes=16, trials=6)
        ruled = episode_rewards(
            rule, "battery", options | {"stream": "test"}, arguments.episodes, 0
        )
        found = evaluate(swipt_agents.load(arguments.agent), episodes=arguments.episodes, **options)
        leads = found.slots.reward.reshape(arguments.episodes, -1).mean(axis=1) - ruled
        low, high = ratio_interval(leads, np.ones(len(leads)))
        print(
            f"| {name} | {ruled.mean():.2f} | {found.reward:.2f} | {leads.mean():.2f} ({low:.2f} "
            f"to {high:.2f}) |",
            flush=True,
        )


if __name__ == "__main__":
    main()
