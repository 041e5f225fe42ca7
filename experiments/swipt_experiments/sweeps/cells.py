"""One cell of a sweep. It carries all that it needs, since workers share no disk."""

import hashlib
import json
import tempfile
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import swipt_gym
from swipt_experiments.comparison.paired import figures_of
from swipt_experiments.console.output import stamped
from swipt_experiments.sweeps.own_policies import OwnPolicy
from swipt_experiments.sweeps.sources import Sources
from swipt_gym.internal import DEFAULT_TASK, Options, files, read_options, to_json

Folder = dict[str, bytes]  # a saved agent's files


@dataclass(frozen=True)
class Method:
    """A baseline's name, a saved agent, a training plan or a user's policy, with its own env
    options."""

    options: dict[str, Any]
    baseline: str | None = None
    agent: Folder | None = None  # with a plan, its `start`
    plan: dict[str, Any] | None = None
    own: OwnPolicy | None = None


@dataclass(frozen=True)
class Cell:
    scenario_name: str
    method_name: str
    seed: int
    episodes: int
    method: Method
    training_env: dict[str, Any]
    setting: dict[str, Any]
    causal: bool | None
    allow_overlap: bool

    def __str__(self) -> str:
        return f"{self.scenario_name} / {self.method_name} / seed {self.seed}"

    @property
    def training_options(self) -> Options:
        """A method's steering must bring no parts that its scenario lacks."""
        return read_options(**{"task": DEFAULT_TASK} | self.training_env | self.method.options)

    @property
    def recipe(self) -> dict[str, Any]:
        """All that the result depends on, but for the files that a user's policy turns to."""
        method = self.method
        agent = method.agent and hashlib.sha256(method.agent["agent.json"]).hexdigest()
        return {
            "seed": self.seed,
            "episodes": self.episodes,
            "env_options": to_json(self.setting | method.options),
            "baseline": method.baseline,
            "agent_sha256": agent,
            "train": method.plan,
            "trained_on": method.plan and to_json(self.training_env.get("channels")),
            "policy_sha256": method.own and method.own.digest,
            "causal": self.causal,
        }

    @cached_property
    def key(self) -> str:
        """Renaming a scenario or a method, or moving the files, leaves it as it is."""
        recipe = self.recipe
        recipe["train"] = recipe["train"] and recipe["train"] | {"start": None}
        for channels in (recipe["env_options"]["channels"], recipe["trained_on"]):
            (channels or {}).pop("path", None)
        text = json.dumps([swipt_gym.__version__, files.plain(recipe)], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    @property
    def identity(self) -> str:
        """Cells that share it have one result. Two copies of a policy may import other files."""
        return self.key + (self.method.own.folder if self.method.own else "")


def read_folder(folder: Path) -> Folder:
    names = ("agent.json", "weights-*.npz")
    return {path.name: path.read_bytes() for name in names for path in folder.glob(name)}


def _unpacked(agent: Folder, folder: Path) -> Path:
    folder.mkdir()
    for name, content in agent.items():
        (folder / name).write_bytes(content)
    return folder


def _trained(cell: Cell, plan: dict[str, Any], scratch: Path) -> tuple[Any, dict[str, Any]]:
    """The agent, and what its learning curve needs."""
    from swipt_agents.internal import Plan, Training

    options = cell.training_options
    settings: dict[str, Any] = plan | {"seed": cell.seed}
    if plan["causal"] is None:
        settings["causal"] = cell.causal
    if cell.method.agent:
        settings["start"] = str(_unpacked(cell.method.agent, scratch / "start"))
    training = Training(Plan(**settings), options)
    agent = training.run(lambda: None, lambda _: None)
    if cell.method.agent:
        agent.training["start"] = plan["start"]
    agent.save(scratch)
    learning = {name: getattr(training, name) for name in ("curve", "rule_shares", "bound_name")}
    return agent, {"learning": learning}


def run_cell(cell: Cell) -> tuple[dict[str, Any], Folder]:
    """The cell's record, and the agent if it trained one."""
    method, options = cell.method, cell.setting | cell.method.options
    sources: Sources = {}
    learnt: dict[str, Any] = {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught,
        ExitStack() as stack,
    ):
        policy: Any = method.baseline
        if method.plan:
            policy, learnt = _trained(cell, method.plan, Path(scratch))
        elif method.own:
            policy = stack.enter_context(method.own.loaded(sources))
        elif method.agent:
            import swipt_agents

            policy = swipt_agents.load(_unpacked(method.agent, Path(scratch, "agent")), **options)
        result = swipt_gym.evaluate(
            policy,
            episodes=cell.episodes,
            seed=cell.seed,
            progress=lambda: None,
            causal=cell.causal,
            allow_overlap=cell.allow_overlap,
            **options,
        )
        trained = read_folder(Path(scratch))
    said = sorted({str(warning.message) for warning in caught or ()})
    record = {"figures": figures_of(result), **cell.recipe, "sources": sources, **learnt}
    return files.plain(stamped(record | {"warnings": said})), trained
