"""How long the command takes where it has nothing to do."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

from swipt_experiments.bench.timing import Timing, costs, interleaved
from swipt_gym.internal import CACHE_FOLDER


def _python(*arguments: str) -> None:
    subprocess.run([sys.executable, "-P", *arguments], capture_output=True, check=True)


def start_up_rows() -> Iterator[Timing]:
    """The first `compile`, which may have work to do, is not timed."""
    commands = ["--help", *["compile"] * bool(CACHE_FOLDER)]
    runs = (partial(_python, "-m", "swipt_experiments", command) for command in commands)
    times = interleaved(partial(_python, "-c", "import numba"), *runs, repeats=3)
    peer, *own = np.divide(times, 1e3)
    for command, time in zip(commands, own, strict=True):
        yield costs(f"swipt-gym {command}", time, "python -c 'import numba'", peer, "ms")
