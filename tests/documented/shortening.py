"""Makes the docs' code quick. All of it still runs, on fewer slots, steps and scenarios."""

from collections import OrderedDict
from functools import partial

from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from shallow import keep_first_rounds
from swipt_agents.storage import graph
from swipt_agents.training import handover, run
from swipt_agents.training.descent import Descent
from swipt_agents.training.plan import Plan
from swipt_experiments.bench import agents, ascent, beams, envs, measurements, start_up, tails
from swipt_gym.envs.setup import fits
from swipt_gym.internal import TASKS, Evaluator
from swipt_gym.parts.storage.fitted import fitting

_EPISODES, _LENGTH, _STEPS = 2, 2, 2
_EPISODES_FOR_AN_ASSERTION = 50

# They follow a command's own flags, and so win.
_FLAGS = {
    "bench": "--slots 20",
    "calibrate": "--slots 100",
    "compile": "--workers 1",
    "demo": f"--slots 64 --episodes {_EPISODES}",
    "evaluate": f"--episodes {_EPISODES}",
    "export": f"--episodes {_EPISODES}",
    "figures": "--slots 2",
    "solve": "--slots 3",
}


def flags_for(words):
    flags = _FLAGS.get(words[0], "").split()
    if words[0] in ("evaluate", "train", "demo") and "--suite" not in words:
        has_own = any(word.startswith("episode_length=") for word in words)
        flags += [] if has_own else ["--set", f"episode_length={_LENGTH}"]
    return flags


def _few_episodes(_, *others, **named):
    return Evaluator(_EPISODES, *others, **named)


def _in_this_process(work, runs):
    """So that the shortened constants reach the runs."""
    return list(map(work, runs))


# By script: its flags, and a function from its module to the constants that replace its own.
BENCHMARKS = {
    "batteries": (
        f"--episodes {_EPISODES} --scenarios small",
        lambda _: {"TUNING": {"episodes": 1, "trials": 1}},
    ),
    "fairness": ("--episodes 1", lambda own: {"PENALTIES": own.PENALTIES[-1:]}),
    "from_scratch": (
        "--seeds 1 --minutes 1e-6",
        lambda own: {
            "LEARNERS": (own.LEARNERS[1], own.LEARNERS[-1]),
            "EPISODES": _EPISODES,
            "VALIDATION_EPISODES": _EPISODES,
            "on_all_cores": _in_this_process,
        },
    ),
    "imperfect": (
        f"--episodes {_EPISODES} --length 1",
        lambda own: {
            "CORRELATIONS": dict.fromkeys(own.CORRELATIONS, (0.95,)),
            "BATCH": 2,
            "Evaluator": _few_episodes,
        },
    ),
    "intervals": ("", lambda _: {"POOL": 3, "TRIALS": 2}),
    "ladder": (
        "--seeds 1",
        lambda own: {
            "LADDERS": {
                "fair": own.LADDERS["fair"]._replace(
                    minutes={"ppo": 1e-6}, episodes=_EPISODES, scored_on={"episode_length": _LENGTH}
                )
            },
            "N_ENVS": 2,
            "on_all_cores": _in_this_process,
        },
    ),
    "mixes": ("--episodes 1", lambda own: {"TASKS": own.TASKS[1:2], "LENGTHS": (2, 4)}),
    "splitting": ("--slots 1", lambda _: {"COUNTS": (2,), "GROWTH": 2}),
    "low_power": (
        "",
        lambda own: {"CELLS": own.CELLS[:1], "EPISODES": _EPISODES, "CALIBRATION_SLOTS": 50},
    ),
}


def _wrap(patch, owner, name, wrapper):
    """`wrapper` gets the original, and then that one's arguments."""
    original = getattr(owner, name)
    patch.setattr(owner, name, lambda *given, **named: wrapper(original, *given, **named))


def _shorten_fits(patch):
    """Of a critic, and of the price of stored energy."""
    patch.setattr(handover, "_CRITIC_SLOTS", 32)
    patch.setattr(handover, "_CRITIC_STEPS", _STEPS)
    for effort in ("_KNOWN", "_STALE"):
        patch.setattr(fitting, effort, fitting._Effort(2, 8, 20))
    patch.setattr(fits, "_KEPT", OrderedDict())  # so that no other test gets these fits


def shorten_python(patch, block):
    """A block that asserts a result trains in full."""
    asserts = "assert " in block
    most = _EPISODES_FOR_AN_ASSERTION if asserts else _EPISODES

    def fewer_episodes(start, evaluator, episodes, *others, **named):
        start(evaluator, min(episodes or most, most), *others, **named)

    def shorter_episodes(score, evaluator, policy, options, *others, **named):
        return score(evaluator, policy, {"episode_length": _LENGTH} | options, *others, **named)

    def one_rollout(learn, model, total_timesteps, *others, **named):
        return learn(model, 1, *others, **named)

    _wrap(patch, Evaluator, "__init__", fewer_episodes)
    if not asserts:
        _shorten_fits(patch)
        _wrap(patch, Evaluator, "score", shorter_episodes)
        _wrap(patch, OnPolicyAlgorithm, "learn", one_rollout)
        _wrap(patch, Descent, "run", lambda go, own, steps, *rest: go(own, steps[:_STEPS], *rest))


def _short_plan(check, plan):
    check(plan)
    most = dict.fromkeys(("imitation_steps", "reward_steps", "rl_steps"), _STEPS)
    for name, limit in (most | {"n_envs": 2, "validation_episodes": _EPISODES}).items():
        object.__setattr__(plan, name, min(getattr(plan, name), limit))


def _shallow_graph(start, own, model, options):
    keep_first_rounds(model, 1)
    start(own, model, options)


def shorten_commands(patch):
    _shorten_fits(patch)
    _wrap(patch, Plan, "__post_init__", _short_plan)
    patch.setattr(run, "_HANDOVER_SLOTS", 32)
    _wrap(patch, graph.AllocatingGraph, "__init__", _shallow_graph)
    patch.setattr(graph, "repaired_unrolled", partial(graph.repaired_unrolled, steps=1))
    for task in TASKS.values():
        if task.suite is not None:
            name = "two-receivers" if task.splits_power else "small"
            small = {name: task.suite.correlations[name]}
            if task.forms_beams:  # `bench --beams` takes this one from the suite
                small["eight-antennas"] = 0.0
            short = task.suite._replace(correlations=small, episode_length=_LENGTH)
            patch.setattr(task, "suite", short)
    once = partial(measurements.interleaved, repeats=1)
    for module in (measurements, beams, envs, agents, start_up):
        patch.setattr(module, "interleaved", lambda *works, repeats=1: once(*works))
    for module in (measurements, beams, envs):
        patch.setattr(module, "ten_times_as_wide", lambda scenario: scenario)
    patch.setattr(beams, "_BATCH", 2)
    patch.setattr(ascent, "_STEPS", 2)
    patch.setattr(envs, "_STEERED_ENVS", 2)
    patch.setattr(start_up, "CACHE_FOLDER", None)
    patch.setattr(tails, "_FAMILIES", {})
