"""`full` mode: rows of N entries, for the amplitudes, the AN fractions, and each IR's bids."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.actions.power import PowerMode, amplitudes_for
from swipt_gym.model.packed import NO_IR, Allocations, Slots
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import kernel
from swipt_gym.support.numerics import clip


@kernel
def _read_choices(actions: Floats, n_irs: int, assignment: Ints, an_share: Floats) -> None:
    """α = (a + 1)/2. The highest bid wins, the first of equals; if all are −1, no IR does."""
    size = assignment.shape[1]
    for row in range(len(actions)):
        for n in range(size):
            an_share[row, n] = 0.5 * (clip(actions[row, size + n], -1.0, 1.0) + 1.0)
            winner, highest = NO_IR, -1.0
            for k in range(n_irs):
                bid = min(actions[row, (2 + k) * size + n], 1.0)
                if bid > highest:
                    winner, highest = k, bid
            assignment[row, n] = winner


class FullMode(PowerMode):
    @property
    def own_size(self) -> int:
        return (2 + self.layout.n_irs) * self.layout.n_subcarriers

    def complete(self, actions: Floats, slots: Slots, out: Allocations) -> None:
        _read_choices(actions, self.layout.n_irs, out.assignment, out.an_share)

    def encode(self, slots: Slots, allocations: Allocations) -> NDArray[Any]:
        wins = allocations.assignment[:, None] == np.arange(self.layout.n_irs)[:, None]
        rows = (
            amplitudes_for(slots, allocations.power),
            2 * allocations.an_share - 1,
            2 * wins.reshape(len(wins), -1) - 1,
        )
        return np.concatenate(rows, axis=1, dtype=np.float32)
