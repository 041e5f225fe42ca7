"""What a policy or a loss must know of its env, in a form that SB3 can store."""

import json
from typing import NamedTuple

from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.decoding.repair import repaired
from swipt_agents.network.features import Features
from swipt_agents.network.slots import Context, ScaledSlots
from swipt_agents.sb3.adapter import adapter_of
from swipt_gym.internal import (
    CLOSEST,
    CONTEXT_SIZE,
    DEFAULT_TASK,
    EAVESDROPPERS,
    Layout,
    Options,
    mix_named,
    to_json,
)

# Scenario fields that change what a policy should do, or what it earns, and that no slot shows.
UNTOLD_FIELDS = ("scenario", "eavesdroppers", "fading_correlation")
REVISION = 3  # the network's latest


class Blueprint(NamedTuple):
    """The network's shape, and all about its env that the spaces do not tell.

    SB3's zips store it as a plain tuple. So its order is fixed, and a new field needs a default.
    """

    n_irs: int
    n_ers: int
    action_mode: str
    repair: bool | str
    width: int  # of the network's states; 0 where only a loss needs the blueprint
    rounds: int
    task: str = DEFAULT_TASK
    csi_correlation: float = 1.0  # this field and the next two are as in `Context`
    eavesdroppers: str = "strongest"
    harvester: str = "null"
    revision: int = 1
    statistics: tuple[float, ...] = ()  # a `Context`'s fading correlation and scattered fractions
    has_context: bool = False  # whether observations end with a context, which is then used instead
    n_antennas: int = 1

    @classmethod
    def of(
        cls, options: Options, width: int = 0, rounds: int = 0, revision: int = 1
    ) -> "Blueprint":
        blueprint = cls(
            n_irs=options.layout.n_irs,
            n_ers=options.layout.n_ers,
            action_mode=options.action_mode,
            repair=options.repair,
            width=width,
            rounds=rounds,
            task=options.task,
            harvester=json.dumps(to_json(options.scenario.harvester)),
            revision=revision,
            n_antennas=options.layout.n_antennas,
        )
        if options.observe_context:
            return blueprint._replace(has_context=True)
        context = options.context()
        if revision > 1 and adapter_of(options.task).needs_statistics:
            statistics = context.fading_correlation, context.ir_scattered, context.er_scattered
            blueprint = blueprint._replace(statistics=statistics)
        return blueprint._replace(
            csi_correlation=context.csi_correlation, eavesdroppers=context.eavesdroppers
        )

    @property
    def has_task_entries(self) -> bool:
        """Whether an action ends with entries of the task's own, in this action mode."""
        layout = Layout(self.n_irs, self.n_ers, n_subcarriers=1)
        return bool(mix_named(self.task).entries_shapes(layout, self.action_mode))

    def context(self, observations: Tensor) -> Context:
        """The one that the observations end with, if they have one, and else the stored one."""
        if not self.has_context:
            stored = Context(self.csi_correlation, *self.statistics)  # type: ignore[arg-type]
            return stored._replace(eavesdroppers=self.eavesdroppers, harvester=self.harvester)
        n_flags = len(EAVESDROPPERS)
        numbers, flags = observations[:, -CONTEXT_SIZE:-n_flags], observations[:, -n_flags:]
        return Context._make((*numbers.split(1, dim=1), flags, self.harvester))

    def read(self, observations: Tensor) -> Features:
        """The network's features, from observations with any number of subcarriers."""
        adapter, context = adapter_of(self.task), self.context(observations)
        without_context = observations[:, :-CONTEXT_SIZE] if self.has_context else observations
        features = adapter.read(without_context, self.layout_of(observations), context)
        return adapter.extend(features, context) if self.revision > 1 else features

    def play(
        self, features: Features, actions: Tensor, scored: ScaledSlots | None = None
    ) -> tuple[Tensor, Tensor]:
        """The actions' rewards, (B,), and their powers after any repair, (B, N).

        They are scored on the known slots, unless `scored` gives others. If those hold several
        draws of the channels, a reward is the mean over the draws.
        """
        features = adapter_of(self.task).as_played(features, actions)
        known = features.known
        x, scored = formulas.powers_from_amplitudes(known, actions), scored or known
        if self.repair:
            x = repaired(known, x, self.repair == CLOSEST)
        rates = adapter_of(self.task).rates(features, scored, x, actions, self.action_mode)
        rewards = rates.sum(dim=-1) - formulas.penalties(scored, x)
        return rewards.mean(dim=0) if rewards.ndim > 1 else rewards, x

    def layout_of(self, observations: Tensor) -> Layout:
        """Finds N, as each subcarrier adds the same number of entries to an observation."""

        def layout_with(n_subcarriers: int) -> Layout:
            return Layout(self.n_irs, self.n_ers, n_subcarriers, self.n_antennas)

        def size_with(n_subcarriers: int) -> int:
            layout = layout_with(n_subcarriers)
            return layout.size + sum(mix_named(self.task).observation_blocks(layout).values())

        fixed = size_with(0) + CONTEXT_SIZE * self.has_context
        per_subcarrier = size_with(1) - size_with(0)
        return layout_with((observations.shape[1] - fixed) // per_subcarrier)
