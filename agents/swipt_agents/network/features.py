"""What the shared-weight network reads from an observation."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from swipt_agents.network.formulas import ScaledSlots


@dataclass(frozen=True)
class Features:
    known: ScaledSlots  # what decoding and repair go by
    expected: ScaledSlots  # the best guess at the slot that is scored
    er_notes: Tensor | None = None  # (B, K2, ·): what the task adds on each ER
    subcarrier_notes: Tensor | None = None  # (B, N, ·)


class Notes(NamedTuple):
    """How many of each kind a task's features hold, which shapes the network."""

    on_ers: int = 0
    on_subcarriers: int = 0
    crowding: bool = False  # whether each round hears how much power fades together
