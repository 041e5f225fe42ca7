"""What learning must know of a task. Each task's twin lives in its folder under `tasks/`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from swipt_agents.network.features import Features, Notes
from swipt_agents.network.formulas import Prior, ScaledSlots
from swipt_gym import InputError
from swipt_gym.internal import Layout, Options, task_of

LossAt = Callable[[int], Tensor]  # the loss at each gradient step


class ValueFunction(nn.Module):
    """The part of a critic that values the state that a slot leaves."""

    n_summary = 0  # entries that it adds to what the critic's remainder sees

    def value(self, features: Any, x: Tensor) -> Tensor:
        """After the powers x, (B,)."""
        raise NotImplementedError

    def summary(self, features: Any) -> Tensor:
        raise NotImplementedError


class Twin(ABC):
    task: ClassVar[str]
    gamma = 0.0
    env_defaults: ClassVar[dict[str, Any]] = {"action_mode": "power", "repair": True}  # to train in
    notes = Notes()
    why_reward_is_hidden: str | None = None  # None if an observation tells an action's reward

    @abstractmethod
    def read(self, observations: Tensor, layout: Layout, prior: Prior) -> Features: ...

    @abstractmethod
    def rates(
        self, features: Features, scored: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
    ) -> Tensor:
        """What each subcarrier earns, (B, N), with the powers x that the actions came to."""

    @abstractmethod
    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        """The labels for the slot that each env is at."""

    @abstractmethod
    def reward_losses(
        self, model: Any, settings: list[Options], batch_size: int, seed: int
    ) -> LossAt:
        """Losses whose descent climbs the reward, on fresh slots of each of `settings` in turn."""

    def task_entries(self, features: Features, x: Tensor, heads: Tensor) -> Tensor:
        """The rows that the task adds to an action, from as many of the network's, (B, rows, N)."""
        return heads.tanh()

    def assumed(self, features: Features, entries: Tensor) -> ScaledSlots:
        """The slots that the IRs and AN shares are chosen for, given those rows."""
        return features.expected

    def check_can_ascend(self, is_shared: bool) -> None:
        """Refuse a stock policy, if `reward_losses` cannot train it."""
        return

    def make_value_function(self) -> ValueFunction | None:
        return None


_TWINS: dict[str, Twin] = {}


def register_twin(twin: Twin) -> None:
    _TWINS[twin.task] = twin


def twin_of(task: str) -> Twin:
    if task not in _TWINS:
        raise InputError(
            f"swipt_agents cannot train on the {task} task, as it has no twin. "
            f"It has twins for: {', '.join(_TWINS)}."
        )
    return _TWINS[task]


def training_defaults(env_options: Mapping[str, Any]) -> dict[str, Any]:
    """The action mode and repair that suit the task that these options name."""
    return dict(twin_of(task_of(env_options).name).env_defaults)
