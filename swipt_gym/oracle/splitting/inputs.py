"""What the power that reaches a harvester is worth, as points whose hull lies on or above that."""

import numpy as np

from swipt_gym.model.formulas import SLACK_MET
from swipt_gym.model.harvesting.envelopes import outer_points
from swipt_gym.model.harvesting.harvester import each_harvester
from swipt_gym.model.problem import Problem
from swipt_gym.support.arrays import Floats


class Inputs:
    """`whole` has the receivers' whole gains. `ranges` are (2, K), in watts.

    A receiver may have several ERs, each with a demand and a penalty, as in `HarvestWorth`.
    """

    def __init__(self, whole: Problem, are_hard: bool, units_w: Floats) -> None:
        count, self._are_hard, self._units_w = whole.n_irs, are_hard, units_w
        self._curves = each_harvester(whole.harvester, whole.n_ers)[:count]
        self._efficiency = np.maximum(whole.efficiency[:count], 1e-100)
        self._demands = whole.demand_w.reshape(-1, count).T
        self._penalties = (whole.penalty * (whole.demand_w > 0)).reshape(-1, count).T
        self.are_curved = bool(self._curves) and not are_hard

        wanted = self._demands.max(axis=1) * (SLACK_MET if are_hard else 1.0)
        enough = wanted / self._efficiency
        if self._curves:
            enough = np.array(
                [one.input_for(q) for one, q in zip(self._curves, wanted, strict=True)]
            )
        most = whole.total_power_w * whole.ir_gains.max(axis=1) * (1 + 1e-9)
        top = np.minimum(enough, most)
        self.whole_ranges = np.array([top * are_hard, top])

    def _worth_of(self, k: int, harvested_w: Floats) -> Floats:
        met = harvested_w[..., None] / np.maximum(self._demands[k], 1e-300)
        return np.asarray((np.minimum(met, 1.0) - 1.0) @ self._penalties[k])

    def worth(self, k: int, input_w: float) -> float:
        """On a curve."""
        return float(self._worth_of(k, np.asarray(self._curves[k].output_w(input_w))))

    def points(self, ranges: Floats) -> Floats:
        """As `Box.points`."""
        if self._are_hard:
            return np.stack([ranges[0] / self._units_w, 0 * ranges[0]], axis=1)[:, None]
        each = []
        for k, (low, high) in enumerate(ranges.T):
            inputs = np.array([low, high])
            outputs = self._efficiency[k] * inputs
            if self._curves:
                inputs, outputs = outer_points(self._curves[k], *inputs)
                outputs = np.maximum.accumulate(outputs)
            if len(self._demands[k]) > 1:  # the worth has a kink wherever a demand is just met
                kinks = self._demands[k].clip(outputs[0], outputs[-1])
                inputs, outputs = (
                    np.append(inputs, np.interp(kinks, outputs, inputs)),
                    np.append(outputs, kinks),
                )
            each.append(np.stack([inputs / self._units_w[k], self._worth_of(k, outputs)], axis=1))
        most = max(map(len, each))
        return np.array([one[np.arange(most).clip(max=len(one) - 1)] for one in each])
