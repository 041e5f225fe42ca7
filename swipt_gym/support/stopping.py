"""Lets Ctrl-C and time limits reach a running kernel, which Python cannot interrupt.

A long kernel takes a `Control` and asks `keep_going` as it works. On the main thread it gets a
fraction of a second; if that is too little, it runs again on another thread while the main one
waits, and so can take a signal. The work is counted and not timed, so results repeat.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from swipt_gym.support.arrays import Ints
from swipt_gym.support.compiled import allocating, inlined

Control = Ints
_IS_STOPPED, _WORK_LEFT = range(2)
_QUICK_WORK = 12_000_000  # in subcarriers visited
_ENDLESS = 2**62
_POLL_S = 0.1  # a wait with no timeout takes no signal on Windows

_Result = TypeVar("_Result")


class StoppedError(Exception):
    """Ends a helper thread's share of work that its caller has given up."""


class _Thread(threading.local):
    control: Control | None = None  # on a helper thread, the one that its caller stops it by


_THREAD = _Thread()


@inlined
def keep_going(control: Control, work: int) -> bool:
    control[_WORK_LEFT] -= work
    return bool(control[_WORK_LEFT] > 0 and not control[_IS_STOPPED])


@allocating
def endless_control() -> Control:
    control = np.zeros(2, np.int64)
    control[_WORK_LEFT] = _ENDLESS
    return control


def stop(control: Control) -> None:
    control[_IS_STOPPED] = 1


def is_helper() -> bool:
    return _THREAD.control is not None


@contextmanager
def helping(control: Control) -> Iterator[None]:
    """Mark this thread as a helper that `control` stops."""
    earlier, _THREAD.control = _THREAD.control, control
    try:
        yield
    finally:
        _THREAD.control = earlier


def check_not_stopped() -> None:
    """For long loops in Python that may run on a helper thread."""
    if _THREAD.control is not None and _THREAD.control[_IS_STOPPED]:
        raise StoppedError


def _watch(run: Callable[[Control], _Result], time_limit_s: float) -> _Result:
    control, deadline = endless_control(), time.monotonic() + time_limit_s
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(run, control)
        try:
            while not future.done() and (left := deadline - time.monotonic()) > 0:
                check_not_stopped()
                wait([future], min(left, _POLL_S))
        finally:
            stop(control)
        return future.result()


def interruptibly(run: Callable[[Control], _Result], time_limit_s: float | None = None) -> _Result:
    """Call a kernel through `run`, perhaps twice. Only a time limit gives an unfinished result."""
    if time_limit_s is not None:
        return _watch(run, time_limit_s)
    if (control := _THREAD.control) is not None:
        result = run(control)
        check_not_stopped()
        return result
    control = np.array((0, _QUICK_WORK))
    result = run(control)
    return result if control[_WORK_LEFT] > 0 else _watch(run, math.inf)
