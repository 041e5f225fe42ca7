"""`general` where the budget is enough for only a few of the subcarriers."""

from typing import Any

import swipt_agents
from swipt_gym import Scenario, calibrate
from swipt_gym.internal import Evaluator

CELLS = ((64, 24), (64, 21), (64, 18), (64, 15), (256, 24), (256, 21))  # N, and the budget in dBm
EPISODES, CALIBRATION_SLOTS = 1000, 500
RULES = ("dual", "ignore-demands+closest")


def main() -> None:
    policies: list[Any] = [swipt_agents.load("general"), *RULES]
    print(f"**Share (%) on `edge` with a low budget, calibrated, in {EPISODES:,} slots**\n")
    print(f"| Subcarriers | Budget, dBm | `general` | `{'` | `'.join(RULES)}` |")
    print("|---" * (2 + len(policies)) + "|")
    for n_subcarriers, budget_dbm in CELLS:
        cell = Scenario(n_subcarriers=n_subcarriers, total_power_dbm=budget_dbm, episode_length=1)
        options = {"scenario": calibrate(cell, slots=CALIBRATION_SLOTS)}
        evaluator = Evaluator(EPISODES, seed=0, advises=False)
        shares = (
            "{:.2f} ({:.2f} to {:.2f})".format(*(100 * x for x in (r.share, *r.share_interval)))
            for r in (evaluator.score(policy, options) for policy in policies)
        )
        print(f"| {n_subcarriers} | {budget_dbm} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
