"""The flags that mean the same in every subcommand."""

import dataclasses
import functools
import inspect
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from swipt_gym import Channels, InputError, load_channels
from swipt_gym.internal import (
    ACTION_MODES,
    CLOSEST,
    FIELDS,
    PRESETS,
    TASKS,
    checks,
    mix_named,
    split_recording,
    task_option_names,
)

SeedFlag = Annotated[int, Option(min=0, help="One seed gives one result.")]
EpisodesFlag = Annotated[int, Option(min=1, help="How many test episodes to play.")]
OutFlag = Annotated[Path | None, Option(metavar="DIR", help="The folder to write results to.")]
ForceFlag = Annotated[bool, Option("--force", help="Overwrite earlier results.")]
JsonFlag = Annotated[bool, Option("--json", help="Print the figures alone, as JSON.")]
ActionModeFlag = Annotated[
    str | None, Option(metavar="MODE", help="full, power, prices or levels.")
]
TaskFlag = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"{', '.join(TASKS)}, or several joined by a plus. `--set` takes their options, and "
        f"each switches its part on: {', '.join(task_option_names())}.",
    ),
]
RepairFlag = Annotated[
    bool | None, Option("--repair/--no-repair", help="Move the powers to meet the demands.")
]
ClosestFlag = Annotated[
    bool, Option("--closest", help="Repair, and come near any demands that cannot be met.")
]
PriceRoundsFlag = Annotated[
    int | None,
    Option(metavar="ROUNDS", help="Play each slot in price rounds, as SecureSwiptPrices-v0 does."),
]
SteeringFlag = Annotated[
    bool | None,
    Option(
        "--steering",
        help="Tell the oracle what to aim at, as SecureSwiptSteering-v0 does. If no part is "
        "chosen, the task is delayed+battery.",
    ),
]
TrustPickleFlag = Annotated[
    bool, Option("--trust-pickle", help="Allow SB3 `.zip` files, which can run any code.")
]

CausalFlag = Annotated[
    bool | None,
    Option(
        "--causal/--no-causal",
        help="Score against the most that a policy without foresight can expect. That is the "
        "default wherever it is the tighter bound; --no-causal is quicker.",
    ),
]
_MOST_USERS = 10_000_000  # in --irs or --ers, so that a slip in a range cannot fill the memory


def _scenario(help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="Scenario")


def scenario_option(default: str) -> Any:
    text = f"{', '.join(PRESETS)}, or a TOML file. The default is {default}."
    return _scenario(text, metavar="NAME|FILE")


def _reading(help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="Recorded channels")


@dataclass(frozen=True)
class PlayFlags:
    """How a policy acts. None of these changes the slots of a task, or their bounds."""

    action_mode: ActionModeFlag = None
    repair: RepairFlag = None
    closest: ClosestFlag = False
    price_rounds: PriceRoundsFlag = None
    steering: SteeringFlag = None

    def env_options(self) -> dict[str, Any]:
        if self.closest and self.repair is False:
            raise InputError("--closest is a kind of repair, so leave out --no-repair.")
        if self.action_mode is not None:
            checks.one_of("--action-mode", self.action_mode, ACTION_MODES)
        repair = CLOSEST if self.closest else self.repair
        options = {"action_mode": self.action_mode, "repair": repair, "rounds": self.price_rounds}
        options["steering"] = self.steering
        return {name: value for name, value in options.items() if value is not None}


def parse_assignments(flag: str, items: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is TOML, numbers with commas between them, or a bare word."""
    parsed = {}
    for item in items or ():
        name, equals, text = (part.strip() for part in item.partition("="))
        if not (name and equals and text):
            raise InputError(f"{flag} takes NAME=VALUE, such as demand_uw=60, got {item!r}.")
        value: Any = {"True": True, "False": False}.get(text, text)
        for toml in (text, f"[{text.strip('()')}]"):
            try:
                value = tomllib.loads(f"value = {toml}")["value"]
                break
            except tomllib.TOMLDecodeError:
                if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text):  # numbers that TOML does not allow
                    value = float(text)
        parsed[name] = value
    return parsed


def _parse_indices(flag: str, text: str, most: int) -> list[int]:
    indices: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})(?:-(\d{1,9}))?\s*", part)
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"{flag} takes indices and ranges, such as 1,4-9, got {text!r}.")
        run = range(int(match[1]), int(match[2] or match[1]) + 1)
        checks.integer(f"The number of {flag}", len(indices) + len(run), 1, most)
        indices += run
    return indices


@dataclass(frozen=True)
class EnvFlags:
    scenario: Annotated[str | None, scenario_option("edge")] = None
    fields: Annotated[
        list[str] | None,
        _scenario(
            f"Override a field; may be repeated. {', '.join(f'`{f}`' for f in FIELDS)}.",
            "--set",
            metavar="FIELD=VALUE",
        ),
    ] = None
    channels: Annotated[
        list[Path] | None,
        _reading(
            "Play a recording. Repeat it for a file per receiver, slot or part.", metavar="FILE"
        ),
    ] = None
    variable: Annotated[
        list[str] | None,
        _reading("The array to take from the file; or a,b to stack several.", metavar="NAME"),
    ] = None
    columns: Annotated[
        list[str] | None,
        _reading("A CSV file's columns with the channel: `amplitude_*`, or a,b,c.", metavar="NAME"),
    ] = None
    axes: Annotated[
        str | None,
        _reading(
            "The stored axes; by default slot,receiver,subcarrier. Also antenna, iq or an index."
        ),
    ] = None
    values: Annotated[str | None, _reading("What real data is: power, amplitude or db.")] = None
    includes_path_loss: Annotated[
        bool | None,
        _reading(
            "Take the gains as they are, or as fading under the scenario's path loss.",
            "--includes-path-loss/--no-includes-path-loss",
        ),
    ] = None
    subcarriers: Annotated[str | None, _reading("Those to keep, such as 134-186,198-250.")] = None
    as_receivers: Annotated[int | None, _reading("Cut one link into this many receivers.")] = None
    irs: Annotated[str | None, _reading("The receivers to draw IRs from, such as 0-95.")] = None
    ers: Annotated[str | None, _reading("The receivers to draw ERs from, such as 96-191.")] = None
    keep_order: Annotated[
        bool | None, _reading("Read the files as listed, and not by number.", "--keep-order")
    ] = None
    max_bytes: Annotated[int | None, _reading("The most to unpack; 2 GiB by default.")] = None
    stretch: Annotated[
        str | None,
        _reading(
            "The slots to use. Otherwise training takes the first 80% and evaluation the rest.",
            metavar="FIRST:END",
        ),
    ] = None

    def scenario_options(self, also: tuple[str, ...] = ()) -> dict[str, Any]:
        """The env arguments that `--scenario` and `--set` give, with any others that it takes."""
        overrides = parse_assignments("--set", self.fields)
        for name in overrides:
            checks.one_of("scenario field", name, (*FIELDS, *task_option_names(), *also))
        return overrides | ({} if self.scenario is None else {"scenario": self.scenario})

    def reading_options(self) -> dict[str, Any]:
        """The arguments of `load_channels` that were given."""
        names = ["axes", "values", "includes_path_loss", "as_receivers"]
        names += ["keep_order", "max_bytes"]
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        for option, lists in (("variable", self.variable), ("columns", self.columns)):
            if lists:
                given[option] = [name.strip() for name in ",".join(lists).split(",")]
        if self.subcarriers is not None:
            given["subcarriers"] = _parse_indices(
                "--subcarriers", self.subcarriers, checks.MAX_SUBCARRIERS
            )
        for role, text in (("irs", self.irs), ("ers", self.ers)):
            if text is not None:
                given[role] = _parse_indices(f"--{role}", text, _MOST_USERS) if text else []
        return given

    def recording(self) -> Channels | None:
        """The recording, cut to `--stretch`; None without `--channels`."""
        options = self.reading_options()
        if not self.channels:
            if needless := [*options, *(["stretch"] if self.stretch else [])]:
                raise InputError(f"--{needless[0].replace('_', '-')} needs --channels FILE.")
            return None
        match = re.fullmatch(r"(-?\d+)?:(-?\d+)?", self.stretch or ":")
        if match is None:
            raise InputError(f"--stretch takes FIRST:END, such as 400:500, got {self.stretch!r}.")
        paths = self.channels[0] if len(self.channels) == 1 else self.channels
        return load_channels(paths, **options)[slice(*(end and int(end) for end in match.groups()))]

    def env_options(self, task: str | None, *, for_training: bool) -> dict[str, Any]:
        """All the env arguments given, with the recording's training or test stretch."""
        options, recording = self.scenario_options(("vary", "observe_context")), self.recording()
        if task is not None:
            options["task"] = mix_named(task).name
        if recording is not None:
            stretches = (recording, recording) if self.stretch else split_recording(recording)
            options["channels"] = stretches[0 if for_training else 1]
        return options


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each argument that is a dataclass, such as `EnvFlags`, into a flag for each field."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation
        for name, p in parameters.items()
        if dataclasses.is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    spread = [p for name, p in parameters.items() if name not in groups]
    spread += [p for name in reversed(groups) for p in fields[name].values()]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for name, group in groups.items():
            arguments[name] = group(**{field: arguments.pop(field) for field in fields[name]})
        command(**arguments)

    run.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in spread}
    return run
