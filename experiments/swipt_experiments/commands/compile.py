import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.terminal import progress_bar
from swipt_gym import BASELINES, Scenario, evaluate, load_channels
from swipt_gym.internal import ACTION_MODES, CACHE_FOLDER, TASKS, files, tasks_with


def _warm_ups() -> list[Callable[[], Any]]:
    """Between them, they call every kernel."""
    play = partial(evaluate, scenario="small", episodes=2, episode_length=2)
    harvester, hedging = Scenario.preset("rectifier").harvester, tasks_with("hedged")[0]
    recording = load_channels(np.ones((4, 4, 8)), values="power", includes_path_loss=False)
    return [
        partial(play, "hedged", harvester=harvester, demand_uw=5, shadowing_db=1),
        partial(play, "oracle", task=hedging, channels=recording, csi_error=0.1),
        *(partial(play, "oracle", task=key) for key in TASKS),
        *(partial(play, name) for name in (*BASELINES, "price-steps")),
        *(partial(play, "oracle", action_mode=mode, repair=True) for mode in ACTION_MODES),
        *(partial(play, name, task=key) for key, task in TASKS.items() for name in task.baselines),
    ]


def compile_kernels(
    out: flags.OutFlag = None, force: flags.ForceFlag = False, json: flags.JsonFlag = False
) -> None:
    """Compile all the kernels now, so that later runs start at once.

    Use it when you build an image, or once before a cluster's jobs. Set `NUMBA_CACHE_DIR` to
    choose the folder. The machine code suits only this kind of processor.
    """
    if CACHE_FOLDER is None:
        raise OSError("No folder is writable, so nothing could be kept. Set NUMBA_CACHE_DIR.")
    if out is not None:
        folders.prepare(out, ["compile.json"], force)
    start, warm_ups = time.monotonic(), _warm_ups()
    with progress_bar("Compiling", len(warm_ups)) as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!The kernels)")
        for warm_up in warm_ups:
            warm_up()
            advance()
    record = output.stamped({"folder": CACHE_FOLDER, "seconds": time.monotonic() - start})
    print(files.json_text(record) if json else f"The kernels are in {CACHE_FOLDER}\n", end="")
    if out is not None:
        output.write_json(out / "compile.json", record)
