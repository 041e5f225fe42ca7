"""How the benchmark times things, and what it reports of each."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_REPEATS = 7


class Timing(NamedTuple):
    """`value` and `peer_value` are in `unit`. `ratio` is the way round that `meaning` says."""

    what: str
    value: float
    peer: str
    peer_value: float
    ratio: float
    meaning: str
    unit: str = "µs"


def faster(what: str, value: float, peer: str, peer_value: float) -> Timing:
    """Or "slower", so that the ratio is never below 1."""
    if value > peer_value:
        return Timing(what, value, peer, peer_value, value / peer_value, "slower")
    return Timing(what, value, peer, peer_value, peer_value / value, "faster")


def costs(what: str, value: float, peer: str, peer_value: float, unit: str = "µs") -> Timing:
    return Timing(what, value, peer, peer_value, value / peer_value, "as much", unit=unit)


def microseconds(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*arguments)
    return 1e6 * (time.perf_counter() - start), result


def time_each(solver: Callable[[Any], Any], problems: Sequence[Any]) -> tuple[Any, Any]:
    solver(problems[0])
    return tuple(zip(*(microseconds(solver, problem) for problem in problems), strict=True))


def interleaved(*works: Callable[[], Any], repeats: int = _REPEATS) -> list[float]:
    """Median times. Taking turns spreads any noise of the machine over all of them."""
    times = [[microseconds(work)[0] for work in works] for _ in range(repeats + 1)]
    return list(np.median(times[1:], axis=0))
