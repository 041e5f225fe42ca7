"""What single and vector envs share: they hold a core, and refuse settings that it would ignore."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from swipt_gym.envs.core import Core
from swipt_gym.envs.registry import task_option_names
from swipt_gym.envs.setup.options import ENV_OPTIONS
from swipt_gym.envs.setup.stored import spec_arguments
from swipt_gym.model.scenario import FIELDS
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError


class CoreHolder:
    """An env's core, and the one way to change its scenario."""

    _core: Core
    # As `Options.way`. `PriceRounds` and `Steering` have their own, which is found first.
    _way: Mapping[str, Any] = {}

    def update_scenario(self, **fields: Any) -> None:
        """Change scenario fields, from the next episode on. This is how to build a curriculum.

        The sizes and `episode_length` cannot change, nor can a field that `vary` draws.
        """
        self._core.update_scenario(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        refuse_dead_setting(self, name)
        if name == "spec" and isinstance(value, EnvSpec):  # as `gym.make` sets it
            value = dataclasses.replace(value, kwargs=spec_arguments(value.kwargs))
        super().__setattr__(name, value)


def refuse_dead_setting(env: Any, name: str) -> None:
    """Our envs never read an attribute named like an option. A user's subclass may read its own."""
    is_option = name in FIELDS or name in ENV_OPTIONS or name in task_option_names()
    if not (is_option and type(env).__module__.startswith(("swipt_gym.", "swipt_agents."))):
        return
    if name not in FIELDS:
        raise InputError(f"{name} is fixed when the env is made. Make a new env to change it.")
    raise InputError(
        f"Setting {name} on the env would change nothing. Call "
        f"env.unwrapped.update_scenario({name}=...), which acts from the next episode on."
    )


def core_of(env: Any) -> Core:
    """Of a single or vector env, however it is wrapped."""
    base = getattr(env, "unwrapped", None)
    if not isinstance(base, CoreHolder):
        raise InputError(f"env must be a swipt-gym env, got {checks.shown(env)}.")
    return base._core
