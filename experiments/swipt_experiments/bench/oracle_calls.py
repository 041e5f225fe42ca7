"""The calls around the oracle: checking its proofs, and its plans for draws and for episodes."""

from functools import partial
from statistics import fmean, median

import gymnasium as gym
import numpy as np

from swipt_experiments.bench.measurements import feasible_sample, ten_times_as_wide
from swipt_experiments.bench.timing import Timing, costs, microseconds, time_each
from swipt_gym import Problem, Scenario, solve, solve_hedged, verify

_DRAWS, _SPREAD = 100, 0.3  # of the log-normal noise on each gain
_FEW_IRS, _MANY_IRS = 40, 200


def verify_row(slots: int, seed: int) -> Timing:
    problems = feasible_sample(Scenario(), slots, seed)
    proofs = [solve(problem, certificate=True).certificate for problem in problems]
    times = [microseconds(verify, *pair)[0] for pair in zip(problems, proofs, strict=True)]
    return costs(
        "verify, edge, median", median(times), "solve", median(time_each(solve, problems)[0])
    )


def _noisy_draws(known: Problem, random: np.random.Generator) -> list[Problem]:
    gains = {"ir_gains": known.ir_gains, "er_gains": known.er_gains}
    return [
        known.replace(
            **{k: own * random.lognormal(0, _SPREAD, own.shape) for k, own in gains.items()}
        )
        for _ in range(_DRAWS)
    ]


def independent_draws_row(slots: int, seed: int) -> Timing:
    """Each gain has noise of its own, so the draws have no low rank to exploit."""
    random, plan, means = np.random.default_rng(seed), partial(solve_hedged, coding="fixed"), []
    for scenario in (ten_times_as_wide(Scenario()), Scenario()):
        draws = [_noisy_draws(known, random) for known in scenario.sample(slots, seed=seed)]
        means.append(fmean(time_each(plan, draws)[0]) / 1e3)
    return costs(
        "solve_hedged, independent noise, N = 640, mean", means[0], "N = 64", means[1], "ms"
    )


def fair_bound_row(episodes: int, seed: int) -> Timing:
    """The bound with foresight, and its plan."""
    means = []
    for n_irs in (_MANY_IRS, _FEW_IRS):
        env, times = gym.make("SecureSwiptFair-v0", n_irs=n_irs, weights=1.0), []
        for episode in range(episodes + 1):  # the first loads the kernels
            env.reset(seed=None if episode else seed)
            times.append(microseconds(env.get_wrapper_attr("solve_episode"))[0])
        means.append(fmean(times[1:]) / 1e3)
    what = f"solve_episode, fair, {_MANY_IRS} IRs, mean"
    return costs(what, means[0], f"{_FEW_IRS} IRs", means[1], "ms")


def rows(slots: int, seed: int) -> list[Timing]:
    few = max(slots // 200, 1)
    return [
        verify_row(slots // 4, seed),
        independent_draws_row(few, seed),
        fair_bound_row(few, seed),
    ]
