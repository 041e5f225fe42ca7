"""Shows that long work goes on."""

import sys
import time
from collections.abc import Callable

from swipt_gym.support.text import printable

_SECONDS_BETWEEN_LINES = 10


def progress_lines(task: str, total: int) -> Callable[..., None]:
    """A function that advances the task, and now and then says so on standard error.

    Work that takes only a few seconds stays silent.
    """
    done, last = 0, time.monotonic()

    def advance(amount: int = 1) -> None:
        nonlocal done, last
        done += amount
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(printable(f"{task}: {min(done / total, 1):.0%}"), file=sys.stderr)

    return advance
