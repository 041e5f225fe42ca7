"""The part of the core that draws what its channels may be, for hedged plans and causal bounds.

A *belief* draws the channels that a slot is scored on, given those that the agent knows. A
*forecast* draws the next slot's channels, given the true ones so far.
"""

from abc import ABC, abstractmethod
from typing import Any

from swipt_gym.channels.source import Belief, Csi, Episodes
from swipt_gym.envs.mixing.task import Task
from swipt_gym.envs.setup.settings import EpisodeSettings
from swipt_gym.support.arrays import Keys
from swipt_gym.support.checks import InputError

_ONE_SLOT_AHEAD = Csi(delay=1)


class BeliefMixin(ABC):
    """`Core` sets these attributes, and clears `_beliefs` when new episodes begin."""

    task: Task
    settings: EpisodeSettings
    _drawn: Episodes
    _keys: Keys | None
    _beliefs: dict[Csi, Belief]

    @abstractmethod
    def check_started(self) -> None:
        """Raise unless there has been a reset."""

    def _why_no_draws(self, csi: Csi) -> str | None:
        if self.task.forms_beams:
            return "there are none with several antennas"
        return self.settings.source.why_no_belief(csi)

    def check_has_belief(self, purpose: str) -> None:
        if reason := self._why_no_draws(self.task.csi):
            raise InputError(f"{purpose} needs draws of today's channels, but {reason}.")

    @property
    def has_belief(self) -> bool:
        return not self._why_no_draws(self.task.csi)

    def belief(self) -> Belief:
        """What the scored gains of these episodes may be, given the known channels."""
        self.check_started()
        self.check_has_belief("A hedged plan")
        if self._keys is None:
            raise InputError(
                "A slot of your own has no model to draw from. Pass your draws to "
                "swipt_gym.solve_hedged."
            )
        return self._belief_at(self.task.csi)

    def _belief_at(self, csi: Csi) -> Belief:
        assert self._keys is not None
        if csi not in self._beliefs:
            self._beliefs[csi] = self.settings.source.belief(self._keys, self._drawn, csi)
        return self._beliefs[csi]

    def check_has_forecast(self, purpose: str) -> None:
        if reason := self._why_no_draws(_ONE_SLOT_AHEAD):
            raise InputError(f"{purpose} needs draws of the next slot's channels, but {reason}.")

    @property
    def has_forecast(self) -> bool:
        return not self._why_no_draws(_ONE_SLOT_AHEAD)

    def forecast(self) -> Belief:
        """What the gains of slot t + 1 may be, given the true channels up to slot t."""
        return self._belief_at(_ONE_SLOT_AHEAD)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_beliefs": {}}  # closures, which are made again when asked for
