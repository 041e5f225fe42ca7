"""Simple ways to form beams. Each plays the optimal powers, IRs and α along its beams.

Each first asks which subcarriers would carry data if there were no demands. The others are free to
serve the ERs. `experiments/benchmarks/tuning.py` tunes the constants.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.model.allocation import Allocation, with_beams
from swipt_gym.model.beams import (
    DATA,
    ENERGY,
    BeamProblem,
    matched_beams,
    matched_problem,
    squared,
    strongest_irs,
)
from swipt_gym.model.problem import Problem
from swipt_gym.model.scoring import linear_efficiencies
from swipt_gym.oracle.solve import solve
from swipt_gym.support.arrays import Complexes, Floats, Ints

Allocate = Callable[[int], Allocation]


def _with_optimal_powers(core: Core, beams_for: Callable[[BeamProblem], Complexes]) -> Allocate:
    def allocate(row: int) -> Allocation:
        problem = core.problem(row)
        beams = beams_for(problem)
        return with_beams(solve(problem.along(beams), objective="reward").allocation, beams)

    return allocate


def _irs_without_demands(problem: Problem) -> Ints:
    """Each subcarrier's IR, or −1, if no ER wanted anything."""
    return solve(problem.replace(demand_w=0.0), max_nodes=0).allocation.assignment


def _matched_to(problem: BeamProblem, irs: Ints) -> Complexes:
    return matched_beams(problem, np.where(irs >= 0, irs, strongest_irs(problem)))


def _er_weights(problem: BeamProblem, exponent: float) -> Floats:
    """Per watt that arrives: 1/needed, times a power of how hard the ER is to serve."""
    matched = matched_problem(problem)
    per_watt = linear_efficiencies(matched) / np.where(problem.demand_w, problem.demand_w, np.inf)
    coverages = np.maximum(per_watt * matched.er_gains.mean(axis=1), 1e-100)
    weights: Floats = (
        per_watt * (coverages[per_watt > 0].min(initial=1e100) / coverages) ** exponent
    )
    return np.where(per_watt > 0, weights, 0.0)


def mrt(core: Core) -> Allocate:
    """Maximum-ratio transmission: each beam is matched to its subcarrier's best IR."""
    return _with_optimal_powers(
        core, lambda problem: _matched_to(problem, _irs_without_demands(matched_problem(problem)))
    )


@dataclass(frozen=True)
class MrtAndEnergy:
    """MRT, with an energy beam along the top eigenvector of Σ weight·g·gᴴ over the ERs.

    That beam gets all the power of the subcarriers that would carry no data, and `energy_fraction`
    of the others'. `exponent` says how much the weights favour the ERs that are hard to serve.
    """

    energy_fraction: float = 0.58
    exponent: float = 1.699

    def beams_for(self, problem: BeamProblem) -> Complexes:
        irs = _irs_without_demands(matched_problem(problem))
        beams, g = _matched_to(problem, irs), problem.er_channels.conj().transpose(2, 1, 0)
        if not problem.demand_w.any():
            return beams
        paid = (g * _er_weights(problem, self.exponent)) @ g.conj().mT
        fractions = np.where(irs >= 0, min(self.energy_fraction, 1.0), 1.0)[:, None]
        beams[:, DATA] *= np.sqrt(1.0 - fractions)
        beams[:, ENERGY] = np.sqrt(fractions) * np.linalg.eigh(paid)[1][:, :, -1]
        return beams

    def __call__(self, core: Core) -> Allocate:
        return _with_optimal_powers(core, self.beams_for)


def _best_dft_beams(problem: BeamProblem) -> Complexes:
    codes = np.fft.fft(np.eye(problem.n_antennas), norm="ortho")
    ir_gains, er_gains = squared(codes @ problem.ir_channels), squared(codes @ problem.er_channels)
    irs = _irs_without_demands(matched_problem(problem).replace(ir_gains=ir_gains.max(axis=1)))
    for_irs = ir_gains.argmax(axis=1)[irs, np.arange(len(irs))]
    for_ers = np.tensordot(_er_weights(problem, MrtAndEnergy.exponent), er_gains, 1).argmax(axis=0)
    beams = np.zeros((len(irs), 2, problem.n_antennas), complex)
    beams[:, DATA] = codes[np.where(irs >= 0, for_irs, for_ers)]
    return beams


def codebook(core: Core) -> Allocate:
    """The best of the M beams of the discrete Fourier transform: for the IR, or else the ERs."""
    return _with_optimal_powers(core, _best_dft_beams)
