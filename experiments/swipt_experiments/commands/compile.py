import time
from typing import Annotated

from typer import Option

from swipt_experiments.compiling.pool import compile_in_processes
from swipt_experiments.console import flags, folders, output
from swipt_gym.internal import CACHE_FOLDER, files, n_cores


def compile(
    workers: Annotated[
        int | None, Option(min=1, help="Processes that compile; one per core by default.")
    ] = None,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Compile all the kernels now, so that later runs start at once.

    Run it after you install or upgrade, when you build an image, or before a cluster's jobs. Set
    `NUMBA_CACHE_DIR` to choose the folder. The machine code suits only this kind of processor.
    """
    if CACHE_FOLDER is None:
        raise OSError("No folder is writable, so nothing could be kept. Set NUMBA_CACHE_DIR.")
    destination = folders.prepare(out, ["compile.json"], force) if out else None
    start = time.monotonic()
    cpu_seconds = compile_in_processes(workers or n_cores())
    record = output.stamped(
        {"folder": CACHE_FOLDER, "seconds": time.monotonic() - start, "cpu_seconds": cpu_seconds}
    )
    print(files.json_text(record) if json else f"The kernels are in {CACHE_FOLDER}\n", end="")
    if destination:
        with destination.writing() as new:
            output.write_json(new / "compile.json", record)
