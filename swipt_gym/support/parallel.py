"""Runs kernels on all cores. Plain threads, because OpenMP does not survive `fork`."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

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


def map_threads(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """`[work(item) for item in items]`, shared between this thread and one per further core."""
    if len(items) < 2:
        return [work(item) for item in items]
    results: dict[int, _Result] = {}
    waiting = list(reversed(range(len(items))))

    def drain() -> None:
        while True:
            try:
                index = waiting.pop()
            except IndexError:
                return
            results[index] = work(items[index])

    helpers = [_pool().submit(drain) for _ in range(min(n_cores(), len(items)) - 1)]
    try:
        drain()
    finally:
        waiting.clear()  # after an error or Ctrl-C, the helpers finish only their current item
        wait(helpers)
    for helper in helpers:
        helper.result()
    return [results[index] for index in range(len(items))]
