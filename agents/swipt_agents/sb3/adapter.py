"""What learning must know of a task. Each task's adapter lives in its folder under `tasks/`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network.choices import Choices, best_choices
from swipt_agents.network.features import N_STAKES, Features, Notes, stakes
from swipt_agents.network.formulas import Prior, ScaledSlots
from swipt_agents.network.margins import ValueFunction
from swipt_gym import InputError
from swipt_gym.internal import TASKS, Layout, Options, task_of

LossAt = Callable[[int], Tensor]  # the loss at each gradient step


class TrainingAdapter(ABC):
    task: ClassVar[str]
    gamma = 0.0
    env_defaults: ClassVar[dict[str, Any]] = {"action_mode": "power", "repair": True}  # to train in
    needs_statistics = False  # whether `enrich` reads the correlation or the scattered shares
    can_be_guided = False  # whether `reward_losses` has an expert to keep near
    n_heads = 0  # outputs for each subcarrier, beside its power, from which `choose` acts
    repair_steps = 6  # in an exported graph
    demand_range = (0.6, 1.15)  # of training scenarios, over the demand that `calibrate` gives
    why_reward_is_hidden: str | None = None  # None if an observation tells an action's reward

    @abstractmethod
    def read(self, observations: Tensor, layout: Layout, prior: Prior) -> Features: ...

    def task_blocks(self, observations: Tensor, layout: Layout) -> dict[str, Tensor]:
        """The task's own blocks of the observations, by name."""
        slices = TASKS[self.task].block_slices(layout)
        return {name: observations[:, where] for name, where in slices.items()}

    def notes(self, revision: int) -> Notes:
        """What `read`, and from the network's second revision `enrich`, give it."""
        return Notes(on_ers=N_STAKES * (revision > 1), heads=self.n_heads)

    def enrich(self, features: Features, prior: Prior) -> Features:
        """With what the second revision also sees."""
        own = [] if features.er_notes is None else [features.er_notes]
        return replace(features, er_notes=torch.cat([*own, stakes(features.expected)], dim=2))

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
        self, model: Any, settings: list[Options], batch_size: int, seed: int, guided: bool = False
    ) -> LossAt:
        """Losses whose descent climbs the reward, on fresh slots of each of `settings` in turn."""

    def choose(self, features: Features, x: Tensor, heads: Tensor | None) -> Choices:
        """All of an action but its powers, from the network's further outputs, (B, heads, N)."""
        return best_choices(features.expected, x, None if heads is None else heads.tanh())

    def extra_inputs(self, layout: Layout) -> dict[str, int]:
        """The name and width of each input of an exported graph, beside the gains."""
        return {}

    def observe_extra(
        self, inputs: Sequence[Tensor], units: Tensor, options: Options
    ) -> list[Tensor]:
        """The task's part of the observation from those. A gain appears times its `units`."""
        if TASKS[self.task].observation_blocks(options.layout):
            raise InputError(f"The adapter of the {self.task} task cannot build its observation.")
        return []

    def decoding_slots(self, features: Features, actions: Tensor) -> ScaledSlots:
        """Those for which the env picks the IRs, the AN fractions and any code rates."""
        return features.known

    def check_can_ascend(self, is_shared: bool) -> None:
        """Refuse a stock policy, if `reward_losses` cannot train it."""
        return

    def make_value_function(self, revision: int) -> ValueFunction | None:
        return None


_ADAPTERS: dict[str, TrainingAdapter] = {}


def register_adapter(adapter: TrainingAdapter) -> None:
    _ADAPTERS[adapter.task] = adapter


def adapter_of(task: str) -> TrainingAdapter:
    if task not in _ADAPTERS:
        raise InputError(
            f"swipt_agents cannot train on the {task} task, as it has no training adapter. "
            f"It has adapters for: {', '.join(_ADAPTERS)}."
        )
    return _ADAPTERS[task]


def training_defaults(env_options: Mapping[str, Any]) -> dict[str, Any]:
    """The action mode and repair that suit the task that these options name."""
    if env_options.get("rounds") is not None:
        return {}  # price rounds come with their own
    return dict(adapter_of(task_of(env_options).name).env_defaults)
