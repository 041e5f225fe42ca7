"""A `BeamProblem` in the units of the search, and the limits that one branch puts on it.

Powers are fractions of the budget. The channels are conjugated and scaled, so that for a beam x,
|hᴴx|² is an IR's SNR and |gᴴx|² is an ER's coverage: what arrives, over what meets its demand.

Only the span of the channels matters. So they are written in a basis of it whose first vectors span
the ERs' channels, and the search's cost does not grow with the antennas.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.beams import BeamProblem, matched_problem, squared
from swipt_gym.model.scoring import linear_efficiencies
from swipt_gym.oracle.beams.cases import Cases
from swipt_gym.oracle.tolerances import SNR_ROUNDED_UP
from swipt_gym.support.arrays import Complexes, Flags, Floats, Ints

_LEAST_DEMAND_W = 1e-100


class Branch(NamedTuple):
    """What the kernels take: the scaled slot, and the allocations that are still open."""

    # (N, K2 + K1 + R, R): the rows g, then h, then the first basis, all in the present eigenbasis.
    vectors: Complexes
    weights: Floats  # (K1,)
    cap: float  # the peak
    power_cost: float  # of the whole budget
    # (K2, points, 2): coverages that an ER may be credited with, and minus its penalty there.
    er_points: Floats
    starts: Ints  # (N + 1,): where each subcarrier's cases begin. The next three are `Cases`'.
    lowest_snr: Floats
    highest_snr: Floats
    margins: Floats
    # (C, counts) and (counts,): the cases that are chosen must have Σ counted ≤ count_limits.
    counted: Floats
    count_limits: Floats

    def with_cases(self, cases: Cases) -> "Branch":
        """And with no counts."""
        return self._replace(
            starts=np.searchsorted(cases.subcarriers, np.arange(len(self.starts))),
            lowest_snr=cases.lowest_snr,
            highest_snr=cases.highest_snr,
            margins=cases.margins,
            counted=np.empty((len(cases.margins), 0)),
            count_limits=np.empty(0),
        )


class ScaledSlot(NamedTuple):
    root: Branch  # with all allocations open, and each ER credited with just its demand
    budget_w: float
    ers: Ints  # those that take part
    needed_w: Floats  # for each of those, the arriving power that is a coverage of 1
    basis: Complexes | None  # (N, M, R); None where the antennas themselves serve as the basis

    def on_antennas(self, beams: Complexes) -> Complexes:
        """From (N, 2, R) to (N, 2, M)."""
        return beams if self.basis is None else beams @ self.basis.mT

    @property
    def whole_cases(self) -> Cases:
        root = self.root
        return Cases(np.arange(len(root.vectors)), root.lowest_snr, root.highest_snr, root.margins)


def usable_budget_w(problem: BeamProblem) -> float:
    """Under a very low peak, fractions of the true budget would be too small for the search.

    Any budget that the peaks cannot use up gives the same problem.
    """
    return min(problem.total_power_w, 2.0 * problem.n_subcarriers * problem.peak_power_w)


def scale_slot(
    problem: BeamProblem,
    ers: Ints,
    budget: float,
    allowed: Flags | bool = True,
    power_cost: float = 0.0,
) -> ScaledSlot:
    """Only the ERs in `ers` take part, and each must have a demand. The budget is in watts."""
    size = problem.n_subcarriers
    efficiency = linear_efficiencies(matched_problem(problem))[ers]
    needed_w = np.maximum(problem.demand_w[ers], _LEAST_DEMAND_W) / np.maximum(efficiency, 1e-100)
    g = problem.er_channels[ers] * np.sqrt(budget / needed_w)[:, None, None]
    h = problem.ir_channels * np.sqrt(budget / problem.noise_power_w)
    columns, basis = np.concatenate([g, h]).conj().transpose(2, 1, 0), None
    if problem.n_antennas > len(ers):
        basis, columns = np.linalg.qr(columns)
    rank = columns.shape[1]
    identity = np.broadcast_to(np.eye(rank), (size, rank, rank))
    cap = min(problem.peak_power_w / budget, 1.0)
    highest_snr = SNR_ROUNDED_UP * cap * squared(h).sum(axis=1).T
    root = Branch(
        vectors=np.ascontiguousarray(np.concatenate([columns.mT, identity], axis=1)),
        weights=problem.weights.copy(),
        cap=cap,
        power_cost=power_cost * budget,
        er_points=np.tile([1.0, 0.0], (len(ers), 1, 1)),
        starts=np.arange(size + 1),
        lowest_snr=np.zeros(size),
        highest_snr=np.ascontiguousarray(highest_snr * (allowed & (problem.weights > 0.0))),
        margins=np.zeros(size),
        counted=np.empty((size, 0)),
        count_limits=np.empty(0),
    )
    return ScaledSlot(root, budget, ers, needed_w, basis)


def mean_coverages(branch: Branch) -> Floats:
    """What the whole budget gives each ER along a beam matched to it, on a mean subcarrier."""
    coverages: Floats = squared(branch.vectors[:, : len(branch.er_points)]).sum(axis=2).mean(axis=0)
    return coverages
