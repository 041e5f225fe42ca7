"""The Dask cluster that a sweep runs on: the user's own, or one that is started here."""

import logging
import signal
import sys
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import swipt_gym
from swipt_experiments.console.interrupts import ctrl_c_deferred
from swipt_experiments.console.terminal import note
from swipt_experiments.sweeps.cells import Cell, run_cell
from swipt_experiments.sweeps.parcels import Packer, unpack
from swipt_gym import InputError
from swipt_gym.internal import extras

_MOST_DEATHS = 3  # of workers that were running one cell, before that cell fails
# Training seeds global generators, so a worker with several threads still runs one cell at a time.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def _shielded_from_ctrl_c() -> Iterator[None]:
    """A Ctrl-C takes effect only after this block, and never reaches a process started in it.

    Dask cannot close a cluster that is half started. And a terminal signals the workers too, each
    of which would print a traceback. They inherit the blocked signal, except on Windows.
    """
    with ctrl_c_deferred(), ExitStack() as stack:
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # which would unblock the signal if it began later
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _close(cluster: Any) -> None:
    with _shielded_from_ctrl_c():
        cluster.close()


@contextmanager
def connected(scheduler: str | None, workers: int) -> Iterator[Any]:
    """A client of the scheduler at that address, or else of so many local workers."""
    distributed = extras.require("distributed", "A sweep")
    with ExitStack() as stack:
        cluster: Any = scheduler
        if not scheduler:
            with _shielded_from_ctrl_c():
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


def _run_on_worker(
    pickled: bytes, parts: dict[str, Any], version: str, tally: list[str], most_deaths: int
) -> Any:
    """The scheduler's metadata counts, under `tally`, the starts of this cell that never ended."""
    from distributed import get_client

    if version != swipt_gym.__version__:
        raise InputError(f"A worker has swipt-gym {swipt_gym.__version__}, not {version}.")
    with _ONE_AT_A_TIME:
        client = get_client()
        deaths = client.get_metadata(tally, 0)
        if deaths >= most_deaths:
            raise RuntimeError(f"{deaths} workers died while they ran this cell.")
        client.set_metadata(tally, deaths + 1)
        try:
            return run_cell(unpack(pickled, parts))
        except SystemExit as error:  # which would end the worker
            raise RuntimeError(f"The policy called exit({error.code!r}).") from None
        finally:
            client.set_metadata(tally, deaths)


def _submit(client: Any, cells: dict[str, Cell], tallies: str) -> dict[Any, str]:
    """The future of each cell's `run_cell`, with the cell's name in `cells`.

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
        futures[
            client.submit(_run_on_worker, *arguments, [tallies, key], _MOST_DEATHS, pure=False)
        ] = key
    return futures


def run_cells(client: Any, cells: dict[str, Cell]) -> Iterator[tuple[Cell, Any]]:
    """Each cell as it ends, with what `run_cell` returned or else the exception.

    Dask blames a worker's death on every task that it had given to that worker, and soon fails
    them all. So those are sent again, and each cell counts for itself the workers that it cost.
    """
    from distributed import KilledWorker, as_completed

    waiting, tallies, earlier_state = dict(cells), f"swipt-gym-{uuid.uuid4().hex}", None
    while waiting:
        keys, blamed = _submit(client, waiting, tallies), {}
        for future in as_completed(list(keys), loop=client.loop):
            key = keys.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # whatever the cell raised, or the loss of its workers
                outcome = error
            future.release()
            if isinstance(outcome, KilledWorker):
                blamed[key] = outcome
            else:
                yield waiting.pop(key), outcome
        state = len(waiting), client.get_metadata([tallies], {})
        if state == earlier_state:  # the workers die before they start any cell
            yield from ((waiting.pop(key), error) for key, error in blamed.items())
        earlier_state = state
