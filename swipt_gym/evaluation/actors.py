"""Gives every kind of policy one form: a function from observations to actions."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.envs.aims import acting_by, rules_named
from swipt_gym.envs.core import Core
from swipt_gym.envs.foresight import acting_with_foresight
from swipt_gym.envs.wrappers import Env
from swipt_gym.evaluation.baselines import (
    CLAIRVOYANT,
    PRICE_STEPS,
    RULES,
    TUNED_RULE,
    Allocator,
    PriceSteps,
    split_repair,
)
from swipt_gym.evaluation.policies import Policy, Predictor, TrainedAgent, is_library_model
from swipt_gym.evaluation.tuned_rule import tuned_rule
from swipt_gym.evaluation.wrapping import check_plays_bare, normaliser_of, options_of
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.problem import Problem
from swipt_gym.oracle.solution import Solution
from swipt_gym.oracle.solve import solve as solve_slot
from swipt_gym.support import checks, parallel
from swipt_gym.support.checks import InputError, UnfitError


class Actor(NamedTuple):
    """`start(core)` gives the function that acts in the episodes that the core begins next.

    If `takes_batches`, that maps a batch of observations to a batch of actions, and else one to
    one.
    """

    start: Callable[[Core], Callable[[Any], Any]]
    takes_batches: bool


def _row_by_row(start: Callable[[Core], Callable[[int], Any]]) -> Actor:
    """For baselines, which read the core and not the observations."""

    def start_all(core: Core) -> Callable[[Any], Any]:
        act = start(core)
        return lambda _: np.array(parallel.map_threads(act, range(core.batch)))

    return Actor(start_all, takes_batches=True)


def _rule_action(solve: Callable[[Problem], Solution | Allocation], core: Core, row: int) -> Any:
    problem = core.problem(row, known=True, due=True)
    found = solve(problem)
    if isinstance(found, Solution):
        return core.action_for_solution(problem, found, row)
    return core.action_for(found, row)


def baseline_acting(name: str, core: Core, **solve_options: Any) -> Callable[[int], Any]:
    """Gives a row's action. `solve_options` go to the oracle beneath the parts' rules."""
    if name == CLAIRVOYANT:
        return acting_with_foresight(core)
    if name == "oracle":
        return partial(_rule_action, partial(solve_slot, **core.task.reward_options), core)
    if name in RULES and (solve := RULES[name].solve):
        return partial(_rule_action, solve, core)
    return acting_by(core, rules_named(core, name.split("+")), **solve_options)


def _baseline_actor(name: str, env: Env, seed: int) -> Actor:
    if name == PRICE_STEPS:
        return Actor(
            lambda core: partial(PriceSteps(), n_ers=core.layout.n_ers), takes_batches=True
        )
    if name == TUNED_RULE:
        rule = tuned_rule(options_of(env))
        return Actor(lambda _: rule, takes_batches=True)
    if name not in RULES or RULES[name].solve:
        return _row_by_row(partial(baseline_acting, name))
    space = copy.deepcopy(env.action_space)
    space.seed(seed)
    return Actor(lambda _: lambda _: space.sample(), takes_batches=False)


def _same_range(space: Any, env: Env) -> bool:
    return all(
        np.array_equal(getattr(space, name, 0), getattr(env.action_space, name, 0))
        for name in ("low", "high", "n", "nvec", "start")
    )


def _check_spaces(model: Any, env: Env) -> None:
    for name in ("observation_space", "action_space"):
        own, offered = getattr(model, name, None), getattr(env, name)
        if own is not None and (own.shape != offered.shape or type(own) is not type(offered)):
            raise UnfitError(
                f"The policy's {name} has shape {own.shape} ({type(own).__name__}), but the env's "
                f"has {offered.shape} ({type(offered).__name__}). Pass the env options that it was "
                "trained with: task, scenario, action_mode, and any rounds or steering."
            )
    if (own := getattr(model, "action_space", None)) is not None and not _same_range(own, env):
        raise InputError(
            f"The policy's actions are {own}, but the env's are {env.action_space}. It trained "
            "under a wrapper such as RescaleAction: in Python, pass that as wrap=."
        )


def _predicting(model: Any, _: Core) -> Callable[[Any], Any]:
    """With the model's own statistics, and a memory that starts empty."""
    statistics, memory = normaliser_of(model), None

    def act(observations: Any) -> Any:
        nonlocal memory
        seen = observations if statistics is None else statistics.normalize_obs(observations)
        recalled: dict[str, Any] = {} if memory is None else {"state": memory}
        if recalled and "episode_start" in inspect.signature(model.predict).parameters:
            recalled["episode_start"] = np.zeros(len(seen) if np.ndim(seen) > 1 else 1, bool)
        actions, memory = model.predict(seen, deterministic=True, **recalled)
        return actions

    return act


def _model_actor(model: Predictor, env: Env, is_wrapped: bool) -> Actor:
    options = options_of(env)
    if not is_wrapped:
        check_plays_bare(model, options)
    if isinstance(model, TrainedAgent):
        model = model._fitted_to(options)
    _check_spaces(model, env)
    # Anyone else's `predict` may take one observation only, or keep a state of its own.
    takes_batches = is_library_model(model) and not is_wrapped
    return Actor(partial(_predicting, model), takes_batches)


def _checked_action(policy: Callable[[Any], Any], env: Env, observation: Any) -> Any:
    """A function does not know its env, so it is easily given the wrong one."""
    action, shape = policy(observation), env.action_space.shape
    if isinstance(action, np.ndarray) and shape and action.shape != shape:
        raise UnfitError(
            f"The policy's action must have shape {shape}, got shape {action.shape}. Give the env "
            "that it was made for: its task, action_mode, and any rounds or steering. In a command "
            "those are --task, --action-mode, --price-rounds and --steering."
        )
    return action


def actor_for(policy: Policy, env: Env, seed: int, *, is_wrapped: bool = False) -> Actor:
    """`env` is a single env like those that the actor will play, under any of the user's
    wrappers."""
    if isinstance(policy, str):
        return _baseline_actor(split_repair(policy)[0], env, seed)
    if isinstance(policy, Allocator):
        if options_of(env).way:
            raise InputError(
                "An Allocator gives the allocation itself, so it cannot play price rounds or steer."
            )
        act = partial(_rule_action, policy)
        return Actor(lambda core: lambda _: act(core, 0), takes_batches=False)
    if isinstance(policy, Predictor):
        return _model_actor(policy, env, is_wrapped)
    if callable(policy):
        return Actor(lambda _: partial(_checked_action, policy, env), takes_batches=False)
    raise InputError(
        "policy must be a baseline's name, an Allocator, a function from observation to action, "
        f"or have a predict method, got {checks.shown(policy)}."
    )


def acting_alone(actor: Actor, core: Core) -> Callable[[Any], Any]:
    """For one episode of a single env: one observation to one action."""
    act = actor.start(core)
    return (lambda seen: act(np.asarray(seen)[None])[0]) if actor.takes_batches else act
