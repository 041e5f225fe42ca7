"""How the ERs enter the search: the points that each may be credited with, and where to split.

A hard demand is one point, its coverage of 1. So is a linear harvester's penalty, with a ceiling on
its price. A non-linear harvester gets points whose concave hull lies above minus its penalty, over
a range of arriving power that the search may narrow.
"""

import math

import numpy as np

from swipt_gym.model.beams import BeamProblem, matched_problem
from swipt_gym.model.formulas import SLACK_MET
from swipt_gym.model.harvesting.envelopes import outer_points
from swipt_gym.model.harvesting.harvester import each_harvester
from swipt_gym.oracle.beams.dual import choose_coverage
from swipt_gym.oracle.beams.scaling import ScaledSlot
from swipt_gym.support.arrays import Floats

_SPLIT_MARGIN = 0.1  # of a range, which a split keeps from both its ends


class LinearDemands:
    def __init__(self, problem: BeamProblem, slot: ScaledSlot, are_hard: bool) -> None:
        self._points = slot.root.er_points * (SLACK_MET if are_hard else 1.0)
        self.highest_prices = np.where(are_hard, math.inf, problem.penalty[slot.ers])
        self.whole_ranges = np.empty((0, 2))  # of arriving power, in watts

    def points(self, ranges: Floats) -> Floats:
        """As `Branch.er_points`."""
        return self._points

    def envelope_gaps(
        self, ranges: Floats, points: Floats, prices: Floats, temperature: float
    ) -> list[tuple[float, float]]:
        """For each range: what the soft choice promises but does not earn, and where to split."""
        return []


class CurvedDemands(LinearDemands):
    def __init__(self, problem: BeamProblem, slot: ScaledSlot) -> None:
        every = each_harvester(problem.harvester, problem.n_ers)
        self._harvesters, self._needed_w = [every[j] for j in slot.ers], slot.needed_w
        self._demands, self._penalties = problem.demand_w[slot.ers], problem.penalty[slot.ers]
        most = problem.total_power_w * matched_problem(problem).er_gains[slot.ers].max(axis=1)
        enough = [one.input_for(q) for one, q in zip(self._harvesters, self._demands, strict=True)]
        self.highest_prices = np.full(len(slot.ers), math.inf)
        self.whole_ranges = np.outer(np.minimum(enough, most * (1 + 1e-9)), (0.0, 1.0))

    def _value(self, j: int, harvested_w: Floats) -> Floats:
        value: Floats = self._penalties[j] * (harvested_w / self._demands[j] - 1.0)
        return value

    def points(self, ranges: Floats) -> Floats:
        each = []
        for j, harvester in enumerate(self._harvesters):
            arriving, harvested = outer_points(harvester, ranges[j, :1], ranges[j, 1:])
            each.append(
                np.stack([arriving[0] / self._needed_w[j], self._value(j, harvested[0])], 1)
            )
        most = max(map(len, each))
        return np.array([np.pad(one, [(0, most - len(one)), (0, 0)], "edge") for one in each])

    def envelope_gaps(
        self, ranges: Floats, points: Floats, prices: Floats, temperature: float
    ) -> list[tuple[float, float]]:
        gaps = []
        for j, (low, high) in enumerate(ranges):
            best, _, loss, coverage, _ = choose_coverage(points[j], prices[j], temperature)
            promised, arriving = best - loss + prices[j] * coverage, coverage * self._needed_w[j]
            earned = self._value(j, self._harvesters[j].output_w(arriving))
            margin = _SPLIT_MARGIN * (high - low)
            gaps.append((float(promised - earned), np.clip(arriving, low + margin, high - margin)))
        return gaps


def demands_of(problem: BeamProblem, slot: ScaledSlot, are_hard: bool) -> LinearDemands:
    if are_hard or problem.harvester is None or not len(slot.ers):
        return LinearDemands(problem, slot, are_hard)
    return CurvedDemands(problem, slot)
