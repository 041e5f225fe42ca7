"""An env's options, read from its arguments and checked."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from swipt_gym.channels.correlation import measured_correlation
from swipt_gym.channels.custom import ChannelSource, CustomSource
from swipt_gym.channels.holdout import other_slots
from swipt_gym.channels.keys import STREAMS
from swipt_gym.channels.paired import PairedSource, distinct_receivers
from swipt_gym.channels.recorded import Channels, RecordedSource
from swipt_gym.channels.simulated.fading import FadingSource, scattered_shares
from swipt_gym.channels.source import BatchSource
from swipt_gym.channels.stored import resolve_channels
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.mixing.mix import Mix
from swipt_gym.envs.mixing.task import Task
from swipt_gym.envs.observation import Context, Layout
from swipt_gym.envs.registry import (
    DEFAULT_TASK,
    ROUNDS_ENV_ID,
    STEERING_ENV_ID,
    STEERING_TASK,
    mix_named,
    named_parts,
    task_of,
    task_option_names,
)
from swipt_gym.envs.setup.stored import is_preset, to_json
from swipt_gym.envs.setup.variation import Vary, check_can_vary, checked_vary
from swipt_gym.migration import upgraded_options
from swipt_gym.model.scenario import (
    FIELDS,
    Scenario,
    resolve_scenario,
    with_any_eavesdroppers,
    with_defaults,
)
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

WAYS = ("rounds", "steering")  # the options that put something between the agent and the env
ENV_OPTIONS = (
    "scenario",
    "action_mode",
    "repair",
    "stream",
    "channels",
    "task",
    "vary",
    "observe_context",
    *WAYS,
)
CLOSEST = "closest"  # the value of `repair` that also acts where the demands cannot be met
DEFAULT_ROUNDS, MOST_ROUNDS = 4, 64


@dataclass(frozen=True)
class Options:
    """`base` is the scenario as given, before the task's defaults and the `overridden` fields."""

    scenario: Scenario
    base: str | Scenario
    overridden: tuple[str, ...]
    action_mode: str
    repair: bool | str
    stream: str
    channels: Channels | ChannelSource | None
    task: str
    task_settings: dict[str, Any]
    vary: Vary = dataclasses.field(default_factory=dict)
    observe_context: bool = False
    rounds: int | None = None  # of `PriceRounds`, if the env is played in them
    steering: bool = False  # whether it is played through `Steering`

    @property
    def way(self) -> dict[str, Any]:
        return way_of(vars(self))

    @property
    def layout(self) -> Layout:
        return Layout.of(self.scenario)

    @property
    def spacing_mhz(self) -> float:
        """NaN where the subcarrier spacing is only a default that no channel depends on."""
        spacing = self.scenario.subcarrier_spacing_khz
        shapes_fading = self.channels is None and self.scenario.fading != "rayleigh"
        is_meant = shapes_fading or spacing != Scenario.subcarrier_spacing_khz
        is_varied = self.vary.keys() & {"subcarrier_spacing_khz", "scenario"}
        return spacing / 1e3 if is_meant and not is_varied else math.nan

    @property
    def mix(self) -> Mix:
        return mix_named(self.task)

    def make_task(self) -> Task:
        return Task(self.mix, self.scenario, self.task_settings, self.action_mode)

    def make_mode(self) -> ActionMode:
        return self.mix.make_mode(self.layout, self.action_mode)

    def make_source(self) -> BatchSource:
        distinct = distinct_receivers(self.scenario)
        source: BatchSource
        if self.channels is None:
            source = FadingSource(distinct)
        elif isinstance(self.channels, Channels):
            source = RecordedSource(distinct, self.channels)
        else:
            source = CustomSource(self.channels)
        return PairedSource(source, distinct) if self.scenario.splits_power else source

    def with_scenario(self, scenario: Scenario) -> "Options":
        """This env, fixed to one scenario."""
        return dataclasses.replace(self, scenario=scenario, base=scenario, overridden=(), vary={})

    def with_fields(self, fields: Mapping[str, Any]) -> "Options":
        """This env with some scenario fields changed, which must leave its spaces as they are."""
        for name in fields:
            checks.one_of("scenario field", name, FIELDS)
            with checks.prefixed(f"Cannot change {name}: "):
                check_can_vary(name, self.channels)
                if name in self.vary:
                    raise InputError(f"each episode draws its {name}, as vary asks.")
        scenario = _as_modelled(self.mix, self.scenario, fields)
        vary = checked_vary(self.vary, scenario, self.channels, lambda one: one.replace(**fields))
        overridden = tuple(dict.fromkeys([*self.overridden, *fields]))
        return dataclasses.replace(self, scenario=scenario, overridden=overridden, vary=vary)

    def read_vary(self, vary: Any) -> Vary:
        """A choice of `scenario` gets the task's defaults and the env's own fields.

        Stored results spell out every field. Those are the base itself, and override no choice.
        """
        task, is_spelt_out = self.mix, set(self.overridden) == set(FIELDS)
        own = {name: getattr(self.scenario, name) for name in self.overridden if not is_spelt_out}
        if isinstance(self.channels, Channels):
            own |= {name: getattr(self.scenario, name) for name in ("n_subcarriers", "n_antennas")}

        def resolve(choice: Any) -> Scenario:
            given = with_defaults(resolve_scenario(choice), task.preset_fields)
            return _as_modelled(task, given, own)

        checked = checked_vary(vary, self.scenario, self.channels, resolve)
        if task.resists_any_eavesdropper and "eavesdroppers" in checked:
            raise InputError(f"Cannot vary eavesdroppers: the {task.name} task resists them all.")
        return checked

    def context(self) -> Context:
        task, scenario = self.make_task(), self.scenario
        scattered = scattered_shares(scenario) if self.channels is None else (1.0, 1.0)
        correlations = task.csi.correlation, scenario.fading_correlation
        return Context(*correlations, *scattered, scenario.eavesdroppers)

    def as_arguments(self) -> dict[str, Any]:
        """Arguments that make this env again. They leave out `stream`, which is a use of it."""
        return {
            "task": self.task,
            **self.task_settings,
            "scenario": self.base,
            **{name: getattr(self.scenario, name) for name in self.overridden},
            "action_mode": self.action_mode,
            "repair": self.repair,
            "vary": self.vary,
            "observe_context": self.observe_context,
            "rounds": self.rounds,
            "channels": self.channels,
            **self.way,
        }


def with_overrides(own: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
    """A policy's own env arguments under the user's. Other channels bring their own sizes, and
    their own correlation."""
    if "channels" not in asked:
        return {**own, **asked}
    before, after = (to_json(one.get("channels")) for one in (own, asked))
    is_one_recording = all(isinstance(one, dict) and "sha256" in one for one in (before, after))
    if before == after or (is_one_recording and before["sha256"] == after["sha256"]):
        return {**own, **asked}
    is_recording = not isinstance(asked["channels"], ChannelSource | None)
    sizes = ("n_subcarriers", "n_antennas") if is_recording else ()
    kept = {name: value for name, value in own.items() if name not in sizes}
    return {**kept, "fading_correlation": None, **asked}


def _as_modelled(task: Mix, scenario: Scenario, fields: Mapping[str, Any]) -> Scenario:
    """With these fields changed, and with what the env's parts assume."""
    assumed = {"receivers": "splitting"} if task.splits_power else {}
    scenario = scenario.replace(**{**assumed, **fields})
    if scenario.splits_power != task.splits_power:
        raise InputError(f"The {task.name} task cannot have {scenario.receivers} receivers.")
    if scenario.power_cost and "power_cost" not in task.observation_blocks(Layout.of(scenario)):
        raise InputError('To raise power_cost from 0, make the env with task="power-cost".')
    if task.resists_any_eavesdropper:
        return with_any_eavesdroppers(scenario, f"On the {task.name} task")
    return scenario


def _correlation_of(
    channels: Channels | ChannelSource, scenario: Scenario, mix: Mix, stream: str
) -> float:
    """An env that scores takes it from the recording's other slots, if there are any."""
    if isinstance(channels, Channels) and stream == "test":
        channels = other_slots(channels) or channels
    return measured_correlation(channels, distinct_receivers(scenario), mix.forms_beams)


def _fit_to_channels(scenario: Scenario, channels: Channels, asked: Mapping[str, Any]) -> Scenario:
    _, n_receivers, n_subcarriers = channels.gains.shape
    if asked.get("n_subcarriers") not in (None, n_subcarriers):
        raise InputError(
            f"n_subcarriers is {asked['n_subcarriers']}, but the channels have {n_subcarriers}. "
            "Leave it out, or pick some with load_channels(subcarriers=)."
        )
    if asked.get("n_antennas") not in (None, channels.n_antennas):
        raise InputError(
            f"n_antennas is {asked['n_antennas']}, but the channels have {channels.n_antennas}. "
            "Leave it out, or name an antenna axis in load_channels(axes=)."
        )
    distinct = distinct_receivers(scenario)
    for name, pool in (("irs", channels.irs), ("ers", channels.ers)):
        if pool is not None and len(pool) < (needed := getattr(distinct, f"n_{name}")):
            raise InputError(f"n_{name} is {needed}, but the channels' {name}= lists {len(pool)}.")
    if n_receivers < distinct.n_irs + distinct.n_ers:
        raise InputError(
            f"The scenario needs {distinct.n_irs} IRs and {distinct.n_ers} ERs, but the channels "
            f"have {n_receivers} receivers. Lower n_irs or n_ers, or use as_receivers=."
        )
    return scenario.replace(n_subcarriers=n_subcarriers, n_antennas=channels.n_antennas)


def env_id_for(arguments: Mapping[str, Any]) -> str:
    """By the `task` alone. The id of a part that an option switches on may have other defaults."""
    if way := way_of(arguments):
        return ROUNDS_ENV_ID if "rounds" in way else STEERING_ENV_ID
    return task_of({"task": arguments.get("task", DEFAULT_TASK)}).env_id


def way_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The option that puts price rounds or steering between agent and env; empty if none does."""
    steers = arguments.get("steering") is not None and checks.flag(
        "steering", arguments["steering"]
    )
    if arguments.get("rounds") is None:
        return {"steering": True} if steers else {}
    if steers:
        raise InputError("Price rounds and steering are two ways to play an env. Pick one.")
    return {"rounds": arguments["rounds"]}


def checked_rounds(rounds: Any) -> int:
    return checks.integer("rounds", rounds, 1, MOST_ROUNDS)


def with_ways_defaults(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Price rounds bring their action mode and repair. Steering brings parts, if none is chosen."""
    if "rounds" in (way := way_of(arguments)):
        return {"action_mode": "prices", "repair": CLOSEST, **arguments}
    if way and "task" not in arguments:
        has_control = any(part.control for part in task_of(arguments).part_types)
        return {"task": DEFAULT_TASK if has_control else STEERING_TASK, **arguments}
    return dict(arguments)


def check_mode_is_full(action_mode: str) -> None:
    if action_mode != "full":
        raise InputError(
            f'Steering plays the oracle\'s allocations, which needs action_mode="full", got '
            f"{action_mode!r}."
        )


def check_mode_has_prices(action_mode: str) -> None:
    if action_mode != "prices":
        raise InputError(f'Price rounds need action_mode="prices", got {action_mode!r}.')


def _checked_repair(repair: Any) -> bool | str:
    if isinstance(repair, str) and repair == CLOSEST:
        return CLOSEST
    if not isinstance(repair, bool | np.bool_):
        raise InputError(f'repair must be "closest", True or False, got {checks.shown(repair)}.')
    return bool(repair)


def _settings_of(mix: Mix, task: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the parts' options. None stands for an option's default."""
    named, values = {part.kind for part in named_parts(task)}, dict[str, Any]()
    for part in mix.part_types:
        values |= {} if part.kind in named else part.implied_settings(arguments)
    values |= {name: value for name, value in arguments.items() if value is not None}
    return {name: one.check(values.get(name, one.default)) for name, one in mix.options.items()}


def read_options(**arguments: Any) -> Options:
    """An env's arguments, checked."""
    arguments = with_ways_defaults(upgraded_options(arguments))
    if "scenario" not in arguments:
        arguments["scenario"] = task_of(arguments).preset
    return _read_options(**arguments)


def _read_options(
    *,
    scenario: Any,
    action_mode: str = "full",
    repair: bool | str = False,
    stream: str = "train",
    channels: Any = None,
    task: str = DEFAULT_TASK,
    vary: Any = None,
    observe_context: bool = False,
    rounds: int | None = None,
    steering: bool | None = False,
    **others: Any,
) -> Options:
    for name in others:
        checks.one_of("option", name, (*ENV_OPTIONS, *task_option_names(), "render_mode", *FIELDS))
    if rounds is not None:
        check_mode_has_prices(action_mode)
    if steering:
        check_mode_is_full(action_mode)
    overrides = {name: value for name, value in others.items() if name not in task_option_names()}
    base, recorded = resolve_scenario(scenario), resolve_channels(channels)
    n_antennas = recorded.n_antennas if isinstance(recorded, Channels) else base.n_antennas
    switches = {"task": task, "scenario": base, "n_antennas": n_antennas, "vary": vary}
    kind = task_of(switches | others)
    for part in kind.part_types:
        part.check_fits(kind.part_types, action_mode)
    correlation = overrides.pop(
        "fading_correlation",
        None if "fading_correlation" in base._unset else base.fading_correlation,
    )
    resolved = _as_modelled(kind, with_defaults(base, kind.preset_fields), overrides)
    if isinstance(recorded, Channels):
        resolved = _fit_to_channels(resolved, recorded, overrides)
    if correlation is None and recorded and "fading_correlation" in kind.preset_fields("edge"):
        overrides["fading_correlation"] = _correlation_of(recorded, resolved, kind, stream)
    elif others.get("fading_correlation") is not None:
        overrides["fading_correlation"] = correlation
    if "fading_correlation" in overrides:
        resolved = resolved.replace(fading_correlation=overrides["fading_correlation"])
    options = Options(
        scenario=resolved,
        base=scenario if is_preset(scenario) else base,
        overridden=tuple(overrides),
        action_mode=checks.one_of("action_mode", action_mode, ACTION_MODES),
        repair=_checked_repair(repair),
        stream=checks.one_of("stream", stream, STREAMS),
        channels=recorded,
        task=kind.name,
        task_settings=_settings_of(kind, task, others),
        observe_context=checks.flag("observe_context", observe_context),
        rounds=None if rounds is None else checked_rounds(rounds),
        steering=bool(steering),
    )
    return dataclasses.replace(options, vary=options.read_vary(vary))
