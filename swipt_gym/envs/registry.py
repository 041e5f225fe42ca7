"""The tasks by name. Each task's folder registers it."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from swipt_gym.envs.task import Baseline, Task
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

DEFAULT_TASK = "base"
ROUNDS_ENV_ID = "SecureSwiptPrices-v0"  # any task with known channels, played in price rounds
TASKS: dict[str, type[Task]] = {}


def register_task(
    task: type[Task],
    entry_point: str,
    vector_entry_point: str,
    baselines: Mapping[str, Baseline] | None = None,
) -> None:
    """The entry points name its two env classes, as Gymnasium takes them.

    The baselines are added to those of the task that it derives from.
    """
    TASKS[task.name], task.baselines = task, {**task.baselines, **(baselines or {})}
    gym.register(task.env_id, entry_point=entry_point, vector_entry_point=vector_entry_point)


def task_of(env_options: Mapping[str, Any]) -> type[Task]:
    name = env_options.get("task", DEFAULT_TASK)
    if isinstance(name, str) and name == "prices":
        raise InputError(
            f"{ROUNDS_ENV_ID} is no task of its own, but a way to play one. Pass rounds=4, or "
            "--price-rounds 4 to a command."
        )
    return TASKS[checks.one_of("task", name, TASKS)]


def task_for_beams() -> type[Task]:
    return next(task for task in TASKS.values() if task.forms_beams)


def task_option_names() -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for task in TASKS.values() for name in task.options))


def check_task(what: str, own: Sequence[str], asked: Mapping[str, Any]) -> None:
    """Refuse env options that name another task than those that a policy is made for."""
    if "task" in asked and task_of(asked).name not in own:
        raise InputError(
            f"{what} does not fit task={asked['task']!r}: it is for the {' or '.join(own)} task."
        )


def check_agents_task(what: str, own: str, asked: Mapping[str, Any]) -> None:
    """The same for an agent, which also plays any task that takes the agents of its own."""
    if own not in task_of(asked).takes_agents_of:
        check_task(what, [own], asked)
