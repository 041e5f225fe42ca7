"""Tiny runs that between them call every kernel, with each kind of argument that it gets.

A kernel is compiled for the types that it is called with, so calling it is the way to find them.
New tasks, baselines and action modes are picked up from their registries.
"""

import gc
import itertools
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from swipt_gym import (
    BASELINES,
    InputError,
    Problem,
    Scenario,
    evaluate,
    load_channels,
    solve,
    solve_hedged,
)
from swipt_gym.internal import ACTION_MODES, TASKS, kernel_store, mix_named, tasks_with

WarmUp = Callable[[], Any]

_CURVED: dict[str, Any] = {"harvester": Scenario.preset("rectifier").harvester, "demand_uw": 5}
_play = partial(evaluate, scenario="small", episodes=2, episode_length=2, causal=False)


def _play_if_allowed(policy: str, **options: Any) -> None:
    """Not every task takes every option."""
    with suppress(InputError):
        _play(policy, **options)


def _solve_one_slot() -> None:
    gains = np.ones((1, 2))
    solve(Problem(gains, gains, noise_power_w=1.0, total_power_w=1.0, demand_w=0.1))


def _use_all_but_the_search() -> None:
    solve_hedged(Scenario.preset("small").sample(4))
    for task, mode in itertools.product(TASKS.values(), ACTION_MODES):
        with suppress(InputError):
            env = gym.make(task.env_id, scenario="small", action_mode=mode, repair=True)
            env.reset(seed=0)
            env.step(env.action_space.sample())


def _play_task(key: str) -> None:
    for mode in ACTION_MODES:
        _play_if_allowed("random", task=key, action_mode=mode, repair=True)
    for name in ("oracle", "clairvoyant", *TASKS[key].rules):
        _play(name, task=key)
    _play_if_allowed("oracle", task=key, causal=True, **_CURVED)


def _play_baselines() -> None:
    for name in (*BASELINES, "price-steps"):
        _play(name)


def _play_the_rest() -> None:
    _play("hedged", shadowing_db=1, **_CURVED)
    recording = load_channels(np.ones((4, 4, 8)), values="power", includes_path_loss=False)
    _play("oracle", task=tasks_with("hedged")[0], channels=recording, csi_error=0.1)
    axes = "slot,receiver,antenna,subcarrier"
    by_antenna = load_channels(np.ones((4, 4, 2, 8), complex), axes=axes, includes_path_loss=False)
    _play("random", channels=by_antenna, csi_error=0.1)
    mixed = "beams+outage+battery+fair"
    for name in ("random+repair", "clairvoyant", mix_named(mixed).simple_rules[-1]):
        _play(name, task=mixed, csi_error=0.1)


def stages() -> list[list[WarmUp]]:
    """The runs of one stage need few of the same kernels, so processes can share them out.

    The oracle's search takes a third of all the time, and each run of the second stage needs it.
    """
    return [
        [_use_all_but_the_search, _solve_one_slot],
        [*(partial(_play_task, key) for key in TASKS), _play_the_rest, _play_baselines],
    ]


def main(stage: int, worker: int, n_workers: int) -> None:
    """Makes one worker's share of the runs. Prints its CPU seconds, and then the kernels' files."""
    gc.set_threshold(100_000)  # numba keeps millions of objects, which each collection would visit
    warnings.simplefilter("ignore")  # the runs are far too short to give a sound score
    warnings.filterwarnings("error", "The kernels cannot be kept")
    try:
        for run in stages()[stage][worker::n_workers]:
            run()
    except UserWarning as warning:
        sys.exit(f"Error: {warning}")
    print(time.process_time(), *kernel_store.FILES_IN_USE)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
