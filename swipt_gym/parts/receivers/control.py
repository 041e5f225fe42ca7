"""Steering with splitting receivers: the entry a makes a receiver harvest (a + 1)/2."""

from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.steering.control import Blocks, Control, Entry, Goal, Outlook, Per, log_ratio
from swipt_gym.model.packed import named_terms
from swipt_gym.model.scoring import linearised

_REFERENCE = 0.5
_MOST_NEED = 1.2


class ReceiversControl(Control):
    entries: ClassVar[dict[str, Entry]] = {"split": Entry("er", "Split", ("need", "stake"))}
    features: ClassVar[dict[str, Per]] = {"need": "er", "stake": "er"}

    @property
    def reference(self) -> dict[str, float]:
        return {"split": _REFERENCE}

    def aim(self, goal: Goal, entries: Blocks, outlook: Outlook) -> Goal:
        (own,) = map(entries.__getitem__, self.entries)
        return goal._replace(splits=(own + 1.0) / 2)

    def observe(self, outlook: Outlook) -> dict[str, Any]:
        """`need` follows the split that would just meet the demand at equal powers.

        `stake` follows the fraction of the subcarriers on which the receiver is the strongest.
        """
        slots = self.task.known_slots(outlook.t, slice(None))
        terms, count = named_terms(linearised(slots).terms), self.task.layout.n_irs
        gains = slots.gains[:, :count]
        harvest_w = terms.efficiency * terms.budget[:, None] * gains.mean(axis=2)
        need = np.exp(log_ratio(terms.demand, harvest_w)).clip(max=_MOST_NEED)
        stake = np.mean(gains == gains.max(axis=1, keepdims=True), axis=2)
        return {"need": 5.0 * (need - 0.75), "stake": count * stake - 1.0}
