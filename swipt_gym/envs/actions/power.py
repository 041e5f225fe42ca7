"""`power` mode: an amplitude per subcarrier; the IR and α follow in closed form."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.model.packed import Allocations, Slots, named_terms, unpack
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import kernel
from swipt_gym.support.numerics import clip, scale, total


@kernel
def powers_from_amplitudes(actions: Floats, gains: Floats, terms: Floats, power: Floats) -> None:
    """p = peak·((a + 1)/2)² from the first N entries, scaled down if that breaks the budget."""
    for row in range(len(power)):
        slot, out = unpack(gains[row], terms[row]), power[row]
        for n in range(len(out)):
            amplitude = 0.5 * (clip(actions[row, n], -1.0, 1.0) + 1.0)
            out[n] = slot.peak * amplitude * amplitude
        spent = total(out)
        if spent > slot.budget:
            scale(out, slot.budget / spent)


def amplitudes_for(slots: Slots, power: Floats) -> Floats:
    """The inverse. A spent budget leaves the scale free, and then the largest entry is 1."""
    terms = named_terms(slots.terms)
    spends_all = power.sum(axis=1) >= terms.budget * (1 - 1e-8)
    top = np.where(spends_all, power.max(axis=1), np.minimum(terms.peak, terms.budget))
    return 2.0 * np.sqrt(np.minimum(power / top[:, None], 1.0)) - 1.0


class PowerMode(ActionMode):
    @property
    def own_size(self) -> int:
        return self.layout.n_subcarriers

    def set_powers(self, actions: Floats, slots: Slots, power: Floats) -> None:
        powers_from_amplitudes(actions, *slots, power)

    def encode(self, slots: Slots, allocations: Allocations) -> NDArray[Any]:
        return amplitudes_for(slots, allocations.power).astype(np.float32)
