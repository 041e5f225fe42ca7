"""The oracle's rows of `swipt-gym bench`. Each is a ratio to a peer that is timed beside it."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from swipt_experiments.bench.highs import solve_highs
from swipt_experiments.bench.slsqp import solve_slsqp
from swipt_experiments.bench.timing import (
    Timing,
    costs,
    faster,
    interleaved,
    microseconds,
    time_each,
)
from swipt_gym import (
    Problem,
    Scenario,
    solve,
    solve_batch,
    solve_episode,
    solve_hedged,
    solve_many,
    solve_subgradient,
)
from swipt_gym.internal import (
    TASKS,
    TOLERANCE,
    Floats,
    arguments_of,
    core_of,
    n_cores,
    possible_problems,
)


def feasible_sample(scenario: Scenario, count: int, seed: int) -> list[Any]:
    """At least one slot, as callers ask for a fraction of the user's number."""
    count = max(count, 1)
    problems = scenario.sample(count + count // 4 + 10, seed=seed)
    solutions = solve_many(problems, max_nodes=0)
    return [p for p, best in zip(problems, solutions, strict=True) if not best.infeasibility][
        :count
    ]


def agreement_row(name: str, leads: Floats, tolerance: float = TOLERANCE) -> dict[str, Any]:
    """`leads` are the peer's, relative. The keys name SLSQP, which was the first peer."""
    better, worse = int(np.sum(leads > tolerance)), int(np.sum(leads < -tolerance))
    return {"scenario": name, "compared": len(leads), "slsqp_better": better, "slsqp_worse": worse}


def batch_arguments(problems: list[Problem]) -> dict[str, Any]:
    """Those of `solve_batch`, for slots of one scenario."""
    names = "ir_gains", "er_gains"
    gains = {name: np.array([getattr(one, name) for one in problems]) for name in names}
    return arguments_of(problems[0]) | gains


def oracle_rows(name: str, slots: int, seed: int) -> tuple[list[Timing], dict[str, Any]]:
    """The timings on one preset, and how the two solvers' rates compare."""
    problems = feasible_sample(Scenario.preset(name), slots, seed)
    few = problems[: max(slots // 10, 1)]
    times, solutions = time_each(solve, problems)
    with threadpool_limits(1):
        peer_times, peer_results = time_each(solve_slsqp, few)
    arguments = batch_arguments(problems)
    median, peer_median = float(np.median(times)), float(np.median(peer_times))
    subgradient = float(np.median(time_each(solve_subgradient, few)[0]))
    batches = (partial(solve_batch, **arguments, threads=threads) for threads in (1, None))
    one, every = np.divide(interleaved(*batches), len(problems))
    leads = np.array(
        [
            (peer.rate - best.rate) / max(best.upper_bound, 1)
            for best, peer in zip(solutions, peer_results, strict=False)
            if peer.keeps_constraints and best.status == "optimal"
        ]
    )
    rows = [
        faster(f"solve, {name}, median", median, "SLSQP", peer_median),
        costs(
            f"solve, {name}, 99th percentile", float(np.percentile(times, 99)), "its median", median
        ),
        faster(f"solve_subgradient, {name}, median", subgradient, "SLSQP", peer_median),
        faster(f"solve_batch, {name}, mean", one, "SLSQP", float(np.mean(peer_times))),
        faster(f"solve_batch, {name}, {n_cores()} cores", every, "one thread", one),
    ]
    return rows, agreement_row(name, leads)


def _peak_kibibytes(problem: Problem) -> float:
    """numba allocates through Python's raw allocator, so tracemalloc sees the kernels too."""
    tracemalloc.start()
    solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1024


def ten_times_as_wide(base: Scenario) -> Scenario:
    """With the same power and demand per subcarrier."""
    return base.replace(
        n_subcarriers=10 * base.n_subcarriers,
        total_power_dbm=base.total_power_dbm + 10,
        demand_uw=10 * np.asarray(base.demand_uw),
    )


def scaling_rows(name: str, slots: int, seed: int) -> Iterator[Timing]:
    base = Scenario.preset(name)
    larger = ten_times_as_wide(base)
    small, large = (feasible_sample(scenario, slots // 4, seed) for scenario in (base, larger))
    what, peer = f"solve, {name}, N = {larger.n_subcarriers}", f"N = {base.n_subcarriers}"
    times = time_each(solve, large)[0], time_each(solve, small)[0]
    for label, statistic in (("median", np.median), ("mean", np.mean)):
        yield costs(
            f"{what}, {label}", float(statistic(times[0])), peer, float(statistic(times[1]))
        )
    memory = [float(np.median([_peak_kibibytes(p) for p in part[:50]])) for part in (large, small)]
    yield costs(f"{what}, peak memory", memory[0], peer, memory[1], "KiB")


def episode_row(episodes: int, seed: int) -> Timing:
    """`solve_episode`, its plan included, on the battery env's default episodes."""
    env = gym.make("SecureSwiptBattery-v0")
    times = []
    for episode in range(episodes + 1):  # the first loads the kernels
        env.reset(seed=None if episode else seed)
        problems = core_of(env).episode(0).problems()
        one_by_one = time_each(partial(solve, objective="reward"), problems)[0]
        times.append((microseconds(solve_episode, problems)[0], sum(one_by_one)))
    whole, slots = np.mean(times[1:], axis=0) / 1e3
    return costs("solve_episode, mean", whole, "its slots one by one", slots, "ms")


def _timed_plans(env: Any, slots: int, seed: int) -> Iterator[tuple[list[Problem], float, float]]:
    """For each slot: 256 draws of its channels, the hedged plan's time, and its reward."""
    core = core_of(env)
    for episode in range(slots + 1):
        env.reset(seed=None if episode else seed)
        draws = possible_problems(core, 0, 256)
        time, plan = microseconds(partial(solve_hedged, draws, coding=core.task.csi.coding))
        if episode:  # the first loads the kernels
            yield draws, time, plan.reward


def hedged_scaling_row(task: str, slots: int, seed: int) -> Timing:
    small = gym.make(TASKS[task].env_id, stream="test")
    wide = ten_times_as_wide(core_of(small).options.scenario)
    large = gym.make(TASKS[task].env_id, stream="test", scenario=wide)
    own, peer = (
        float(np.mean([time for _, time, _ in _timed_plans(env, slots, seed)])) / 1e3
        for env in (large, small)
    )
    what = f"solve_hedged, {task}, N = {wide.n_subcarriers}, mean"
    return costs(what, own, f"N = {wide.n_subcarriers // 10}", peer, "ms")


def hedged_rows(task: str, slots: int, seed: int) -> tuple[Timing, dict[str, Any]]:
    """`solve_hedged` on a task's default env, and how its reward compares with the peer's."""
    env, figures = gym.make(TASKS[task].env_id, stream="test"), []
    for draws, own, own_reward in _timed_plans(env, slots, seed):
        with threadpool_limits(1):
            peer, reward = microseconds(solve_highs, draws, core_of(env).task.csi.coding)
        figures.append((own / 1e3, peer / 1e3, (reward - own_reward) / max(abs(own_reward), 1)))
    own, peer, leads = np.transpose(figures)
    timing = faster(f"solve_hedged, {task}, mean", own.mean(), "HiGHS", peer.mean())
    return timing._replace(unit="ms"), agreement_row(f"hedged, {task}", leads)


def exactness(
    name: str, scenario: Scenario, tolerance: float, slots: int, seed: int
) -> dict[str, Any]:
    solutions = solve_many(feasible_sample(scenario, slots, seed), tolerance=tolerance)
    nodes = [best.nodes for best in solutions]
    return {
        "scenario": name,
        "tolerance": tolerance,
        "slots": len(solutions),
        "optimal": sum(best.status == "optimal" for best in solutions),
        "worst_gap": max(best.gap for best in solutions),
        "median_nodes": float(np.median(nodes)),
        "most_nodes": max(nodes),
    }
