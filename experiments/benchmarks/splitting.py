"""The oracles for splitting receivers and for the efficiency: what they prove, and how fast."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from swipt_gym import Scenario, Solution, SplitProblem, solve, solve_many, verify

COUNTS, GROWTH = (2, 8), 10
SEED, WITHIN, MOST_GENERATIONS = 2027, 1e-3, 100


def feasible_slots(scenario: Scenario, count: int) -> list[Any]:
    drawn = scenario.sample(3 * count + 10, seed=SEED)
    harvesting = [one.at(1.0) if isinstance(one, SplitProblem) else one for one in drawn]
    tried = zip(drawn, solve_many(harvesting, max_nodes=0), strict=True)
    return [one for one, best in tried if not best.infeasibility][:count]


def timed(work: Callable[[Any], Any], problems: list[Any]) -> tuple[list[Any], Any]:
    """The results, and the CPU seconds of each."""
    results, ends = [], [time.process_time()]
    for problem in problems:
        results.append(work(problem))
        ends.append(time.process_time())
    return results, np.diff(ends)


def row(name: str, solutions: list[Solution], times: Any) -> None:
    proven = sum(one.status == "optimal" for one in solutions)
    cells = (f"{1e3 * figure(times):,.2f}" for figure in (np.median, np.mean))
    print(f"| {name} | {proven:,} of {len(solutions):,} | {' | '.join(cells)} |", flush=True)


def evolved(slot: tuple[SplitProblem, Solution]) -> float:
    """The peer's reward, once it is within the tolerance of the oracle's, or it gives up."""
    problem, best = slot

    def is_near(intermediate_result: Any) -> bool:
        return bool(-intermediate_result.fun >= (1 - WITHIN) * best.reward)

    found = differential_evolution(
        lambda split: -solve(problem.at(split), objective="reward").reward,
        [(0, 1)] * problem.n_receivers,
        **{"maxiter": MOST_GENERATIONS, "tol": 0, "polish": False, "seed": 0, "callback": is_near},
    )
    return float(-found.fun)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=1000)
    count, near = parser.parse_args().slots, Scenario.preset("near")
    few, by_reward = max(count // 40, 1), partial(solve, objective="reward")
    problems = feasible_slots(near, count)
    solve(problems[0])  # loads the kernels
    print("| Feasible slots | Proven | Median (ms) | Mean (ms) |\n|---|---|---|---|")
    solutions, times = timed(by_reward, problems)
    row("`near`", solutions, times)
    for receivers in COUNTS:
        others = feasible_slots(near.replace(n_irs=receivers), few if receivers < 8 else few // 5)
        row(f"with {receivers} receivers", *timed(by_reward, others))
    wide = near.replace(
        n_subcarriers=GROWTH * near.n_subcarriers,
        total_power_dbm=near.total_power_dbm + 10 * np.log10(GROWTH),
        demand_uw=GROWTH * np.mean(near.demand_uw),
        penalty=GROWTH * np.mean(near.penalty),
    )
    row(f"with {GROWTH} times the subcarriers", *timed(by_reward, feasible_slots(wide, few)))
    edge = feasible_slots(Scenario(), 10 * count)
    row("`edge`, the reward", *timed(by_reward, edge))
    row("`edge`, the efficiency", *timed(partial(solve, objective="efficiency"), edge))

    slots = list(zip(problems[:few], solutions, strict=False))
    rewards, peer_times = timed(evolved, slots)
    leads = [reward / best.reward - 1 for reward, (_, best) in zip(rewards, slots, strict=True)]
    for problem, reward in zip(problems, rewards, strict=False):
        certificate = by_reward(problem, certificate=True).certificate
        assert certificate is not None
        assert reward <= verify(problem, certificate)
    ratios = (figure(peer_times) / figure(times[:few]) for figure in (np.median, np.mean))
    print(
        "\nOn {} slots of `near`, differential evolution took {:.1f} times as long at the median, "
        "and {:.1f} times in the mean. Its largest lead was {:+.1e}.".format(
            few, *ratios, max(leads)
        )
    )


if __name__ == "__main__":
    main()
