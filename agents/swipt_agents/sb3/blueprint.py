"""What a policy or a loss must know of its env, in a form that SB3 can store."""

import json
from typing import NamedTuple

from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import Features
from swipt_agents.network.formulas import Prior, ScaledSlots
from swipt_agents.network.reward import repaired
from swipt_agents.sb3.twin import twin_of
from swipt_gym.internal import DEFAULT_TASK, TASKS, Layout, Options, to_json


class Blueprint(NamedTuple):
    """What the policy must know and the spaces do not tell."""

    n_irs: int
    n_ers: int
    action_mode: str
    repair: bool
    width: int
    rounds: int
    task: str = DEFAULT_TASK
    memory: float = 1.0
    eavesdroppers: str = "strongest"
    harvester: str = "null"

    @classmethod
    def of(cls, options: Options, width: int = 0, rounds: int = 0) -> "Blueprint":
        playing = options.action_mode, options.repair
        task = options.make_task()
        prior = task.memory, task.eavesdroppers, json.dumps(to_json(options.scenario.harvester))
        return cls._make((*options.layout[:2], *playing, width, rounds, options.task, *prior))

    @property
    def prior(self) -> Prior:
        return Prior(self.memory, self.eavesdroppers, self.harvester)

    def read(self, observations: Tensor) -> Features:
        """Observations with any number of subcarriers, which follows from their width."""
        bare = Layout(self.n_irs, self.n_ers, 0)
        n_gains = observations.shape[1] - bare.size - TASKS[self.task].count_extras(bare)
        layout = bare._replace(n_subcarriers=n_gains // (self.n_irs + self.n_ers))
        return twin_of(self.task).read(observations, layout, self.prior)

    def play(
        self, features: Features, actions: Tensor, scored: ScaledSlots | None = None
    ) -> tuple[Tensor, Tensor]:
        """The rewards, and the powers that earn them. `scored` is the known slots unless given."""
        known = features.known
        x, scored = formulas.powers_from_amplitudes(known, actions), scored or known
        if self.repair:
            x = repaired(known, x)
        rates = twin_of(self.task).rates(features, scored, x, actions, self.action_mode)
        return rates.sum(dim=1) - formulas.penalties(scored, x), x
