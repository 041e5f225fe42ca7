"""Starts the processes that compile. numba's global lock rules out threads."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from typer import Exit

from swipt_experiments.compiling import warm_ups
from swipt_experiments.console.terminal import progress_bar
from swipt_gym.internal import kernel_store


def _run_stage(stage: int, n_workers: int) -> list[list[str]]:
    """The words that each worker printed."""
    with ExitStack() as stack:
        workers = []
        for worker in range(n_workers):
            # A worker's errors go to a file, so that Ctrl-C shows no traceback of theirs.
            errors = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    warm_ups.__name__,
                    *map(str, (stage, worker, n_workers)),
                ],
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            )
            workers.append((stack.enter_context(process), errors))
            stack.callback(process.kill)
        printed = []
        for process, errors in workers:
            printed.append(process.communicate()[0].split())
            if process.returncode:
                errors.seek(0)
                said = "".join(line for line in errors if not line.startswith("swipt-gym: "))
                killed = "Error: A worker was killed. If memory ran out, lower --workers.\n"
                sys.stderr.write(said or killed)
                raise Exit(1)
        return printed


def compile_in_processes(workers: int) -> list[float]:
    """Returns each process's CPU seconds. None starts if an earlier run's kernels are all there."""
    list_name = kernel_store.name_for_all_source(Path(warm_ups.__file__))
    listed = kernel_store.load(list_name)
    if listed and all(map(kernel_store.load, listed.decode().split())):
        return []
    stages, printed = warm_ups.stages(), []
    with progress_bar("Compiling the kernels", len(stages)) as advance:
        for stage, runs in enumerate(stages):
            printed += _run_stage(stage, min(workers, len(runs)))
            advance()
    names = {name for words in printed for name in words[1:]}
    kernel_store.save(list_name, " ".join(sorted(names)).encode())
    return [float(words[0]) for words in printed]
