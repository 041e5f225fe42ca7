"""An env's options: checked, and in the one JSON form that agents and results store."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from swipt_gym.channels.custom import ChannelSource, CustomSource
from swipt_gym.channels.fading import FadingSource
from swipt_gym.channels.keys import STREAMS
from swipt_gym.channels.load import load_channels
from swipt_gym.channels.recorded import Channels, RecordedSource
from swipt_gym.channels.source import BatchSource
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.observation import Layout
from swipt_gym.envs.task import Task
from swipt_gym.model.scenario import FIELDS, PRESETS, Scenario, resolve_scenario
from swipt_gym.support import checks
from swipt_gym.support.files import plain
from swipt_gym.tasks import TASK_OPTIONS, TASKS

ENV_OPTIONS = ("scenario", "action_mode", "repair", "stream", "channels", "task", *TASK_OPTIONS)


@dataclass(frozen=True)
class Options:
    """`base` is the scenario as it was named, before the fields in `overridden` were set."""

    scenario: Scenario
    base: str | Scenario
    overridden: tuple[str, ...]
    action_mode: str
    repair: bool
    stream: str
    channels: Channels | ChannelSource | None
    task: str
    task_settings: dict[str, Any]

    @property
    def layout(self) -> Layout:
        return Layout(self.scenario.n_irs, self.scenario.n_ers, self.scenario.n_subcarriers)

    @property
    def task_arguments(self) -> dict[str, Any]:
        """Stored options without a `task` mean the base task, so that is left out."""
        return {} if self.task == "base" else {"task": self.task, **self.task_settings}

    @property
    def memory(self) -> float:
        """r in E[scored gain] = r·known gain + (1 − r)·mean gain, as Rayleigh fading has it."""
        return float(self.scenario.fading_correlation ** (2 * self.make_task().lead_slots))

    def make_task(self) -> Task:
        return TASKS[self.task](self.layout, **self.task_settings)

    def make_source(self) -> BatchSource:
        if self.channels is None:
            return FadingSource(self.scenario)
        if isinstance(self.channels, Channels):
            return RecordedSource(self.scenario, self.channels)
        return CustomSource(self.channels)

    def as_arguments(self) -> dict[str, Any]:
        """Arguments that make this env again. They leave out `stream`, which is a use of it."""
        return {
            **self.task_arguments,
            "scenario": self.base,
            **{name: getattr(self.scenario, name) for name in self.overridden},
            "action_mode": self.action_mode,
            "repair": self.repair,
            **({} if self.channels is None else {"channels": self.channels}),
        }


def to_json(value: Any) -> Any:
    """Env arguments as strict JSON, which the env accepts as they are."""
    if isinstance(value, Channels):
        recording, slots = value._recording, value._slots
        return {
            **(recording.origin or {"path": None}),
            "includes_path_loss": recording.includes_path_loss,
            "slots": [slots.start, slots.stop, slots.step],
            "sha256": recording.digest,
        }
    if isinstance(value, ChannelSource):
        return {"path": None, "source": type(value).__qualname__}
    if isinstance(value, Scenario):
        return to_json(dataclasses.asdict(value))
    if isinstance(value, Mapping):
        return {name: to_json(item) for name, item in value.items()}
    return plain(value)


def channels_from_json(stored: Mapping[str, Any]) -> Channels:
    arguments = dict(stored)
    path, slots = arguments.pop("path", None), arguments.pop("slots", [None])
    digest = arguments.pop("sha256", None)
    if path is None:
        raise ValueError(
            "These options name channels that existed only in memory. Pass channels= again, or "
            "channels=None for simulated fading."
        )
    if not (
        isinstance(slots, list | tuple)
        and 1 <= len(slots) <= 3
        and all(isinstance(end, int | None) for end in slots)
    ):
        raise ValueError(f"slots must be [first, end], got {checks.shown(slots)}.")
    channels = load_channels(path, **arguments)
    if digest not in (None, channels._recording.digest):
        raise ValueError(
            f"{path} has changed since these options were stored. Pass channels= anew."
        )
    return channels[slice(*slots)]


def resolve_channels(channels: Any) -> Channels | ChannelSource | None:
    if channels is None or isinstance(channels, Channels | ChannelSource):
        return channels
    if isinstance(channels, Mapping):
        return channels_from_json(channels)
    is_real_array = isinstance(channels, np.ndarray) and channels.dtype.kind != "c"
    return load_channels(channels, values="power" if is_real_array else None)


def shared_slots(one: Any, other: Any) -> int:
    """How many slots of the same recording two channel options, or their JSON forms, both hold."""
    one, other = to_json(one), to_json(other)
    if not (one and other and "sha256" in one) or one["sha256"] != other.get("sha256"):
        return 0
    return len(np.intersect1d(np.arange(*one["slots"]), np.arange(*other["slots"])))


def _fit_to_channels(scenario: Scenario, channels: Channels, asked: int | None) -> Scenario:
    _, n_receivers, n_subcarriers = channels.gains.shape
    if asked not in (None, n_subcarriers):
        raise ValueError(
            f"n_subcarriers is {asked}, but the channels have {n_subcarriers}. Leave it out, or "
            "pick some with load_channels(subcarriers=)."
        )
    if n_receivers < scenario.n_irs + scenario.n_ers:
        raise ValueError(
            f"The scenario needs {scenario.n_irs} IRs and {scenario.n_ers} ERs, but the channels "
            f"have {n_receivers} receivers. Lower n_irs or n_ers, or use as_receivers=."
        )
    return scenario.replace(n_subcarriers=n_subcarriers)


def env_id_for(arguments: Mapping[str, Any]) -> str:
    return TASKS[checks.one_of("task", arguments.get("task", "base"), TASKS)].env_id


def read_options(
    *,
    scenario: Any = "edge",
    action_mode: str = "full",
    repair: bool = False,
    stream: str = "train",
    channels: Any = None,
    task: str = "base",
    **others: Any,
) -> Options:
    kind = TASKS[checks.one_of("task", task, TASKS)]
    for name in others:
        checks.one_of("option", name, (*ENV_OPTIONS, "render_mode", *FIELDS))
        if (owner := TASK_OPTIONS.get(name, task)) != task:
            raise ValueError(
                f"{name} is an option of the {owner} task ({TASKS[owner].env_id}), but this is "
                f"the {task} task."
            )
    overrides = {name: value for name, value in others.items() if name not in TASK_OPTIONS}
    base, is_preset = resolve_scenario(scenario), isinstance(scenario, str) and scenario in PRESETS
    if is_preset:
        base = base.replace(**kind.preset_fields(scenario))
    resolved, recorded = base.replace(**overrides), resolve_channels(channels)
    if isinstance(recorded, Channels):
        resolved = _fit_to_channels(resolved, recorded, overrides.get("n_subcarriers"))
    return Options(
        scenario=resolved,
        base=scenario if is_preset else base,
        overridden=tuple(overrides),
        action_mode=checks.one_of("action_mode", action_mode, ACTION_MODES),
        repair=checks.flag("repair", repair),
        stream=checks.one_of("stream", stream, STREAMS),
        channels=recorded,
        task=task,
        task_settings=kind.read_settings(others),
    )
