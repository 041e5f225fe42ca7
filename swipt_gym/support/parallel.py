"""Runs kernels on all cores. Plain threads, because OpenMP does not survive `fork`."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

from swipt_gym.support import stopping
from swipt_gym.support.stopping import Control

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def n_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="swipt-gym")


if hasattr(os, "register_at_fork"):
    # A child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def map_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int | None = None
) -> list[_Result]:
    """`[work(item) for item in items]`, shared between this thread and one per further core."""
    results: dict[int, _Result] = {}
    waiting = list(reversed(range(len(items))))

    def drain() -> None:
        while True:
            stopping.check_not_stopped()
            try:
                index = waiting.pop()
            except IndexError:
                return
            results[index] = work(items[index])

    def help_out(control: Control) -> None:
        with stopping.helping(control):
            drain()

    n_helpers = (
        0
        if len(items) < 2 or stopping.is_helper()
        else min(threads or n_cores(), n_cores(), len(items)) - 1
    )
    controls = [stopping.endless_control() for _ in range(n_helpers)]
    helpers = [_pool().submit(help_out, control) for control in controls]
    try:
        drain()
        for helper in helpers:
            # One that has not begun, as the pool is busy, has nothing left to do.
            if not helper.cancel():
                helper.result()
    except BaseException:
        for control in controls:
            stopping.stop(control)
        wait([helper for helper in helpers if not helper.cancel()])
        raise
    return [results[index] for index in range(len(items))]
