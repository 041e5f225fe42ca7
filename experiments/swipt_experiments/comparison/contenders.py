"""Turns the POLICY words of a command line into things that `evaluate` can play."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gymnasium import spaces

from swipt_experiments.comparison.user_code import import_policy
from swipt_experiments.console.env_tables import fix_setting
from swipt_experiments.console.terminal import note
from swipt_gym import InputError
from swipt_gym.internal import (
    ACTION_MODES,
    FIELDS,
    Layout,
    Predictor,
    baseline_names,
    channels_from_json,
    check_agents_task,
    check_env_is_named,
    checks,
    is_baseline,
    options_for,
    other_slots,
    split_repair,
    task_for_rules,
    task_of,
    task_option_names,
    with_overrides,
    with_ways_defaults,
)

_FUNCTION = re.compile(r"([^\W\d][\w.]*|.+\.py):([^\W\d][\w.]*)")


@dataclass(frozen=True)
class Contender:
    """`options` are those of `PlayFlags`. A `group` differs in seed alone."""

    name: str
    policy: Any
    options: dict[str, Any] = field(default_factory=dict)
    group: str | None = None
    source: str = ""


@dataclass(frozen=True)
class Word:
    """`[LABEL=]TARGET[+repair|+closest|+no-repair]`."""

    text: str
    label: str | None
    target: str
    options: dict[str, Any]  # the repair that its suffix asks for

    @classmethod
    def parse(cls, text: str) -> "Word":
        label = None
        target, options = (text, {}) if Path(text).exists() else split_repair(text)
        if "=" in target and not Path(target).exists():
            # Labels and paths may both hold "=", so prefer a cut that leaves a path.
            cuts = [at for at, character in enumerate(target) if character == "="]
            cut = next((at for at in cuts if Path(target[at + 1 :] or "=").exists()), cuts[-1])
            label, target = target[:cut], target[cut + 1 :]
        return cls(text, label, target, options)

    @property
    def is_zip(self) -> bool:
        return self.target.partition(".zip+")[0].removesuffix(".zip") != self.target

    @property
    def is_function(self) -> bool:
        return _FUNCTION.fullmatch(self.target) is not None and not Path(self.target).exists()

    @property
    def is_agent(self) -> bool:
        return not (is_baseline(self.target) or self.is_zip or self.is_function)


def agent_place(word: Word) -> tuple[Path, dict[str, Any]]:
    """The agent's folder, and any env options that its name sets."""
    from swipt_agents.internal import find_agent, shipped_names

    if not Path(word.target).exists() and word.target == Path(word.target).name:
        checks.one_of("policy", word.target, (*baseline_names(), *shipped_names()))
    return find_agent(word.target)


def check_zips_have_an_env(words: list[Word], given: dict[str, Any]) -> None:
    for word in words:
        if word.is_zip:
            check_env_is_named(word.target, given | word.options, "--scenario edge for the default")


def with_steered_task(
    words: list[Word], given: dict[str, Any], asked: dict[str, Any]
) -> dict[str, Any]:
    """`--steering` brings parts, unless the flags or an agent have chosen some."""
    if not asked.get("steering") or any(word.is_agent for word in words):
        return given
    return given | {"task": with_ways_defaults(given | asked)["task"]}


def setting_for(words: list[Word], given: dict[str, Any], *, for_training: bool) -> dict[str, Any]:
    """What the flags leave open comes from the first agent, or else a baseline's own task."""
    first = next((word for word in words if word.is_agent), None)
    stream = "train" if for_training else "test"
    if first is None:
        task = task_for_rules((word.target for word in words), given)
        return fix_setting(given | {"task": task}, stream)
    from swipt_agents.internal import read_agent

    folder, named = agent_place(first)
    stored = read_agent(folder)[0]["env_options"] | named
    check_agents_task(f"The agent {first.target}", task_of(stored).name, given)
    fields = () if "scenario" in given else ("scenario", "vary", *FIELDS)
    names = {"task", "channels", *task_option_names(), *fields}
    inherited = {name: value for name, value in stored.items() if name in names}
    if stored.get("channels") and "channels" not in given and not for_training:
        own = channels_from_json(stored["channels"])
        inherited["channels"] = other_slots(own) or own
        note(f"Playing the slots of {stored['channels']['path']} that the agent did not train on.")
    return fix_setting(with_overrides(inherited, given), stream)


def zip_files(target: str, trust_pickle: bool) -> list[Path]:
    """The model, and any statistics that go with it."""
    from swipt_agents.internal import ZippedModel, statistics_beside

    stem, plus, named = target.partition(".zip+")
    paths = [Path(stem + ".zip"), Path(named)] if plus else [Path(target)]
    if missing := [path for path in paths if not path.is_file()]:
        raise InputError(
            f"The {'model' if missing[0] == paths[0] else 'file'} {missing[0]} does not exist."
        )
    if not trust_pickle:
        raise InputError(
            f"{paths[0]} is a pickle, and loading it can run any code. If you trust it, pass "
            "--trust-pickle."
        )
    beside = None if plus else statistics_beside(paths[0])
    # A file that lies beside it may be another model's.
    return [*paths, beside] if beside and not ZippedModel(paths[0]).saw_raw_observations else paths


def load_zip(target: str, trust_pickle: bool) -> Any:
    from swipt_agents.internal import ZippedModel

    path, *others = zip_files(target, trust_pickle)
    model = ZippedModel(path)
    for statistics in others:
        note(f"{path} is played with the statistics in {statistics}.")
        model.load_statistics(statistics)
    return model


def action_mode_of(space: Any, setting: dict[str, Any]) -> dict[str, Any]:
    """The action mode with this space, if there is just one."""
    if isinstance(space, spaces.Discrete):
        return {"action_mode": "levels"}
    layout = Layout._make(setting[name] for name in Layout._fields)
    modes = {name: task_of(setting).make_mode(layout, name) for name in ACTION_MODES}
    fitting = [
        name
        for name, own in ((name, mode.make_space()) for name, mode in modes.items())
        if type(own) is type(space) and own.shape == space.shape
    ]
    return {"action_mode": fitting[0]} if len(fitting) == 1 else {}


def load_contender(
    word: Word, setting: dict[str, Any], asked: dict[str, Any], trust_pickle: bool = False
) -> Contender:
    """`setting` fixes the slots. `asked` holds the options of `PlayFlags`, for all policies."""
    options = asked | word.options
    policy, group = word.target, word.label
    if word.is_zip:
        policy = load_zip(word.target, trust_pickle)
        options = action_mode_of(getattr(policy, "action_space", None), setting) | options
    elif word.is_function:
        policy = import_policy(word.target)
        if not (callable(policy) or isinstance(policy, Predictor)):
            raise InputError(f"{word.target} is not a function, an Allocator or a model.")
    elif word.is_agent:
        import swipt_agents
        from swipt_agents.internal import read_agent

        for own in ("action_mode", "rounds", "steering"):
            options.pop(own, None)
        arguments: dict[str, Any] = setting | options
        folder = agent_place(word)[0]
        agent = swipt_agents.load(folder, **arguments)
        if group is None and "seed" in agent.training:
            stored = read_agent(folder)[0]
            made = [stored["model"].get(name) for name in ("algorithm", "policy", "network")]
            trained = agent.training | {"seed": 0}, agent.trained_on, stored["env_options"]
            group = json.dumps([made, trained, agent.env_options["repair"]], sort_keys=True)
        return Contender(word.label or word.text, agent, options, group, word.text)
    else:
        options_for(policy, setting | options)  # refuses another task before any policy plays
    return Contender(word.label or word.text, policy, options, group, word.text)
