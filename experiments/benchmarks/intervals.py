"""How often the share's 95% interval covers the true share, for policies with skewed regrets."""

from typing import Any

import numpy as np

import swipt_agents
from swipt_gym import evaluate
from swipt_gym.internal import share_interval

POOL, TRIALS, SAMPLES = 4000, 2000, (10, 20, 50, 100, 250)


def coverages(policy: Any, scenario: str) -> list[float]:
    """Samples are drawn from a large pool of test episodes, whose share stands for the truth."""
    result = evaluate(policy, scenario=scenario, episodes=POOL)
    slots: Any = result.slots.reshape(POOL, -1)
    columns = slots.reward * slots.counted, slots.bound * slots.counted, slots.recorded_slot
    random, found = np.random.default_rng(0), []
    for episodes in SAMPLES:
        samples = random.integers(POOL, size=(TRIALS, episodes))
        intervals = (share_interval(*(column[rows] for column in columns)) for rows in samples)
        found.append(np.mean([low <= result.share <= high for low, high in intervals]))
    return [float(one) for one in found]


def main() -> None:
    general = swipt_agents.load("general")
    print("**The percent of the intervals that held the true share, by the number of episodes**\n")
    print(f"| Policy | Scenario | {' | '.join(map(str, SAMPLES))} |\n" + "|---" * 7 + "|")
    for name, scenario in (
        *(("general", preset) for preset in ("edge", "tight", "small")),
        *((rule, "edge") for rule in ("dual", "ignore-demands+closest")),
    ):
        found = coverages(general if name == "general" else name, scenario)
        print(f"| `{name}` | `{scenario}` | {' | '.join(f'{100 * x:.1f}' for x in found)} |")


if __name__ == "__main__":
    main()
