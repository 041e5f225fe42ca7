"""Gives every kind of policy one form: the env options it wants, and a function that acts."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.core import Core
from swipt_gym.envs.options import resolve_channels, shared_slots
from swipt_gym.evaluation.baselines import RULES, Allocator, Baseline
from swipt_gym.oracle.solution import Solution
from swipt_gym.support import checks
from swipt_gym.tasks import TASKS
from swipt_gym.tasks.battery.baselines import TASK_RULES

Actor = Callable[[Any], Any]
BASELINE_NAMES = (*RULES, *TASK_RULES)


def check_task(what: str, own: str, asked: dict[str, Any]) -> None:
    """Refuse env options that name another task than the one that a policy is made for."""
    if checks.one_of("task", asked.get("task", own), TASKS) != own:
        raise ValueError(f"{what} does not fit task={asked['task']!r}: it is for the {own} task.")


def _with_baselines_options(name: str, asked: dict[str, Any]) -> dict[str, Any]:
    checks.one_of("baseline", name, BASELINE_NAMES)
    checks.one_of("action_mode", asked.get("action_mode", "full"), ACTION_MODES)
    if name in TASK_RULES:
        task = TASK_RULES[name].task or asked.get("task", "base")
        check_task(f"The baseline {name}", task, asked)
        return asked | {"task": task, "action_mode": "full"}
    rule = RULES[name]
    mode = asked.get("action_mode", rule.action_mode)
    can_play = rule.solve is None or (
        not rule.is_restricted and (mode != "prices" or rule.has_prices)
    )
    return asked | {"action_mode": mode if can_play else rule.action_mode}


def _with_agents_options(own: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
    check_task("The agent", own.get("task", "base"), asked)
    # Scores are comparable only under one penalty, whatever the agent trained with.
    options = {name: value for name, value in own.items() if name != "penalty"} | asked
    if "channels" in options:
        options["channels"] = resolve_channels(options["channels"])
    return options


def steps_by_subcarrier(policy: Any) -> bool:
    """Whether it plays under `PerSubcarrier`, the one env with a `Discrete` action."""
    return isinstance(getattr(policy, "action_space", None), gym.spaces.Discrete)


def options_for(policy: Any, asked: dict[str, Any], *, scoring: bool = True) -> dict[str, Any]:
    """The env options to play `policy` with, given those that the user asked for."""
    if isinstance(policy, str):
        return _with_baselines_options(policy, asked)
    if not hasattr(policy, "env_options"):
        return asked
    options = _with_agents_options(policy.env_options, asked)
    if scoring and (seen := shared_slots(policy.trained_on, options.get("channels"))):
        warnings.warn(
            f"The agent trained on {seen} of the slots that it is scored on. Pass channels= with "
            "another stretch of the recording.",
            stacklevel=4,
        )
    return options


def _check_spaces(policy: Any, env: gym.Env[Any, Any]) -> None:
    for name in ("observation_space", "action_space"):
        own, offered = getattr(policy, name, None), getattr(env, name)
        if own is not None and own.shape != offered.shape:
            raise ValueError(
                f"The policy's {name} has shape {own.shape}, but the env's has {offered.shape}. "
                "Pass the env options that it was trained with: task, scenario and action_mode."
            )


def _baseline_actor(rule: Baseline, env: gym.Env[Any, Any], core: Core, seed: int) -> Actor:
    solve = rule.solve
    if solve is None:
        space = copy.deepcopy(env.action_space)
        space.seed(seed)
        return lambda _: space.sample()

    def act(_: Any) -> Any:
        problem = core.problem(0, known=True, due=True)
        found = solve(problem)
        if isinstance(found, Solution):
            return core.mode.encode_solution(problem, found)
        return core.action_for(found)

    return act


def actor_for(policy: Any, env: gym.Env[Any, Any], core: Core, seed: int) -> Actor:
    """A function from an observation of `env`, whose core is `core`, to an action."""
    if isinstance(policy, str) and policy in TASK_RULES:
        allocate = TASK_RULES[policy].start(core)
        return lambda _: core.action_for(allocate())
    if isinstance(policy, str):
        return _baseline_actor(RULES[policy], env, core, seed)
    if isinstance(policy, Allocator):
        return lambda _: core.action_for(policy(core.problem(0, known=True, due=True)))
    if hasattr(policy, "env_options"):
        policy = policy._fitted_to(core.options)
    if hasattr(policy, "predict"):
        _check_spaces(policy, env)
        return lambda observation: policy.predict(observation, deterministic=True)[0]
    if callable(policy):
        actor: Actor = policy
        return actor
    raise ValueError(
        "policy must be a baseline's name, an Allocator, a function from observation to action, "
        f"or have a predict method, got {checks.shown(policy)}."
    )
