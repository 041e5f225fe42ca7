"""One of the processes that share the compiling. numba's global lock rules out threads.

The workers meet in a folder of empty files: one for each kernel that a worker has claimed, and one
for each warm-up that has run to its end. Every worker tries every warm-up. Where one needs a kernel
that another is compiling, it moves on to the next, and later finds that kernel in the cache.
"""

import gc
import os
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import event

from swipt_experiments.compiling.warm_ups import WarmUp, warm_ups

_POLL_S, _LONGEST_WAIT_S = 0.05, 5.0


class _ClaimedByAnother(BaseException):
    """Ends a warm-up for now. Like Ctrl-C, it must pass any handler of errors on its way."""


class _Claims(event.Listener):
    """numba tells it of each function that is not in the cache, just before compiling it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._own, self._depth = folder, set[str](), 0

    def on_start(self, compiling: Any) -> None:
        self._depth += 1
        function = compiling.data["dispatcher"].py_func
        name = f"{function.__module__}.{function.__name__}"
        if self._depth > 1 or name in self._own:  # each process compiles its kernels' callees
            return
        try:
            (self._folder / name).touch(exist_ok=False)
        except FileExistsError:
            raise _ClaimedByAnother from None
        self._own.add(name)

    def on_end(self, compiling: Any) -> None:
        self._depth -= 1


def _wait_for_news(folder: Path, n_files: int) -> None:
    deadline = time.monotonic() + _LONGEST_WAIT_S
    while len(os.listdir(folder)) == n_files and time.monotonic() < deadline:
        time.sleep(_POLL_S)


def work_through(runs: Sequence[WarmUp], folder: Path, first: int) -> None:
    """Returns when each of the runs has ended in some worker. This one begins with `first`."""
    marked = [(run, folder / f"warm-up-{number}") for number, run in enumerate(runs)]
    waiting = marked[first:] + marked[:first]
    with event.install_listener("numba:compile", _Claims(folder)):
        while waiting:
            n_files = len(os.listdir(folder))
            for run, mark in waiting:
                with suppress(_ClaimedByAnother):
                    if not mark.exists():
                        run()
                        mark.touch()
            if waiting := [(run, mark) for run, mark in waiting if not mark.exists()]:
                _wait_for_news(folder, n_files)


def main(folder: str, first: str) -> None:
    """Prints the CPU seconds that it took."""
    gc.set_threshold(100_000)  # numba keeps millions of objects, which each collection would visit
    warnings.simplefilter("ignore")  # the runs are far too short to give a sound score
    warnings.filterwarnings("error", "The kernels cannot be kept")
    try:
        work_through(warm_ups(), Path(folder), int(first))
    except UserWarning as warning:
        sys.exit(f"Error: {warning}")
    print(time.process_time())


if __name__ == "__main__":
    main(*sys.argv[1:])
