"""The parts by name, and the mix of them that an env's arguments ask for."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from swipt_gym.envs.mixing.mix import BASE_NAME, Mix
from swipt_gym.envs.mixing.part import Part
from swipt_gym.model.scenario import resolve_scenario
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

DEFAULT_TASK = BASE_NAME
ROUNDS_ENV_ID = "SecureSwiptPrices-v0"  # any mix with known channels, played in price rounds
STEERING_ENV_ID, STEERING_TASK = "SecureSwiptSteering-v0", "delayed+battery"
_SWITCHES = ("receivers", "power_cost")  # the fields of a scenario that switch a part on
PARTS: dict[str, type[Part]] = {}
TASKS = {BASE_NAME: Mix(())}  # the short names: for no part, and for each part alone


def register_part(
    part: type[Part], rules: Mapping[str, Any] | None = None, control: Any = None
) -> None:
    """A later part of the same kind takes the place of an earlier one, where both are asked for."""
    part.rules, part.control = dict(rules or {}), control
    PARTS[part.name], TASKS[part.name] = part, Mix((part,))


def named_parts(task: Any) -> list[type[Part]]:
    """Of a short name, or of several that are joined by a plus."""
    if isinstance(task, str) and task == "prices":
        raise InputError(
            f"{ROUNDS_ENV_ID} is no task of its own, but a way to play one. Pass rounds=4, or "
            "--price-rounds 4 to a command."
        )
    if isinstance(task, str) and "," in task:
        raise InputError(f"Join a task's parts by a plus, as in {task.replace(',', '+')!r}.")
    names = task.split("+") if isinstance(task, str) else [task]
    return [part for name in names for part in TASKS[checks.one_of("task", name, TASKS)].part_types]


def task_of(env_options: Mapping[str, Any]) -> Mix:
    """The parts that `task` names, and those that the other options switch on."""
    named = named_parts(env_options.get("task", DEFAULT_TASK))
    if "scenario" in env_options:
        scenario = resolve_scenario(env_options["scenario"])
        env_options = {**{name: getattr(scenario, name) for name in _SWITCHES}, **env_options}
    by_kind = {part.kind: part for part in PARTS.values() if part.is_on(env_options, named)}
    mix = Mix(tuple(by_kind.values()))
    return TASKS.get(mix.name, mix)


@cache
def mix_named(task: str) -> Mix:
    return task_of({"task": task})


def task_option_names() -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for part in PARTS.values() for name in part.options))


def check_agents_task(what: str, own: str, asked: Mapping[str, Any]) -> None:
    """Refuse env options that give other parts than an agent was made for."""
    made_for, wanted = mix_named(own), task_of({"task": own, **asked})
    needed = tuple(part for part in wanted.part_types if not part.is_optional_for_agents)
    if wanted.name == made_for.name or not (needed or made_for.part_types):
        return
    rule = wanted.simple_rules[-1]
    players = "The oracle plays" if rule == "oracle" else f"The baselines oracle and {rule} play"
    raise InputError(
        f"{what} does not fit task={wanted.name!r}: it is for the {own} task. {players} it, and so "
        'can a stock network that you train with policy="mlp".'
    )
