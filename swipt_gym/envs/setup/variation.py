"""The `vary` option: scenario fields that each episode draws anew from its key."""

import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any

from swipt_gym.channels import keys as rng
from swipt_gym.channels.recorded import Channels
from swipt_gym.model.scenario import FIELDS, FIXED_DISTANCES, Scenario
from swipt_gym.support import checks
from swipt_gym.support.arrays import Keys
from swipt_gym.support.checks import InputError

Vary = dict[str, dict[str, list[Any]]]  # a field's name, then one of _KINDS, then its values
_KINDS = ("range", "log_range", "choice")
_FIXED = ("n_subcarriers", "n_irs", "n_ers", "n_antennas", "episode_length", "receivers")
_OF_FADING = (
    "fading",
    "n_taps",
    "delay_spread_ns",
    "ir_rician_k",
    "er_rician_k",
    "antenna_correlation",
)
_OF_PATH_LOSS = (
    *FIXED_DISTANCES,
    *FIXED_DISTANCES.values(),
    "path_gain_db",
    "path_loss_exponent",
    "shadowing_db",
)


def check_can_vary(name: str, channels: Any) -> None:
    checks.one_of("field", name, (*FIELDS, "scenario"))
    if name in _FIXED:
        raise InputError(
            "the spaces and the episodes' length are fixed when an env is made. To train on "
            "several sizes, use `swipt-gym train` with sizes, ir_counts and er_counts."
        )
    is_placed = isinstance(channels, Channels) and not channels.includes_path_loss
    if channels is not None and name in _OF_FADING + (() if is_placed else _OF_PATH_LOSS):
        raise InputError("it would change nothing, as the channels are your own.")


def _explicit(spec: Any) -> tuple[str, list[Any]]:
    if isinstance(spec, tuple | list):
        spec = {"range" if isinstance(spec, tuple) else "choice": spec}
    if not (isinstance(spec, Mapping) and len(spec) == 1):
        raise InputError(
            "give a tuple (low, high), a list of choices, or a table with one of "
            f"{', '.join(_KINDS)}; got {checks.shown(spec)}."
        )
    ((kind, values),) = spec.items()
    if not (isinstance(values, tuple | list) and values):
        raise InputError(f"its {kind} must list some values, got {checks.shown(values)}.")
    if checks.one_of("kind", kind, _KINDS) != "choice":
        least = checks.SMALLEST if kind == "log_range" else -checks.LARGEST
        ends = [
            checks.number(f"each end of its {kind}", end, least, checks.LARGEST) for end in values
        ]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"its {kind} must be (low, high), got {checks.shown(values)}.")
    return kind, list(values)


def _fitting(own: Scenario, other: Scenario) -> Scenario:
    other = other.replace(episode_length=own.episode_length)
    for name in _FIXED:
        if getattr(other, name) != getattr(own, name):
            raise InputError(
                f"a choice has {name} = {getattr(other, name)}, and the env {getattr(own, name)}."
            )
    return other


def checked_vary(
    vary: Any, scenario: Scenario, channels: Any, resolve: Callable[[Any], Scenario]
) -> Vary:
    """In its explicit form, with each value checked as the field would check it.

    `resolve` gives the scenario that the env would have with a choice as its `scenario`.
    """
    checked: Vary = {}
    for name, spec in ({} if vary is None else checks.table("vary", vary)).items():
        with checks.prefixed(f"Cannot vary {checks.shown(name)}: "):
            check_can_vary(name, channels)
            kind, values = _explicit(spec)
            if name == "scenario":
                values = [_fitting(scenario, resolve(one)) for one in values]
            else:
                tried = [getattr(scenario.replace(**{name: one}), name) for one in values]
                values = tried if kind == "choice" else values
            checked[name] = {kind: values}
    if {"harvester", "efficiency"} <= checked.keys():
        raise InputError("A harvester replaces efficiency, so vary only one of them.")
    for drawn, fixed in FIXED_DISTANCES.items():
        if {drawn, fixed} <= checked.keys():
            raise InputError(f"{fixed} replaces {drawn}, so vary only one of them.")
    return checked


def explicit_vary(vary: Mapping[str, Any]) -> Vary:
    """In the form that survives JSON, which would turn a range's tuple into a list of choices."""
    return {name: dict([_explicit(spec)]) for name, spec in vary.items()}


def _drawn(name: str, spec: dict[str, list[Any]], fraction: float) -> Any:
    ((kind, values),) = spec.items()
    if kind == "choice":
        return values[int(fraction * len(values))]
    is_whole = isinstance(getattr(Scenario, name), int)
    low, high = values[0], values[1] + is_whole
    value = low + (high - low) * fraction if kind == "range" else low * (high / low) ** fraction
    return min(math.floor(value) if is_whole else value, values[1])


def draw_scenarios(scenario: Scenario, vary: Vary, keys: Keys) -> list[Scenario]:
    """A field's draw does not depend on which others vary. They override a drawn `scenario`."""
    fractions = {
        name: rng.uniforms(keys, rng.VARIATION, zlib.crc32(name.encode())).tolist() for name in vary
    }
    scenarios = []
    for row in range(len(keys)):
        fields = {name: _drawn(name, spec, fractions[name][row]) for name, spec in vary.items()}
        base = fields.pop("scenario", scenario)
        scenarios.append(base.replace(**fields) if fields else base)
    return scenarios
