"""Opens what earlier releases stored. No other code knows that there were any.

The values here are those releases' own. They must stay as they are when today's defaults change.
"""

import sys
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

# The modules that SB3 zips and env specs name, each with the one that now holds its classes.
_OLD_TASKS = ("base", "battery", "delayed", "outage", "beams", "fair")
_MOVED = {
    "swipt_gym.vector": "swipt_gym.parts.named",
    **{f"swipt_gym.tasks.{task}.env": "swipt_gym.parts.named" for task in _OLD_TASKS},
    "swipt_gym.wrappers": "swipt_gym.envs.wrappers",
    "swipt_agents.policies": "swipt_agents.sb3.shared_weights",
}
# A table with all of these spells out a whole scenario, as no user would by hand.
_FIRST_FIELDS = {
    *("n_subcarriers", "n_irs", "n_ers", "total_power_dbm", "peak_power_dbm", "noise_power_dbm"),
    *("demand_uw", "efficiency", "weights", "penalty", "ir_distance_m", "er_distance_m"),
    *("path_gain_db", "path_loss_exponent", "shadowing_db", "fading", "n_taps", "delay_spread_ns"),
    *("subcarrier_spacing_khz", "ir_rician_k", "er_rician_k", "fading_correlation"),
    "episode_length",
}
_LATER_FIELDS = {
    "eavesdroppers": "strongest",
    "harvester": None,
    "fixed_ir_distances_m": None,
    "fixed_er_distances_m": None,
    "n_antennas": 1,
    "antenna_correlation": 0.0,
    "power_cost": 0.0,
    "receivers": "separate",
    "antenna_noise_dbm": None,
}
# What a preset got on each task, also where it was played on a recording.
_ASSUMED_CORRELATIONS = {"battery": 0.7, "delayed": 0.7, "outage": 0.9}
_TASKS_THAT_IGNORED_EAVESDROPPERS = ("outage", "beams")


def lend_moved_modules() -> None:
    """Let those modules be imported. The code behind them is loaded only once it is asked for."""

    def find(home: str, name: str) -> Any:
        if name.startswith("_"):  # as tools ask of every module
            raise AttributeError(name)
        return getattr(import_module(home), name)

    for path, home in _MOVED.items():
        module = sys.modules[path] = module_from_spec(ModuleSpec(path, None))
        vars(module)["__getattr__"] = partial(find, home)


def _is_spelt_out(table: Any) -> bool:
    return isinstance(table, Mapping) and table.keys() >= _FIRST_FIELDS


def upgraded_scenario(table: Mapping[str, Any]) -> dict[str, Any]:
    """A stored scenario left out the later fields where they were at their defaults."""
    return (_LATER_FIELDS if _is_spelt_out(table) else {}) | dict(table)


def _is_first_version(channels: Any) -> bool:
    is_stored = isinstance(channels, Mapping) and "sha256" in channels
    return is_stored and "format_version" not in channels


def upgraded_recording(stored: Mapping[str, Any]) -> dict[str, Any]:
    """In version 1, no answer on the path loss meant False, and files were read as listed."""
    if not _is_first_version(stored):
        return dict(stored)
    return {**stored, "includes_path_loss": bool(stored["includes_path_loss"]), "keep_order": True}


def upgraded_options(arguments: Mapping[str, Any], *, is_stored: bool = False) -> dict[str, Any]:
    """An env's arguments, which make the same env as they did when they were stored.

    Specs and datasets reach us as plain calls of `gym.make`, so they are told by their form.
    """
    upgraded, task = upgraded_scenario(arguments), str(arguments.get("task"))
    scenario = arguments.get("scenario", "edge")
    if _is_first_version(arguments.get("channels")):
        is_preset = isinstance(scenario, str) and "." not in scenario
        if is_preset and task in _ASSUMED_CORRELATIONS:
            upgraded.setdefault("fading_correlation", _ASSUMED_CORRELATIONS[task])
    is_stored |= _is_spelt_out(arguments) or (_is_spelt_out(scenario) and "unset" not in scenario)
    if is_stored and task in _TASKS_THAT_IGNORED_EAVESDROPPERS:
        vary = {k: v for k, v in (arguments.get("vary") or {}).items() if k != "eavesdroppers"}
        upgraded |= {"eavesdroppers": "unknown", "vary": vary}
    return upgraded


def upgraded_certificate(fields: Mapping[str, Any]) -> dict[str, Any]:
    """In version 1, a leaf with beams had neither arcs nor counts."""
    upgraded = dict(fields)
    if fields["format_version"] == 1 and isinstance(fields.get("nodes"), list):
        upgraded["nodes"] = [
            {"arcs": [], "count_prices": []} | node
            if isinstance(node, dict) and "peak_prices" in node
            else node
            for node in fields["nodes"]
        ]
    return upgraded


def upgraded_run(record: Mapping[str, Any]) -> dict[str, Any]:
    """An agent's manifest or a checkpoint, from version 1 of its format."""
    upgraded = dict(record)
    if record["format_version"] > 1:
        return upgraded
    if "settings" in record:  # a checkpoint, whose validation shares were all against foresight
        settings = record["settings"]
        upgraded["description"] = description = _with_revision(record["description"])
        upgraded["model"] = {"statistics": {}} | record["model"]
        revision = description["network"].get("revision", 1)
        upgraded["settings"] = {
            "plan": settings["plan"] | {"causal": False, "revision": revision},
            "env": upgraded_options(settings["env"], is_stored=True),
        }
        return {"first_share": None} | upgraded
    upgraded["env_options"] = upgraded_options(record["env_options"], is_stored=True)
    upgraded["model"] = _with_revision(record["model"])
    return {"trained_on": None, "wrappers": []} | upgraded


def _with_revision(model: Mapping[str, Any]) -> dict[str, Any]:
    """A shared-weight network that names no revision has the first."""
    if model.get("policy") != "subcarrier":
        return dict(model)
    return {**model, "network": {"revision": 1, **model.get("network", {})}}
