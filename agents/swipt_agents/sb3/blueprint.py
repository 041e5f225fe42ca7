"""What a policy or a loss must know of its env, in a form that SB3 can store."""

import json
from typing import Any, NamedTuple

from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import Features
from swipt_agents.network.formulas import Prior, ScaledSlots
from swipt_agents.network.reward import repaired
from swipt_agents.sb3.adapter import adapter_of
from swipt_gym.internal import CLOSEST, CONTEXT_SIZE, DEFAULT_TASK, TASKS, Layout, Options, to_json

# Scenario fields that change what a policy should do, or what it earns, and that no slot shows.
UNTOLD_FIELDS = ("scenario", "eavesdroppers", "fading_correlation")
REVISION = 2  # of the network. The first is that of saved agents that name none.


class Blueprint(NamedTuple):
    """What the policy must know and the spaces do not tell."""

    n_irs: int
    n_ers: int
    action_mode: str
    repair: bool | str
    width: int
    rounds: int
    task: str = DEFAULT_TASK
    memory: float = 1.0
    eavesdroppers: str = "strongest"
    harvester: str = "null"
    revision: int = 1
    statistics: tuple[float, ...] = ()  # the rest of a `Context`
    has_context: bool = False  # in its observations, in place of what is told here

    @classmethod
    def of(
        cls, options: Options, width: int = 0, rounds: int = 0, revision: int = 1
    ) -> "Blueprint":
        n_irs, n_ers, _ = options.layout
        bare = cls(
            n_irs, n_ers, options.action_mode, options.repair, width, rounds, task=options.task
        )
        bare = bare._replace(
            harvester=json.dumps(to_json(options.scenario.harvester)), revision=revision
        )
        if options.observe_context:
            return bare._replace(has_context=True)
        context = options.context()
        statistics = (
            context[1:4] if revision > 1 and adapter_of(options.task).needs_statistics else ()
        )
        return bare._replace(
            memory=context.csi_correlation,
            eavesdroppers=context.eavesdroppers,
            statistics=statistics,
        )

    def prior(self, observations: Tensor) -> Prior:
        if not self.has_context:
            known: Any = self.memory, *self.statistics
            told = Prior(*known)
            return told._replace(eavesdroppers=self.eavesdroppers, harvester=self.harvester)
        *numbers, flags = observations[:, -CONTEXT_SIZE:].split([1, 1, 1, 1, CONTEXT_SIZE - 4], 1)
        return Prior._make((*numbers, flags, self.harvester))

    def _layout(self, n_subcarriers: int) -> Layout:
        return Layout(self.n_irs, self.n_ers, n_subcarriers)

    def _width_at(self, n_subcarriers: int) -> int:
        layout = self._layout(n_subcarriers)
        return layout.size + sum(TASKS[self.task].observation_blocks(layout).values())

    def read(self, observations: Tensor) -> Features:
        """Observations with any number of subcarriers, which follows from their width."""
        width = observations.shape[1] - CONTEXT_SIZE * self.has_context
        # The width grows by the same amount with each subcarrier.
        none, one = (self._width_at(n_subcarriers) for n_subcarriers in (0, 1))
        layout = self._layout((width - none) // (one - none))
        adapter, prior = adapter_of(self.task), self.prior(observations)
        features = adapter.read(observations[:, :width], layout, prior)
        return adapter.enrich(features, prior) if self.revision > 1 else features

    def play(
        self, features: Features, actions: Tensor, scored: ScaledSlots | None = None
    ) -> tuple[Tensor, Tensor]:
        """The rewards, and the powers that earn them. `scored` is the known slots unless given."""
        known = features.known
        x, scored = formulas.powers_from_amplitudes(known, actions), scored or known
        if self.repair:
            x = repaired(known, x, self.repair == CLOSEST)
        rates = adapter_of(self.task).rates(features, scored, x, actions, self.action_mode)
        rewards = rates.sum(dim=-1) - formulas.penalties(scored, x)
        return rewards.mean(dim=0) if rewards.ndim > 1 else rewards, x
