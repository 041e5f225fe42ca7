"""Steering with imperfect channels: the agent says how careful the oracle is to be.

The oracle counts on the expected gains. With r the CSI correlation and s = √(1 − r), entries a

- set the harvest that each ER aims at to exp(1.5·s·a) times what it must have;
- lower the peak, if a > 0, to equal power·(the peak/equal power)^(1 − 1.5·s·a);
- count on exp(1.5·s·a) times the IRs' expected gains.

A harvest is uncertain, so its worth does not drop at once where it is just enough. The drop is
spread over three kinks around the aim.
"""

from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.steering.control import Blocks, Control, Entry, Goal, Outlook, Per
from swipt_gym.oracle.priced import HarvestWorth
from swipt_gym.support.arrays import Complexes, Floats

_RANGE = 1.5
# Each kink's place, as ln(kink/aim) over s, and its share of the drop.
_KINKS, _SHARES = np.array([[-0.7], [-0.25], [0.35]]), np.array([[0.7], [0.2], [0.1]])


class KnowledgeControl(Control):
    entries: ClassVar[dict[str, Entry]] = {
        "margin": Entry("er", "Margin", ("usual_coverage", "coverage")),
        "peak": Entry("slot", "Lower peak"),
        "gain": Entry("slot", "IRs' gain"),
    }
    features: ClassVar[dict[str, Per]] = {"uncertainty": "slot"}
    rank = 1

    @property
    def has_choice(self) -> bool:
        return not self.task.csi.is_exact

    @property
    def reference(self) -> dict[str, float]:
        """Where the demands fall with a state, that evens the errors out as a lower peak would."""
        return {
            "margin": 0.25 if self.task.taking_part["due"] else 0.45,
            "peak": 0.0 if self.task.taking_part["due"] else 0.4,
            "gain": -0.5 if self.task.csi.coding == "fixed" else 0.1,
        }

    def _uncertainty(self) -> Floats:
        return np.sqrt(1.0 - self.task.batch.csi_correlations[:, None])

    def aim(self, goal: Goal, entries: Blocks, outlook: Outlook) -> Goal:
        terms, (wanted, drops, _), s = goal.terms, goal.worth, self._uncertainty()
        factors = np.exp(s[:, None] * (_RANGE * entries["margin"][:, None] + _KINKS))
        worth = HarvestWorth(
            np.concatenate([wanted[:, :1] * factors, wanted[:, 1:]], axis=1),
            np.concatenate([drops[:, :1] * _SHARES, drops[:, 1:]], axis=1),
        )
        equal, peak = (
            terms.budget / self.task.layout.n_subcarriers,
            np.minimum(terms.peak, terms.budget),
        )
        peak = np.minimum(
            peak, equal * (peak / equal) ** (1.0 - _RANGE * s * entries["peak"])[:, 0].clip(0.0)
        )

        def gains(beams: Complexes | None) -> Floats:
            expected = self.task.batch.expected_gains(outlook.t, slice(None), beams)
            expected[:, : self.task.layout.n_irs] *= np.exp(_RANGE * s * entries["gain"])[:, None]
            return expected

        return Goal(terms._replace(peak=peak), worth, gains)

    def observe(self, outlook: Outlook) -> dict[str, Any]:
        return {"uncertainty": 2.0 * self._uncertainty() - 1.0}
