"""Tiny runs that between them call every kernel, with each kind of argument that it gets.

A kernel is compiled for the types that it is called with, so calling it is the way to find them.
New tasks, baselines and action modes are picked up from their registries.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from swipt_gym import BASELINES, InputError, Problem, Scenario, evaluate, load_channels, solve
from swipt_gym.internal import ACTION_MODES, TASKS, mix_named, tasks_with

WarmUp = Callable[[], Any]

_play = partial(evaluate, scenario="small", episodes=2, episode_length=2, causal=False)


def _play_if_allowed(policy: str, **options: Any) -> None:
    """Not every task takes every option."""
    with suppress(InputError):
        _play(policy, **options)


def _solve_one_slot() -> None:
    gains = np.ones((1, 2))
    solve(Problem(gains, gains, noise_power_w=1.0, total_power_w=1.0, demand_w=0.1))


def warm_ups() -> list[WarmUp]:
    """The oracle's search comes first and needs no other kernel, as it takes much the longest."""
    hedging, mixed = tasks_with("hedged")[0], "beams+outage+battery+fair"
    curved: dict[str, Any] = {"harvester": Scenario.preset("rectifier").harvester, "demand_uw": 5}
    recording = load_channels(np.ones((4, 4, 8)), values="power", includes_path_loss=False)
    axes = "slot,receiver,antenna,subcarrier"
    by_antenna = load_channels(np.ones((4, 4, 2, 8), complex), axes=axes, includes_path_loss=False)
    return [
        _solve_one_slot,
        partial(_play, "hedged", shadowing_db=1, **curved),
        partial(_play, "oracle", task=hedging, channels=recording, csi_error=0.1),
        partial(_play, "random", channels=by_antenna, csi_error=0.1),
        *(
            partial(_play_if_allowed, "random", task=key, action_mode=mode, repair=True)
            for key, mode in itertools.product(TASKS, ACTION_MODES)
        ),
        *(partial(_play, name) for name in (*BASELINES, "price-steps")),
        *(
            partial(_play, name, task=key)
            for key, task in TASKS.items()
            for name in ("oracle", "clairvoyant", *task.rules)
        ),
        *(
            partial(_play, name, task=mixed, csi_error=0.1)
            for name in ("random+repair", "clairvoyant", mix_named(mixed).simple_rules[-1])
        ),
        *(partial(_play_if_allowed, "oracle", task=key, causal=True, **curved) for key in TASKS),
    ]
