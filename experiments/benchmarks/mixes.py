"""The bound with foresight on each mix with known channels and a state: its plan, and its cost."""

import argparse
import time

import gymnasium as gym
import numpy as np

from swipt_gym import solve_many
from swipt_gym.internal import bound_with_foresight, core_of

TASKS = ("battery", "fair", "battery+fair", "beams+battery", "beams+fair", "beams+battery+fair")
LENGTHS = (20, 200)


def bound_times(task: str, length: int, episodes: int) -> tuple[float, float]:
    """CPU seconds an episode: to solve its slots once, and to bound it. They take turns."""
    env, times = gym.make("SecureSwipt-v0", task=task, episode_length=length, stream="test"), []
    for seed in range(episodes):
        env.reset(seed=seed)
        core = core_of(env)
        problems, start = core.episode(0).problems(), time.process_time()
        solve_many(problems, objective="reward")
        middle = time.process_time()
        bound_with_foresight(core.task, core.episode(0))
        times.append((middle - start, time.process_time() - middle))
    once, bound = np.mean(times, axis=0)
    return once, bound


def plans_share(task: str, episodes: int) -> float:
    env, plans = gym.make("SecureSwipt-v0", task=task, stream="test"), []
    for seed in range(episodes):
        env.reset(seed=seed)
        plans.append(env.get_wrapper_attr("solve_episode")())
    return float(sum(one.rewards.sum() for one in plans) / sum(one.upper_bound for one in plans))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=10)
    episodes, (short, long) = parser.parse_args().episodes, LENGTHS
    print(f"| Task | The plan's share | The bound's time for {short} slots ", end="")
    print(f"| Over solving them once | {long} slots over {short} |\n|---|---|---|---|---|")
    for task in TASKS:
        share = plans_share(task, (episodes + 1) // 2)  # first, as it loads the kernels
        once, bound = bound_times(task, short, episodes)
        growth = bound_times(task, long, (episodes + 4) // 5)[1] / bound
        cells = f"{share:.1%}", f"{1e3 * bound:,.0f} ms", f"{bound / once:.1f}×", f"{growth:.1f}×"
        print(f"| {task} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
