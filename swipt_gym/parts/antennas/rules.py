"""Simple ways to form beams. Each plays the optimal powers, IRs and α along its beams.

Each first asks which subcarriers would carry data if there were no demands. The others are free to
serve the ERs. `experiments/benchmarks/tuning.py` tunes the constants.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from swipt_gym.envs.aims import Aim, Aiming, Rule
from swipt_gym.envs.core import Core
from swipt_gym.model.beams import (
    DATA,
    ENERGY,
    BeamProblem,
    channels_of,
    matched_beams,
    matched_problem,
    squared,
    strongest_irs,
)
from swipt_gym.model.problem import Problem
from swipt_gym.model.scoring import linear_efficiencies
from swipt_gym.oracle.solve import solve
from swipt_gym.support.arrays import Complexes, Floats, Ints


def _forming(beams_for: Callable[[Any], Complexes]) -> Aiming:
    return lambda _, aim: aim.along(beams_for(aim.problem))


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


def mrt(core: Core) -> Aiming:
    """Maximum-ratio transmission: each beam is matched to its subcarrier's best IR."""
    return _forming(
        lambda problem: _matched_to(problem, _irs_without_demands(matched_problem(problem)))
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

    def __call__(self, core: Core) -> Aiming:
        return _forming(self.beams_for)


def _best_dft_beams(problem: BeamProblem) -> Complexes:
    codes = np.fft.fft(np.eye(problem.n_antennas), norm="ortho")
    ir_gains, er_gains = squared(codes @ problem.ir_channels), squared(codes @ problem.er_channels)
    irs = _irs_without_demands(matched_problem(problem).replace(ir_gains=ir_gains.max(axis=1)))
    for_irs = ir_gains.argmax(axis=1)[irs, np.arange(len(irs))]
    for_ers = np.tensordot(_er_weights(problem, MrtAndEnergy.exponent), er_gains, 1).argmax(axis=0)
    beams = np.zeros((len(irs), 2, problem.n_antennas), complex)
    beams[:, DATA] = codes[np.where(irs >= 0, for_irs, for_ers)]
    return beams


def codebook(core: Core) -> Aiming:
    """The best of the M beams of the discrete Fourier transform: for the IR, or else the ERs."""
    return _forming(_best_dft_beams)


def _square_roots(known: Complexes, means: Floats, r: float, correlation: float) -> Complexes:
    """Channels, (K, 1 + M, M, N), whose gains along any beam add up to the expected gain.

    With C the antennas' correlations and m the mean gain, the covariance of a channel h is
    E[h·hᴴ] = r·known·knownᴴ + (1 − r)·m·C.
    """
    antennas = np.arange(known.shape[1])
    values, vectors = np.linalg.eigh(correlation ** np.abs(antennas[:, None] - antennas))
    scattered = (vectors * np.sqrt(values.clip(0.0))).T[None, :, :, None]
    scattered = scattered * np.sqrt((1 - r) * means)[:, None, None, None] + 0 * known[:, None]
    return np.concatenate([np.sqrt(r) * known[:, None], scattered], axis=1)


def covariance_beams(core: Core) -> Aiming:
    """The oracle's beams for the expected covariances, and the best powers for the expected gains.

    The oracle takes one channel for each receiver, so it gets each covariance's strongest mode.
    """

    def formed(row: int, aim: Aim) -> Aim:
        problem, batch = aim.problem, core.task.batch
        assert isinstance(problem, BeamProblem)
        means, r = batch.episodes.mean_gains[row], float(batch.csi_correlations[row])
        correlation = core.settings.scenarios[row].antenna_correlation
        roots = _square_roots(channels_of(problem), means, r, correlation)
        _, strengths, modes = np.linalg.svd(roots.transpose(0, 3, 1, 2), full_matrices=False)
        strongest = (strengths[..., :1] * modes[..., 0, :]).transpose(0, 2, 1)
        irs, ers = np.split(strongest, [problem.n_irs])
        aim = aim._replace(problem=problem.replace(ir_channels=irs, er_channels=ers))
        aim = aim.with_beams_fixed()
        assert aim.beams is not None
        heard = squared(np.einsum("kimn,nbm->kbin", roots, aim.beams)).sum(axis=2)
        gains = heard[: problem.n_irs, DATA], heard[problem.n_irs :].sum(axis=1)
        expected = aim.problem.replace(ir_gains=gains[0], er_gains=gains[1])
        return aim._replace(problem=expected, is_averaged=True)

    return formed


RULES: dict[str, Rule] = {
    "mrt": mrt,
    "mrt-and-energy": MrtAndEnergy(),
    "codebook": codebook,
    "covariance-beams": covariance_beams,
}
