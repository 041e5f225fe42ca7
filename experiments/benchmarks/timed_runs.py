"""Training runs that get one core each, for so much processor time."""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import torch

from swipt_gym.internal import n_cores


def _take_a_core(cores: Any) -> None:
    torch.set_num_threads(1)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[cores.get()]})


def on_all_cores(run: Callable[[Any], None], jobs: Sequence[Any]) -> None:
    context = multiprocessing.get_context("spawn")
    cores = context.Queue()
    for core in range(n_cores()):
        cores.put(core)
    with context.Pool(n_cores(), _take_a_core, (cores,)) as pool:
        for done, _ in enumerate(pool.imap_unordered(run, jobs), 1):
            print(f"{done} of {len(jobs)} runs are done.", file=sys.stderr)


def learn_for(model: Any, seconds: float) -> None:
    """An on-policy model ends its rollout, so that no step goes unused."""
    deadline = time.process_time() + seconds
    while time.process_time() < deadline:
        model.learn(4096, reset_num_timesteps=False)
