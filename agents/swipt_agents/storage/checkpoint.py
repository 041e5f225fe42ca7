"""All of a model's training state, in one file that is replaced atomically.

It is read with torch's `weights_only`, which has had bypasses: resume only runs that you trust.
"""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from swipt_agents.sb3.normalisation import set_statistics, statistics_of
from swipt_gym import InputError
from swipt_gym.internal import checks, files, upgraded_run

FORMAT_VERSION = 2
_COUNTERS = ("num_timesteps", "_n_updates", "_n_calls", "exploration_rate")
_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def model_state(model: Any) -> dict[str, Any]:
    state = {
        "parameters": model.get_parameters(),
        "counters": {name: getattr(model, name) for name in _COUNTERS if hasattr(model, name)},
        "log_ent_coef": getattr(model, "log_ent_coef", None),
        "statistics": {name: torch.from_numpy(one) for name, one in statistics_of(model).items()},
    }
    if (buffer := getattr(model, "replay_buffer", None)) is not None:
        used = {name: getattr(buffer, name)[: buffer.size()] for name in _BUFFER_ARRAYS}
        state["buffer"] = {name: torch.from_numpy(array) for name, array in used.items()}
        state["buffer_position"] = buffer.pos, buffer.full
    return state


def set_model_state(model: Any, state: dict[str, Any]) -> None:
    model.set_parameters(state["parameters"], device=model.device)
    for name in _COUNTERS:
        if name in state["counters"]:
            setattr(model, name, state["counters"][name])
    set_statistics(model, {name: one.numpy() for name, one in state["statistics"].items()})
    if state["log_ent_coef"] is not None:
        model.log_ent_coef.data.copy_(state["log_ent_coef"])
    if "buffer" in state:
        for name, values in state["buffer"].items():
            getattr(model.replay_buffer, name)[: len(values)] = np.asarray(values)
        model.replay_buffer.pos, model.replay_buffer.full = state["buffer_position"]


def write(path: Path, content: dict[str, Any]) -> None:
    try:
        with files.replacing(path) as file:
            torch.save({"format_version": FORMAT_VERSION, **content}, file)
    except OSError as error:
        raise OSError(
            f"Cannot write {path}: {error.strerror}. Any earlier checkpoint is intact."
        ) from error


def read(path: Path) -> dict[str, Any]:
    try:
        content: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        version = content["format_version"]
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"Cannot resume: {path} is damaged ({type(error).__name__}).") from error
    with checks.prefixed(f"Cannot resume from {path}: "):
        checks.format_version(version, FORMAT_VERSION)
    return upgraded_run(content)
