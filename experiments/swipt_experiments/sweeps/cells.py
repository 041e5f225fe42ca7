"""One cell of a sweep. It carries all that it needs, since workers share no disk."""

import hashlib
import json
import tempfile
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import swipt_gym
from swipt_experiments.comparison.paired import figures_of
from swipt_experiments.console.output import FORMAT_VERSION, stamped
from swipt_experiments.sweeps.own_policies import OwnPolicy
from swipt_gym.internal import as_first_stored, files, read_options, to_json

Folder = dict[str, bytes]  # a saved agent's files
# Training seeds global generators, so a worker with several threads still runs one cell at a time.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Method:
    """A baseline's name, a saved agent, a training plan or a user's policy, with its own env
    options."""

    options: dict[str, Any]
    baseline: str | None = None
    agent: Folder | None = None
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
    causal: bool

    def __str__(self) -> str:
        return f"{self.scenario_name} / {self.method_name} / seed {self.seed}"

    @property
    def recipe(self) -> dict[str, Any]:
        """All that the result depends on."""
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
            **({"policy_sha256": method.own.digest} if method.own else {}),
            **({"causal": True} if self.causal else {}),
        }

    @property
    def key(self) -> str:
        """Renaming a scenario or a method, or moving the files, leaves it as it is."""
        recipe = self.recipe
        recipe["env_options"] = as_first_stored(recipe["env_options"])
        for channels in (recipe["env_options"]["channels"], recipe["trained_on"]):
            (channels or {}).pop("path", None)
        text = json.dumps([FORMAT_VERSION, files.plain(recipe)], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]


def read_folder(folder: Path) -> Folder:
    names = ("agent.json", "weights-*.npz")
    return {path.name: path.read_bytes() for name in names for path in folder.glob(name)}


def _trained(cell: Cell, plan: dict[str, Any], scratch: Path) -> tuple[Any, dict[str, Any]]:
    """The agent, and what its learning curve needs."""
    from swipt_agents.internal import Plan, Training

    options = read_options(**cell.training_env | cell.method.options)
    training = Training(Plan(**plan, seed=cell.seed), options)
    agent = training.run(lambda: None, lambda _: None)
    agent.save(scratch)
    return agent, {"learning": {"curve": training.curve, "rule_shares": training.rule_shares}}


def _policy(cell: Cell, scratch: Path) -> Any:
    method = cell.method
    if method.baseline is not None:
        return method.baseline
    if method.own is not None:
        return method.own.load(scratch)
    import swipt_agents

    for name, content in (method.agent or {}).items():
        (scratch / name).write_bytes(content)
    return swipt_agents.load(scratch, **cell.setting | method.options)


def run_cell(cell: Cell) -> tuple[dict[str, Any], Folder]:
    """The cell's record, and the agent if it trained one."""
    with (
        _ONE_AT_A_TIME,
        tempfile.TemporaryDirectory() as scratch,
        warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught,
    ):
        plan, folder, options = cell.method.plan, Path(scratch), cell.setting | cell.method.options
        policy, learnt = _trained(cell, plan, folder) if plan else (_policy(cell, folder), {})
        result = swipt_gym.evaluate(
            policy, episodes=cell.episodes, seed=cell.seed, causal=cell.causal, **options
        )
        trained = read_folder(folder) if plan else {}
    said = sorted({str(warning.message) for warning in caught or ()})
    return files.plain(
        stamped({"figures": figures_of(result), **cell.recipe, **learnt, "warnings": said})
    ), trained
