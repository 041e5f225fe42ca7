"""What `evaluate` takes as a policy, and the env options that each kind wants."""

import warnings
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import gymnasium as gym

from swipt_gym.channels.stored import resolve_channels
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.registry import check_agents_task, check_task, task_of
from swipt_gym.envs.rounds.search import rounds_of_spaces
from swipt_gym.envs.setup.options import DEFAULT_ROUNDS, Options
from swipt_gym.envs.setup.stored import shared_slots
from swipt_gym.evaluation.baselines import (
    PRICE_STEPS,
    RULES,
    Allocator,
    baseline_names,
    split_repair,
    tasks_with,
)
from swipt_gym.evaluation.wrapping import options_of
from swipt_gym.support import checks


@runtime_checkable
class Predictor(Protocol):
    """A model in Stable-Baselines3's sense. Any spaces that it has must fit the env's."""

    def predict(self, observation: Any, *, deterministic: bool) -> tuple[Any, Any]:
        """The action, and any memory. One that returns memory gets it back as `state=`."""


@runtime_checkable
class TrainedAgent(Predictor, Protocol):
    """A model that knows the env that it was made for, as `swipt_agents.Agent` does."""

    env_options: dict[str, Any]
    trained_on: Any  # its recording in JSON form, or None

    def _fitted_to(self, options: Options) -> Predictor:
        """The same weights, set up for an env with these options."""


# All that `evaluate` can play.
Policy = str | Allocator | TrainedAgent | Predictor | Callable[[Any], Any]


def _with_baselines_options(name: str, asked: dict[str, Any]) -> dict[str, Any]:
    checks.one_of("baseline", name, baseline_names())
    checks.one_of("action_mode", asked.get("action_mode", "full"), ACTION_MODES)
    rounds = asked.get("rounds")
    if name == PRICE_STEPS:
        return asked | {
            "action_mode": "prices",
            "rounds": DEFAULT_ROUNDS if rounds is None else rounds,
        }
    if name == "random" and rounds is not None:
        return asked
    # The other baselines decide in one step, so they play the same slots without rounds.
    asked = {option: value for option, value in asked.items() if option != "rounds"}
    if name not in RULES:
        tasks = tasks_with(name)
        check_task(f"The baseline {name}", tasks, asked)
        return {"task": tasks[0]} | asked | {"action_mode": "full"}
    rule = RULES[name]
    mode = asked.get("action_mode", rule.action_mode)
    can_play = rule.solve is None or (
        not rule.is_restricted and (mode != "prices" or rule.has_prices)
    )
    return asked | {"action_mode": mode if can_play else rule.action_mode}


def _own_options(policy: Policy) -> dict[str, Any] | None:
    """Those of an agent, or of a model whose env has price rounds; None for any other policy."""
    if isinstance(policy, TrainedAgent):
        return policy.env_options
    env: Any = getattr(policy, "env", None)
    can_be_asked = hasattr(env, "has_attr") and not getattr(env, "closed", False)
    if can_be_asked and env.has_attr("_n_rounds") and (options := options_of(env)).rounds:
        return options.as_arguments()
    return None


def _with_agents_options(own: dict[str, Any], asked: dict[str, Any]) -> dict[str, Any]:
    check_agents_task("The agent", task_of(own).name, asked)
    # Scores are comparable only under one penalty, whatever the agent trained with.
    options = {name: value for name, value in own.items() if name != "penalty"} | asked
    if "channels" in options:
        options["channels"] = resolve_channels(options["channels"])
    return options


def steps_by_subcarrier(policy: Policy) -> bool:
    """Whether it plays under `PerSubcarrier`, the one env with a `Discrete` action."""
    return isinstance(getattr(policy, "action_space", None), gym.spaces.Discrete)


def options_for(policy: Policy, asked: dict[str, Any], *, scoring: bool = True) -> dict[str, Any]:
    """The env options to play `policy` with, given those that the user asked for."""
    if isinstance(policy, str):
        name, repair = split_repair(policy)
        return _with_baselines_options(name, asked | repair)
    if (own := _own_options(policy)) is None:
        spaces = (getattr(policy, name, None) for name in ("observation_space", "action_space"))
        rounds = rounds_of_spaces(*spaces)
        return asked if rounds is None else {"rounds": rounds} | asked
    options = _with_agents_options(own, asked)
    trained_on = getattr(policy, "trained_on", own.get("channels"))
    if scoring and (seen := shared_slots(trained_on, options.get("channels"))):
        warnings.warn(
            f"The agent trained on {seen} of the slots that it is scored on. Pass channels= with "
            "another stretch of the recording.",
            stacklevel=4,
        )
    return options
