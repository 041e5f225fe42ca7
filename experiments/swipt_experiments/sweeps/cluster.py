"""The Dask cluster that a sweep runs on: the user's own, or one that is started here."""

import logging
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import swipt_gym
from swipt_experiments.console.terminal import note
from swipt_experiments.sweeps.cells import Cell, run_cell
from swipt_experiments.sweeps.parcels import Packer, unpack
from swipt_gym import InputError
from swipt_gym.internal import extras


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A Ctrl-C takes effect only after this block, and never reaches a process started in it.

    Dask cannot close a cluster that is half started. And a terminal signals the workers too, each
    of which would print a traceback. They inherit the blocked signal, except on Windows.
    """
    presses = []
    with ExitStack() as stack:
        handler = signal.signal(signal.SIGINT, lambda *_: presses.append(True))
        stack.callback(signal.signal, signal.SIGINT, handler)
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # which would unblock the signal if it began later
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if presses:
        signal.raise_signal(signal.SIGINT)


def _close(cluster: Any) -> None:
    with _ctrl_c_deferred():
        cluster.close()


@contextmanager
def connected(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of the scheduler at that address, or else of so many local workers."""
    distributed = extras.require("distributed", "A sweep")
    with ExitStack() as stack:
        cluster: Any = scheduler
        if not scheduler:
            with _ctrl_c_deferred():
                cluster = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=0,  # near a limit a worker pauses, for ever if a cell holds it
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    silence_logs=logging.CRITICAL,
                )
                stack.callback(_close, cluster)
        try:
            client = stack.enter_context(
                distributed.Client(cluster, timeout=15, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach the scheduler {scheduler}: {error}") from None
        if not client.nthreads():
            note("The cluster has no workers yet. Waiting for them.")
        yield client


def _as_it_is(part: Any) -> Any:
    return part


def _run_on_worker(pickled: bytes, parts: dict[str, Any], client_version: str) -> Any:
    if client_version != swipt_gym.__version__:
        raise InputError(f"A worker has swipt-gym {swipt_gym.__version__}, not {client_version}.")
    return run_cell(unpack(pickled, parts))


def submit_cells(client: Any, cells: dict[str, Cell]) -> dict[Any, str]:
    """The future of each cell's `run_cell`, with the cell's key.

    Each large part is sent once, as a task that returns it. `Client.scatter` would need a worker
    at once, and would lose the part with the workers that hold it.
    """
    packer = Packer()
    parcels = {key: packer.pack(cell) for key, cell in cells.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        sent = {
            name: client.submit(_as_it_is, part, pure=False) for name, part in packer.parts.items()
        }
    futures = {}
    for key, (pickled, needs) in parcels.items():
        arguments = pickled, {name: sent[name] for name in needs}, swipt_gym.__version__
        futures[client.submit(_run_on_worker, *arguments, pure=False)] = key
    return futures
