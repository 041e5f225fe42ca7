"""Reads a sweep file into cells, and refuses any fault before work starts."""

import dataclasses
import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from swipt_experiments.comparison.contenders import Word, action_mode_of, agent_place
from swipt_experiments.comparison.grid import MOST_CELLS, grid_points
from swipt_experiments.console.env_tables import (
    fix_setting,
    read_env_table,
    with_paths_from,
    without_files,
)
from swipt_experiments.sweeps.cells import Cell, Method, read_folder
from swipt_experiments.sweeps.own_policies import OwnPolicy
from swipt_gym import InputError
from swipt_gym.internal import (
    Core,
    check_can_bound,
    checks,
    default_episodes,
    held_out_options,
    is_baseline,
    options_for,
    read_options,
    settings_from,
)

FORMAT_VERSION = 1
_KEYS = ("scenarios", "methods", "grid", "seeds", "episodes", "causal", "allow_overlap")
_METHOD_OPTIONS = ("action_mode", "repair", "observe_context", "rounds", "steering")


def _distinct_list(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list) or not value or len(set(map(repr, value))) < len(value):
        raise InputError(f"{key} must be a list of distinct values, got {checks.shown(value)}.")
    return value


def _named_tables(settings: dict[str, Any], key: str, shorthand: str) -> dict[str, Any]:
    """Tables by name, from those or from a list of names."""
    if not settings.get(key):
        raise InputError(f"{key} is missing or empty.")
    if isinstance(settings[key], dict):
        return {name: checks.table(f"{key}.{name}", table) for name, table in settings[key].items()}
    return {str(name): {shorthand: name} for name in _distinct_list(key, settings[key])}


def _read_method(
    table: dict[str, Any], folder: Path, trust_pickle: bool
) -> tuple[Method, Path | None]:
    for name in table:
        checks.one_of("key", name, ("policy", "train", *_METHOD_OPTIONS))
    options = {name: table[name] for name in _METHOD_OPTIONS if name in table}
    read_options(**options)
    if ("policy" in table) == ("train" in table):
        raise InputError("give either policy or train.")
    if "train" in table:
        from swipt_agents.internal import MANIFEST, Plan, find_agent, plan_defaults

        for name in checks.table("train", table["train"]):
            checks.one_of(
                "train key", name, [f.name for f in dataclasses.fields(Plan) if f.name != "seed"]
            )
        plan = Plan(**plan_defaults(table["train"], options) | table["train"]).stored()
        del plan["seed"]
        if plan["start"] is None:
            return Method(options, plan=plan), None
        beside = folder / plan["start"]
        start = beside if (beside / MANIFEST).is_file() else find_agent(plan["start"])[0]
        return Method(options, agent=read_folder(start), plan=plan), start
    if not isinstance(table["policy"], str):
        raise InputError(f"policy must be a name or a folder, got {checks.shown(table['policy'])}.")
    word = Word.parse(table["policy"])
    options |= word.options
    if is_baseline(word.target):
        return Method(options, baseline=word.target), None
    if (word.is_zip or word.is_function) and not (folder / word.target).is_dir():
        return Method(options, own=OwnPolicy.read(word, folder, trust_pickle)), None
    beside = folder / word.target
    agent = beside if beside.is_dir() else agent_place(word)[0]
    return Method(options, agent=read_folder(agent)), agent


def _with_defaults(method: Method, table: dict[str, Any], setting: dict[str, Any]) -> Method:
    if method.own is not None:
        space = method.own.action_space
        return dataclasses.replace(method, options=action_mode_of(space, setting) | method.options)
    if method.plan is None:
        return method
    from swipt_agents.internal import plan_defaults, training_defaults

    env, given = setting | method.options, table["train"]
    unset = {name: one for name, one in plan_defaults(given, env).items() if name not in given}
    return dataclasses.replace(
        method, options=training_defaults(env) | method.options, plan=method.plan | unset
    )


def _check_fit(cell: Cell, agent: Path | None) -> None:
    method, choose = cell.method, options_for if cell.allow_overlap else held_out_options
    options = cell.setting | method.options
    if cell.causal:
        check_can_bound(Core(read_options(**cell.setting), 1))
    if method.plan is not None:
        from swipt_agents.internal import Plan, Training

        plan = dataclasses.replace(
            Plan(**method.plan), start=str(agent.absolute()) if agent else None
        )
        Training(plan, cell.training_options)
    elif agent is not None:
        import swipt_agents

        choose(swipt_agents.load(agent, **options), options)
    elif method.baseline is not None:
        choose(method.baseline, options)


def _scenarios(
    settings: dict[str, Any], folder: Path, always_splits: bool
) -> Iterator[tuple[str, Any, Any]]:
    """Each scenario at each point of the grid: its name, training env and test setting."""
    grid = checks.table("grid", settings.get("grid", {}))
    for field, values in grid.items():
        _distinct_list(f"grid.{field}", values)

    def beside_the_file(changes: dict[str, Any]) -> dict[str, Any]:
        return {field: with_paths_from(folder, field, one) for field, one in changes.items()}

    def setting_with(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
        return fix_setting(base | beside_the_file(changes))

    for name, table in _named_tables(settings, "scenarios", "scenario").items():
        key = f"scenarios.{name}"
        if own := [option for option in _METHOD_OPTIONS if option in table]:
            raise InputError(f"in {key}: {own[0]} belongs to a method.")
        training, testing = (
            read_env_table(key, table, folder, for_training=use, always_splits=always_splits)
            for use in (True, False)
        )
        for point in grid_points(grid, partial(setting_with, testing), f"in grid, at {name}, "):
            label = ", ".join(filter(None, [name, point.label]))
            yield label, without_files(training | beside_the_file(point.changes)), point.setting


def read_sweep(path: Path, trust_pickle: bool = False) -> list[Cell]:
    with settings_from(path, "sweep", _KEYS, FORMAT_VERSION) as settings:
        if (episodes := settings.get("episodes")) is not None:
            checks.integer("episodes", episodes, 1, checks.MAX_SLOTS)
        if (causal := settings.get("causal")) is not None:
            checks.flag("causal", causal)
        allow_overlap = checks.flag("allow_overlap", settings.get("allow_overlap", False))
        seeds = [
            checks.integer("Each of seeds", seed, 0)
            for seed in _distinct_list("seeds", settings.get("seeds", [0]))
        ]
        methods, tables = {}, _named_tables(settings, "methods", "policy")
        for name, table in tables.items():
            with checks.prefixed(f"in methods.{name}: "):
                methods[name] = _read_method(table, path.parent, trust_pickle)
        trains = any(method.plan for method, _ in methods.values())
        scenarios, cells = list(_scenarios(settings, path.parent, trains and not allow_overlap)), []
        checks.integer(
            "scenarios × methods × seeds",
            len(scenarios) * len(methods) * len(seeds),
            1,
            MOST_CELLS,
        )
        for (label, training, setting), (name, (method, agent)) in itertools.product(
            scenarios, methods.items()
        ):
            fitted = _with_defaults(method, tables[name], setting)
            cells += [
                Cell(
                    scenario_name=label,
                    method_name=name,
                    seed=seed,
                    episodes=episodes or default_episodes(read_options(**setting), causal),
                    method=fitted,
                    training_env=training,
                    setting=setting,
                    causal=causal,
                    allow_overlap=allow_overlap,
                )
                for seed in seeds
            ]
            with checks.prefixed(f"in methods.{name}, on {label}: "):
                _check_fit(cells[-1], agent)
        return cells
