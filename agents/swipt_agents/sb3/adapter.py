"""What learning must know of an env. Each part's adapter lives in its folder under `tasks/`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network.decoding.choices import Choices, best_choices
from swipt_agents.network.features import (
    N_PENALTY_FEATURES,
    Features,
    FeatureSizes,
    penalty_features,
)
from swipt_agents.network.margins import ValueFunction
from swipt_agents.network.slots import Context, ScaledSlots
from swipt_agents.network.subcarriers import SubcarrierNetwork
from swipt_gym import InputError
from swipt_gym.internal import (
    Layout,
    Options,
    baseline_acting,
    cores_under,
    map_threads,
    mix_named,
    task_of,
    way_of,
)

_GAMMA_WITH_STATE = 0.9
LossAt = Callable[[int], Tensor]  # gives the loss at each gradient step, from the step's number


class StockAdapter(ABC):
    """All that a stock network needs, to learn by RL or by cloning."""

    # The name of the env's mix of parts in `swipt_gym`.
    task: str
    # RL's discount factor. It is 0 where no action affects a later slot.
    gamma = 0.0
    # The env options that training uses unless it is given others.
    env_defaults: Mapping[str, Any] = {"action_mode": "power", "repair": True}
    # Calibrated training scenarios draw their demand from this range, times that of `calibrate`.
    demand_range = (0.6, 1.15)

    @abstractmethod
    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        """The action to imitate in the slot that each env is at."""

    def nearest_equivalent(
        self, expert: Tensor, actions: Tensor, layout: Layout, action_mode: str
    ) -> Tensor:
        """Of the actions that play just as the expert's do, those nearest to `actions`.

        Both end with the entries of this adapter's part.
        """
        return expert


class TrainingAdapter(StockAdapter):
    """Tells the shared-weight network how to read an env with one part, and what to aim at."""

    # Whether the features use the `Context`'s fading correlation or scattered fractions.
    needs_statistics = False
    # Whether `reward_losses` can keep the powers near an expert's.
    can_be_guided = False
    # The network's outputs for each subcarrier, beside its power. `choose` interprets them.
    n_heads = 0
    # The class of the shared-weight network.
    network: ClassVar[type[SubcarrierNetwork]] = SubcarrierNetwork
    # Other tasks whose agents' weights are a part of that network, so training can start there.
    can_start_from: ClassVar[tuple[str, ...]] = ()
    # Why an observation and an action do not determine the reward; None if they do.
    why_reward_is_hidden: str | None = None

    # From observations to the network's features.

    @abstractmethod
    def read(self, observations: Tensor, layout: Layout, context: Context) -> Features:
        """The slots, and the features that all revisions of the network see."""

    def extend(self, features: Features, context: Context) -> Features:
        """Adds the features that the network sees from its second revision on."""
        own = [] if features.er_features is None else [features.er_features]
        return replace(
            features, er_features=torch.cat([*own, penalty_features(features.expected)], dim=2)
        )

    def memory_size(self, layout: Layout, revision: int) -> int:
        """How many numbers `recall` keeps for each env, which start as zeros; 0 for no memory."""
        return 0

    def recall(self, features: Features, memory: Tensor) -> tuple[Features, Tensor]:
        """Adds what the episode's earlier slots showed, and gives the memory for the next slot."""
        raise NotImplementedError

    def feature_sizes(self, revision: int) -> FeatureSizes:
        """The sizes of what `read` and `extend` give to that revision."""
        return FeatureSizes(per_er=N_PENALTY_FEATURES if revision > 1 else 0, heads=self.n_heads)

    def task_blocks(self, observations: Tensor, layout: Layout) -> dict[str, Tensor]:
        """The task's own blocks of the observations, by name."""
        slices = mix_named(self.task).block_slices(layout)
        return {name: observations[:, where] for name, where in slices.items()}

    def make_value_function(self, revision: int) -> ValueFunction | None:
        """A new module that values stored energy, if the task has any."""
        return None

    # From the network's outputs to actions, and from actions to rewards.

    def choose(self, features: Features, x: Tensor, heads: Tensor | None) -> Choices:
        """All of an action but its powers x. By default the heads become the task's entries."""
        return best_choices(features.expected, x, None if heads is None else heads.tanh())

    def as_played(self, features: Features, actions: Tensor) -> Features:
        """With the gains that the actions lead to, where they form beams."""
        return features

    def decoding_slots(self, features: Features, actions: Tensor) -> ScaledSlots:
        """The slots for which the env picks the IRs, the AN fractions and any code rates."""
        return features.known

    @abstractmethod
    def rates(
        self, features: Features, scored: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
    ) -> Tensor:
        """Each subcarrier's weighted rate on the `scored` channels, (B, N).

        x holds the powers that the actions led to, after any repair. Only the sum over the last
        axis is used, so a task whose reward does not split by subcarrier may give (B, 1).
        """

    # Training.

    @abstractmethod
    def reward_losses(
        self, model: Any, settings: list[Options], batch_size: int, seed: int, guided: bool = False
    ) -> LossAt:
        """Losses that fall as the reward rises, on fresh slots of each of `settings` in turn."""

    def check_can_ascend(self, is_shared: bool) -> None:
        """Refuse a stock policy, if `reward_losses` can train only the shared-weight one."""
        return

    # Exported graphs.

    def gain_inputs(self, layout: Layout) -> dict[str, tuple[int, ...]]:
        """The name and shape of the graph's first two inputs, which give the channels."""
        size = layout.n_subcarriers
        return {"ir_gains": (layout.n_irs, size), "er_gains": (layout.n_ers, size)}

    def read_gains(self, channels: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The gains in those inputs, once they are joined, and any more for `observe_extra`."""
        return channels, []

    def extra_outputs(self, actions: Tensor, layout: Layout) -> dict[str, Tensor]:
        """What the graph gives beside the allocation's usual parts, by name."""
        return {}

    def extra_inputs(self, layout: Layout) -> dict[str, int]:
        """The name and width of each input of the graph, beside the gains."""
        return {}

    def observe_extra(
        self, inputs: Sequence[Tensor], units: Tensor, options: Options
    ) -> list[Tensor]:
        """The task's blocks of the observation, from those inputs.

        `units` holds the factor by which an observation multiplies each receiver's gains.
        """
        if mix_named(self.task).observation_blocks(options.layout):
            raise InputError(f"The adapter of the {self.task} task cannot build its observation.")
        return []


_ADAPTERS: dict[str, TrainingAdapter] = {}


class _MixedAdapter(StockAdapter):
    """Follows the adapters of an env's parts, as far as they have any."""

    def __init__(self, task: str) -> None:
        self.task, self._mix = task, mix_named(task)
        own = [_ADAPTERS[part.name] for part in self._mix.part_types if part.name in _ADAPTERS]
        self.gamma = max([_GAMMA_WITH_STATE * self._mix.has_state, *(one.gamma for one in own)])
        for one in own:
            changes = one.env_defaults.items() - StockAdapter.env_defaults.items()
            self.env_defaults = {**self.env_defaults, **dict(changes)}

    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        """The parts' best simple rules together. They set no prices, so there the oracle acts."""
        actions = []
        for core in cores_under(env):
            name = self._mix.simple_rules[-1]
            is_playable = core.mode.plays_allocations and name.split("+")[0] in self._mix.rules
            act = baseline_acting(name if is_playable else "oracle", core, **solve_options)
            actions += map_threads(act, range(core.batch))
        return np.array(actions)

    def nearest_equivalent(
        self, expert: Tensor, actions: Tensor, layout: Layout, action_mode: str
    ) -> Tensor:
        end = expert.shape[1]
        for part in reversed(self._mix.part_types):
            if adapter := _ADAPTERS.get(part.name):
                cut = expert[:, :end], actions[:, :end]
                own = adapter.nearest_equivalent(*cut, layout, action_mode)
                expert = torch.cat([own, expert[:, end:]], dim=1)
            end -= math.prod(part.entries_shape(layout, action_mode))
        return expert


def register_adapter(adapter: TrainingAdapter) -> None:
    _ADAPTERS[adapter.task] = adapter


def has_shared_weights(task: str) -> bool:
    return task in _ADAPTERS


def adapter_of(task: str) -> TrainingAdapter:
    if not has_shared_weights(task):
        raise InputError(
            f"The shared-weight network, the reward's gradient and ONNX graphs do not cover the "
            f'{task} task, but only: {", ".join(_ADAPTERS)}. Train policy="mlp" by cloning or RL.'
        )
    return _ADAPTERS[task]


def stock_adapter_of(task: str) -> StockAdapter:
    return _ADAPTERS.get(task) or _MixedAdapter(task)


def training_defaults(env_options: Mapping[str, Any]) -> dict[str, Any]:
    """The action mode and repair that suit the parts that these options ask for."""
    if way_of(env_options):
        return {}  # price rounds and steering come with their own
    return dict(stock_adapter_of(task_of(env_options).name).env_defaults)
