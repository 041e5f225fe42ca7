"""What `evaluate` takes as a policy, and the env options that each kind wants."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import gymnasium as gym

from swipt_gym.channels.holdout import other_slots, shared_slots
from swipt_gym.channels.recorded import Channels
from swipt_gym.channels.stored import resolve_channels
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.registry import check_agents_task, task_of
from swipt_gym.envs.setup.options import (
    DEFAULT_ROUNDS,
    WAYS,
    Options,
    way_of,
    with_overrides,
    with_ways_defaults,
)
from swipt_gym.evaluation.baselines import (
    PRICE_STEPS,
    RULES,
    TUNED_RULE,
    Allocator,
    baseline_names,
    split_repair,
    task_for_rules,
    tasks_with,
)
from swipt_gym.evaluation.wrapping import settings_of, way_of_spaces
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

_MODEL_LIBRARIES = ("stable_baselines3", "sb3_contrib", "swipt_agents")
_OF_SCORING = {"stream", "episode_length"}  # options that do not tell one env from another


@runtime_checkable
class Predictor(Protocol):
    """A model in Stable-Baselines3's sense. Any spaces that it has must fit the env's."""

    def predict(self, observation: Any, *, deterministic: bool) -> tuple[Any, Any]:
        """The action, and any memory. One that returns memory gets it back as `state=`."""


@runtime_checkable
class TrainedAgent(Predictor, Protocol):
    """A model that knows the env that it was made for, as `swipt_agents.Agent` does."""

    env_options: dict[str, Any]

    @property
    def trained_on(self) -> Any:
        """Its recording in JSON form, or None."""

    def _fitted_to(self, options: Options) -> Predictor:
        """The same weights, set up for an env with these options."""


# All that `evaluate` can play.
Policy = str | Allocator | TrainedAgent | Predictor | Callable[[Any], Any]


def is_library_model(policy: Any) -> bool:
    """Whether it decides by Stable-Baselines3's `predict` or by ours, and so was trained."""
    module = getattr(getattr(policy, "predict", None), "__module__", None)
    return str(module).partition(".")[0] in _MODEL_LIBRARIES


def steps_by_subcarrier(policy: Policy) -> bool:
    """Whether it plays under `PerSubcarrier`, the one env with a `Discrete` action."""
    return isinstance(getattr(policy, "action_space", None), gym.spaces.Discrete)


def _with_baselines_options(name: str, asked: dict[str, Any]) -> dict[str, Any]:
    for one in name.split("+"):
        try:
            checks.one_of("baseline", one, baseline_names())
        except InputError as error:
            raise InputError(f"{error} For an agent, pass swipt_agents.load(name).") from None
        if one != name and not tasks_with(one):
            raise InputError(
                f"Only the parts' rules can be joined by a plus, and {one} is not one."
            )
    checks.one_of("action_mode", asked.get("action_mode", "full"), ACTION_MODES)
    way = way_of(asked)
    if "steering" in way:  # which may bring parts
        asked = with_ways_defaults(asked)
    if name == "random" and way:
        return asked
    # The others have a way of their own, or none, and play the same slots in that.
    asked = {option: value for option, value in asked.items() if option not in WAYS}
    has_control = any(part.control for part in task_of(asked).part_types)
    if name == TUNED_RULE and "rounds" not in way and (way or has_control):
        return asked | {"action_mode": "full", "steering": True}
    if name in (PRICE_STEPS, TUNED_RULE):
        return asked | {"action_mode": "prices", "rounds": way.get("rounds", DEFAULT_ROUNDS)}
    if name not in RULES:
        return asked | {"task": task_for_rules([name], asked), "action_mode": "full"}
    rule = RULES[name]
    # Outside `full` mode the env picks the splits by the reward, which may give a demand up.
    keeps_splits = name == "constrained" and task_of(asked).splits_power
    mode = asked.get("action_mode", "full" if keeps_splits else rule.action_mode)
    can_play = rule.solve is None or (
        not rule.is_restricted and (mode != "prices" or rule.has_prices)
    )
    return asked | {"action_mode": mode if can_play else rule.action_mode}


def _training_envs(policy: Policy) -> list[Options]:
    """The distinct ones that a model still holds. It has none once it is loaded from a zip."""
    env = getattr(policy, "env", None)
    if not hasattr(env, "has_attr") or getattr(getattr(env, "unwrapped", env), "closed", False):
        return []
    try:
        return settings_of(env)
    except InputError:  # it trained on an env that is not ours
        return []


def check_env_is_named(what: str, asked: dict[str, Any], example: str) -> None:
    """For a model that cannot say which env it trained on. No default is likely to be that one."""
    if asked.keys() <= _OF_SCORING:
        raise InputError(
            f"{what} cannot say which env it trained on, so its score could be on another. Pass "
            f"that env's options, with any repair: {example}."
        )


def _own_options(policy: Policy, asked: dict[str, Any]) -> dict[str, Any]:
    """All that a policy can tell of its env."""
    if isinstance(policy, TrainedAgent):
        return policy.env_options
    if len(envs := _training_envs(policy)) == 1:
        return envs[0].as_arguments()
    if is_library_model(policy):
        what = "A model that trained on several envs" if envs else "A model without its env"
        check_env_is_named(what, asked, 'scenario="edge" for the default one')
    spaces = (getattr(policy, name, None) for name in ("observation_space", "action_space"))
    if way := way_of_spaces(*spaces):
        return way
    return dict(getattr(getattr(policy, "policy", policy), "_env_options", {}))


def options_for(policy: Policy, asked: dict[str, Any]) -> dict[str, Any]:
    """The env options to play `policy` with, given those that the user asked for."""
    if "channels" in asked:
        asked = asked | {"channels": resolve_channels(asked["channels"])}
    if isinstance(policy, str):
        name, repair = split_repair(policy)
        return _with_baselines_options(name, asked | repair)
    if "task" in (own := _own_options(policy, asked)):
        check_agents_task("The agent", own["task"], asked)
    return with_overrides(own, asked) if own else asked


def _training_slots(policy: Policy, options: dict[str, Any]) -> list[Any]:
    if isinstance(policy, TrainedAgent):
        return [policy.trained_on]
    if isinstance(policy, str) and split_repair(policy)[0] in (
        TUNED_RULE,
        *task_of(options).fitted,
    ):
        played = options.get("channels")
        return [other_slots(played) or played] if isinstance(played, Channels) else []
    return [env.channels for env in _training_envs(policy)]


def held_out_options(policy: Policy, asked: dict[str, Any]) -> dict[str, Any]:
    """As `options_for`, on slots that the policy has not learnt from."""
    options = options_for(policy, asked)
    channels, trained_on = options.get("channels"), _training_slots(policy, options)

    def n_seen(slots: Any) -> int:
        return max((shared_slots(one, slots) for one in trained_on), default=0)

    if "channels" not in asked and isinstance(channels, Channels) and n_seen(channels):
        channels = other_slots(channels) or channels
        options = options | {"channels": channels}
    if seen := n_seen(channels):
        raise InputError(
            f"The policy learns from {seen:,} of the slots that it would be scored on. Score it on "
            "a stretch of its own, as in channels[400:] after training on channels[:400], or pass "
            "allow_overlap=True (--allow-overlap to a command)."
        )
    return options
