"""Starts the workers that compile, and follows their progress."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from typer import Exit

from swipt_experiments.compiling import worker
from swipt_experiments.compiling.warm_ups import warm_ups
from swipt_experiments.console.terminal import progress_bar
from swipt_gym.internal import KERNELS

_POLL_S = 0.2


def _check_not_failed(process: "subprocess.Popen[bytes]", log: Path) -> None:
    if process.returncode:
        said = log.read_text("utf-8").splitlines()
        said = [line for line in said if not line.startswith("swipt-gym: compiling")]
        killed = "Error: A worker was killed. If memory ran out, lower --workers."
        print("\n".join(said) or killed, file=sys.stderr)
        raise Exit(1)


def compile_in_processes(workers: int) -> list[float]:
    """Returns each worker's CPU seconds."""
    n_warm_ups, processes = len(warm_ups()), {}
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        (marks := scratch / "marks").mkdir()
        for number in range(min(workers, n_warm_ups)):
            # A worker's errors go to a file, so that Ctrl-C shows no traceback of theirs.
            with (log := scratch / f"{number}.log").open("wb") as errors:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", worker.__name__, marks, str(number)],
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    env=os.environ | {"PYTHONIOENCODING": "utf-8"},
                )
            processes[stack.enter_context(process)] = log
            stack.callback(process.kill)
        total, shown = len(KERNELS) + n_warm_ups, 0
        with progress_bar("Compiling the kernels", total) as advance:
            while shown < total:
                time.sleep(_POLL_S)
                is_running = None in [process.poll() for process in processes]
                for process, log in processes.items():
                    _check_not_failed(process, log)
                done = min(len(os.listdir(marks)), total - 1) if is_running else total
                advance(done - shown)
                shown = done
        return [float(process.communicate()[0]) for process in processes]
