"""The measurements of `swipt-gym bench --beams`: the oracle and the agent with several antennas."""

import warnings
from functools import partial
from statistics import fmean, median
from typing import Any

import gymnasium as gym
import numpy as np

from swipt_experiments.bench.ascent import best_rewards
from swipt_experiments.bench.measurements import agreement_row, feasible_sample, ten_times_as_wide
from swipt_experiments.bench.semidefinite import solve_semidefinite
from swipt_experiments.bench.tails import tail_row
from swipt_experiments.bench.timing import Timing, costs, faster, interleaved, time_each
from swipt_gym import Scenario, solve
from swipt_gym.internal import OPEN_TOLERANCE, core_of, read_options, suite_of

_SLOTS_PER_PEER_SLOT = 100
_BATCH = 64
_MOST_NODES = 400  # as in `evaluate`
CORNERS = {
    "beams, flat fading": {"n_taps": 1, "demand_uw": 120},
    "beams, a peak of 10 dBm": {"peak_power_dbm": 10, "demand_uw": 100},
}
_solve = partial(solve, objective="reward")


def _default() -> Scenario:
    return read_options(n_antennas=4).scenario


def exactness_cases(slots: int) -> list[tuple[str, Scenario, float, int]]:
    """The narrow slots keep the power per subcarrier, with demands that most of them can meet."""
    narrow = {
        f"beams, N = {size}": _default().replace(
            n_subcarriers=size,
            total_power_dbm=_default().total_power_dbm + 10 * np.log10(size / 64),
            demand_uw=fraction * np.mean(_default().demand_uw) * size / 64,
            penalty=np.mean(_default().penalty) * size / 64,
        )
        for size, fraction in ((1, 0.5), (8, 0.9))
    }
    eight = suite_of(read_options(n_antennas=8).task)["eight-antennas"]
    cases = {"beams": _default(), **narrow, "beams, 8 antennas": eight}
    return [(name, scenario, OPEN_TOLERANCE, slots) for name, scenario in cases.items()]


def oracle_rows(slots: int, seed: int) -> tuple[list[Timing], dict[str, Any]]:
    """The oracle and its peer take turns, so any noise of the machine hits both."""
    problems = feasible_sample(_default(), slots // _SLOTS_PER_PEER_SLOT, seed)
    times, peer_times, leads = [], [], []
    for problem in problems:
        (time,), (best,) = time_each(_solve, [problem])
        with warnings.catch_warnings(action="ignore"):  # CVXPY's, on its own speed and accuracy
            peer = solve_semidefinite(problem)
        times.append(time)
        peer_times.append(1e6 * peer.solver_time_s)
        leads.append((peer.reward - best.reward) / max(best.upper_bound, 1))
    usual, wide = (
        float(np.mean(time_each(_solve, one.sample(max(slots // 20, 1), seed=seed))[0]))
        for one in (_default(), ten_times_as_wide(_default()))
    )
    peer_name = "CVXPY's solver"
    rows = [
        faster("solve, beams, median", median(times), peer_name, median(peer_times)),
        faster("solve, beams, mean", fmean(times), peer_name, fmean(peer_times)),
        costs("solve, beams, N = 640, mean", wide, "N = 64", usual),
    ]
    return rows, agreement_row("beams", np.array(leads), OPEN_TOLERANCE)


def corner_rows(name: str, slots: int, seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """How many slots are proven within `evaluate`'s nodes, and how a local search compares."""
    scenario = _default().replace(**CORNERS[name])
    problems = scenario.sample(max(slots // _SLOTS_PER_PEER_SLOT, 1), seed=seed)
    found = [_solve(problem, max_nodes=_MOST_NODES) for problem in problems]
    peer = best_rewards(problems, [best.allocation for best in found], seed)
    leads = (peer - [best.reward for best in found]) / [max(abs(b.upper_bound), 1) for b in found]
    tail = tail_row(
        (f"{name}, {_MOST_NODES} nodes", scenario, slots, False), seed, max_nodes=_MOST_NODES
    )
    return tail, agreement_row(f"{name}, local search", leads, OPEN_TOLERANCE)


def agent_rows(seed: int) -> list[Timing]:
    """The agent's time includes decoding and repair."""
    import swipt_agents

    agent, rows = swipt_agents.load("beams"), []
    for count, name in ((1, "one slot"), (_BATCH, f"a slot of {_BATCH}")):
        envs: Any = gym.make_vec("SecureSwiptBeams-v0", count, **agent.env_options).unwrapped
        samples: list[list[float]] = []
        for _ in range(max(_BATCH // 2 // count, 1)):
            observations = envs.reset(seed=seed + len(samples))[0]
            works = partial(_decide, agent, envs, observations), partial(_solve_each, envs.problems)
            samples.append(interleaved(*works, repeats=3))
        own, oracle = np.mean(samples, axis=0) / count
        rows.append(faster(f"the beams agent, {name}, mean", own, "solve", oracle))
    return rows


def _decide(agent: Any, envs: Any, observations: Any) -> None:
    core = core_of(envs)
    actions = agent.predict(observations, deterministic=True)[0]
    core.try_actions(core.mode.checked(actions, (envs.num_envs,)))


def _solve_each(problems: list[Any]) -> None:
    for problem in problems:
        _solve(problem)
