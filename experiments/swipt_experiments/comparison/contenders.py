"""Turns the POLICY words of a command line into things that `evaluate` can play."""

import importlib
import json
import pickle
import re
import sys
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gymnasium import spaces

from swipt_experiments.console.env_tables import fix_setting
from swipt_experiments.console.flags import split_recording
from swipt_experiments.console.terminal import note
from swipt_gym.internal import (
    ACTION_MODES,
    DEFAULT_TASK,
    FIELDS,
    Layout,
    Predictor,
    baseline_names,
    channels_from_json,
    check_task,
    checks,
    options_for,
    task_of,
    task_option_names,
    tasks_with,
)

_REPAIR_SUFFIXES = {"+repair": True, "+no-repair": False}
_FUNCTION = re.compile(r"([^\W\d][\w.]*|.+\.py):([^\W\d][\w.]*)")


@dataclass(frozen=True)
class Contender:
    """`options` are its own `action_mode` and `repair`. A `group` differs in seed alone."""

    name: str
    policy: Any
    options: dict[str, Any] = field(default_factory=dict)
    group: str | None = None
    source: str = ""


@dataclass(frozen=True)
class Word:
    """`[LABEL=]TARGET[+repair|+no-repair]`."""

    text: str
    label: str | None
    target: str
    repair: bool | None

    @classmethod
    def parse(cls, text: str) -> "Word":
        target, label, repair = text, None, None
        for suffix, value in _REPAIR_SUFFIXES.items():
            if target.endswith(suffix) and not Path(target).exists():
                target, repair = target.removesuffix(suffix), value
        if "=" in target and not Path(target).exists():
            # Labels and paths may both hold "=", so prefer a cut that leaves a path.
            cuts = [at for at, character in enumerate(target) if character == "="]
            cut = next((at for at in cuts if Path(target[at + 1 :] or "=").exists()), cuts[-1])
            label, target = target[:cut], target[cut + 1 :]
        return cls(text, label, target, repair)

    @property
    def is_zip(self) -> bool:
        return self.target.partition(".zip+")[0].removesuffix(".zip") != self.target

    @property
    def is_function(self) -> bool:
        return _FUNCTION.fullmatch(self.target) is not None and not Path(self.target).exists()

    @property
    def is_agent(self) -> bool:
        return not (self.target in baseline_names() or self.is_zip or self.is_function)


def agent_folder(word: Word) -> Path:
    from swipt_agents.internal import find_agent, shipped_names

    if not Path(word.target).exists() and word.target == Path(word.target).name:
        checks.one_of("policy", word.target, (*baseline_names(), *shipped_names()))
    return find_agent(word.target)


def setting_for(words: list[Word], given: dict[str, Any], *, for_training: bool) -> dict[str, Any]:
    """What the flags leave open comes from the first agent, or else a baseline's own task."""
    first = next((word for word in words if word.is_agent), None)
    if first is None:
        choices = [tasks for word in words if (tasks := tasks_with(word.target))]
        return fix_setting({"task": min(choices, key=len, default=[DEFAULT_TASK])[0]} | given)
    from swipt_agents.internal import read_agent

    stored = read_agent(agent_folder(first))[0]["env_options"]
    check_task(f"The agent {first.target}", [task_of(stored).name], given)
    fields = () if "scenario" in given else {"scenario", *FIELDS} - {"penalty"}
    names = {"task", *task_option_names(), *fields}
    inherited = {name: value for name, value in stored.items() if name in names}
    if "channels" in given:
        inherited.pop("n_subcarriers", None)
    elif stored.get("channels") and for_training:
        inherited["channels"] = stored["channels"]
    elif stored.get("channels"):
        whole = channels_from_json(stored["channels"] | {"slots": [None]})
        inherited["channels"] = split_recording(whole)[1]
        note(f"Playing the last fifth of {stored['channels']['path']}, the agent's recording.")
    return fix_setting(inherited | given)


def _import_function(target: str) -> Any:
    module_name, _, attribute = target.rpartition(":")
    is_file = module_name.endswith(".py")
    sys.path.append(str(Path(module_name).parent.resolve() if is_file else Path.cwd()))
    try:
        found: Any = importlib.import_module(Path(module_name).stem if is_file else module_name)
    except (ImportError, SyntaxError) as error:
        raise ValueError(f"Cannot import the policy {target}: {error}") from error
    for name in attribute.split("."):
        public = [known for known in dir(found) if known == name or not known.startswith("_")]
        found = getattr(found, checks.one_of(f"name in {module_name}:", name, public))
    return found


def _load_sb3(path: Path) -> Any:
    import torch

    from swipt_agents.internal import ALGORITHMS

    torch.set_num_threads(1)  # as agents decide, so that the times compare
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        marks = {"dqn": "exploration_rate", "td3": "policy_delay", "sac": "target_entropy"}
        marks |= {"ppo": "clip_range", "a2c": "n_steps"}
        algorithm = next(name for name, mark in marks.items() if mark in data)
        return ALGORITHMS[algorithm].load(path, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:  # unpickling fails in many ways
        raise ValueError(f"Cannot load {path} as an SB3 model: {error!r}") from error


def _load_statistics(path: Path) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:
        raise ValueError(f"Cannot load the VecNormalize file {path}: {error!r}") from error
    if not isinstance(statistics, VecNormalize):
        raise ValueError(f"{path} holds a {type(statistics).__name__}, and no VecNormalize.")
    return statistics


def _load_zip(target: str, trust_pickle: bool) -> Any:
    from swipt_agents.internal import Normalised

    stem, plus, named = target.partition(".zip+")
    path = Path(stem + ".zip" if plus else target)
    if not path.is_file():
        raise ValueError(f"The model {path} does not exist.")
    if not trust_pickle:
        raise ValueError(
            f"{path} is a pickle, and loading it can run any code. If you trust it, pass "
            "--trust-pickle."
        )
    model = _load_sb3(path)
    beside = [
        path.with_name(name) for name in (f"{path.stem}_vecnormalize.pkl", "vecnormalize.pkl")
    ]
    statistics = Path(named) if plus else next(filter(Path.is_file, beside), None)
    if statistics is None:
        return model
    note(f"{path} is played with the statistics in {statistics}.")
    return Normalised(model, _load_statistics(statistics))


def _mode_of(space: Any, setting: dict[str, Any]) -> dict[str, Any]:
    """The action mode with this space, if there is just one."""
    if isinstance(space, spaces.Discrete):
        return {"action_mode": "levels"}
    layout = Layout(setting["n_irs"], setting["n_ers"], setting["n_subcarriers"])
    modes = {
        name: mode(layout, task_of(setting).action_rows) for name, mode in ACTION_MODES.items()
    }
    fitting = [name for name, mode in modes.items() if mode.make_space() == space]
    return {"action_mode": fitting[0]} if len(fitting) == 1 else {}


def load_contender(
    word: Word, setting: dict[str, Any], asked: dict[str, Any], trust_pickle: bool = False
) -> Contender:
    """`setting` fixes the slots. `asked` holds any `action_mode` and `repair` for all policies."""
    options = asked | ({} if word.repair is None else {"repair": word.repair})
    policy, group = word.target, word.label
    if word.is_zip:
        policy = _load_zip(word.target, trust_pickle)
        options = _mode_of(getattr(policy, "action_space", None), setting) | options
    elif word.is_function:
        policy = _import_function(word.target)
        if not (callable(policy) or isinstance(policy, Predictor)):
            raise ValueError(f"{word.target} is not a function, an Allocator or a model.")
    elif word.is_agent:
        import swipt_agents

        options.pop("action_mode", None)
        arguments: dict[str, Any] = setting | options
        agent = swipt_agents.load(agent_folder(word), **arguments)
        if group is None and "seed" in agent.training:
            group = json.dumps(
                [agent.training | {"seed": 0}, agent.trained_on, agent.env_options["repair"]]
            )
        return Contender(word.label or word.text, agent, options, group, word.text)
    else:
        options_for(policy, setting | options)  # refuses another task before any policy plays
    return Contender(word.label or word.text, policy, options, group, word.text)
