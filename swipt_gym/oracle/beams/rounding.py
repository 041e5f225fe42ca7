"""Turns each subcarrier's soft response into two beams, and says where to branch.

The response is a covariance X. For an IR with the channel h, it is the data beam d = Xh/√(hᴴXh),
which has the same SNR, plus a remainder X − d·dᴴ that this IR does not hear. The energy beam is the
remainder's main direction. At the dual's minimum that loses nothing, unless the slot is degenerate
or has more than six ERs. What it does lose, a few Gauss–Newton steps try to win back.

A mix of pieces may promise more rate than its covariance earns. That *envelope gap* is why the
search branches.
"""

import math
from typing import Any

import numpy as np

from swipt_gym.oracle.beams.dual import smoothing_at
from swipt_gym.oracle.beams.eigenbasis import diagonalise, magnitude_squared
from swipt_gym.oracle.beams.response import (
    INFLECTION,
    Smoothing,
    Workspace,
    make_workspace,
    rate_at,
    respond,
)
from swipt_gym.oracle.beams.scaling import Branch
from swipt_gym.oracle.linalg.lu import factor, solve_factored
from swipt_gym.support.arrays import Complexes, Floats, Record, Records, record_type
from swipt_gym.support.compiled import allocating, inlined, kernel, routine
from swipt_gym.support.numerics import clip

_IDLE = 0.01  # of equal power: a subcarrier with less gets the beam that it would use if woken
_PEAK_PRECISION = 1e-9  # finer than the dual's, as the beams take a response as it is
_POWER_STEPS = 4  # towards the remainder's main direction
_RANK_ONE = (
    1e-6  # of the budget: a remainder with less than this off that direction is left at that
)
_FITTING_STEPS, _FITTING_DAMPING = 8, 1e-6
_LEAST_MIX = 0.01  # of the weight of all IRs in a mix: one that has less is never picked
_SPLIT_MARGIN = 0.3  # of the distance between two pieces' SNRs, which a split keeps from both

SPLIT = record_type(
    [
        ("envelope_gap", "f8"),
        ("ir", "i8"),  # the IR to split on, or −1 to split the range of the SNR
        ("snr", "f8"),  # where to split that
        ("power", "f8"),  # tr X
    ]
)


@inlined
def _inner(a: Complexes, b: Complexes) -> complex:
    """aᴴb."""
    result = 0.0j
    for i in range(len(a)):
        result += a[i].conjugate() * b[i]
    return result


@routine
def _multiply(matrix: Complexes, vector: Complexes, out: Complexes) -> float:
    """out = matrix·vector, for a Hermitian matrix. Returns vectorᴴ·out."""
    for i in range(len(out)):
        out[i] = 0.0
        for other in range(len(out)):
            out[i] += matrix[i, other] * vector[other]
    return _inner(vector, out).real


@routine
def _add_outer(matrix: Complexes, weight: float, vector: Complexes) -> None:
    for i in range(len(vector)):
        for other in range(len(vector)):
            matrix[i, other] += weight * (vector[i] * vector[other].conjugate())


@routine
def _scale(vector: Complexes, factor: float) -> None:
    for i in range(len(vector)):
        vector[i] *= factor


@inlined
def _trace(matrix: Complexes) -> float:
    result = 0.0
    for i in range(len(matrix)):
        result += matrix[i, i].real
    return result


@routine
def _likeliest_ir(branch: Branch, n: int, work: Workspace) -> int:
    """The IR that would pay best for a first bit of SNR, or −1 if none may be served."""
    best, most = -1, 0.0
    for k in range(len(branch.weights)):
        is_open = branch.allowed[n, k] and branch.highest_snr[n, k] >= branch.lowest_snr[n]
        if is_open and branch.weights[k] / work.links[k].price > most:
            best, most = k, branch.weights[k] / work.links[k].price
    return best


@routine
def _set_covariance(
    branch: Branch, n: int, barrier: float, work: Workspace, x: Complexes, scratch: Complexes
) -> None:
    """X = β·A⁻¹ + Σ s·μ²·A⁻¹h·hᴴA⁻¹, over the IRs."""
    n_ers = len(branch.er_points)
    for i in range(len(x)):
        _scale(x[i], 0.0)
        x[i, i] = barrier * work.inverse[i] if i < n_ers else 0.0
    for k in range(len(branch.weights)):
        if work.links[k].snr > 0.0:
            for i in range(len(x)):
                scratch[i] = branch.vectors[n, n_ers + k, i] * work.inverse[i]
            _add_outer(x, work.links[k].snr * work.links[k].price ** 2, scratch)


@routine
def _choose_split(pieces: Records, split: Record) -> None:
    """Part the heaviest piece from the one that its mix differs from most."""
    heaviest, other, most = pieces[0], pieces[0], 0.0
    for piece in pieces:
        if piece.mix > heaviest.mix:
            heaviest = piece
    for piece in pieces:
        distance = abs(piece.snr - heaviest.snr) + INFLECTION * (piece.ir != heaviest.ir)
        if piece.mix * distance > most:
            other, most = piece, piece.mix * distance
    low, high = min(heaviest.snr, other.snr), max(heaviest.snr, other.snr)
    is_contested = heaviest.ir != other.ir and min(heaviest.ir, other.ir) >= 0
    mean = (heaviest.mix * heaviest.snr + other.mix * other.snr) / (heaviest.mix + other.mix)
    margin = _SPLIT_MARGIN * (high - low)
    split.ir = heaviest.ir if is_contested else -1
    split.snr = clip(mean, low + margin, high - margin)
    if not most:
        split.envelope_gap = 0.0


@allocating
def _fit_beams(g: Complexes, targets: Floats, beams: Complexes) -> None:
    """Move the two beams the least way to the `targets`: each ER's coverage, and last the power."""
    size, rank = len(targets), beams.shape[1]
    slopes, normal = np.empty((size, 2 * rank), np.complex128), np.empty((size, size))
    misses, swaps, flat = np.empty(size), np.empty(size, np.int64), beams.reshape(2 * rank)
    for _ in range(_FITTING_STEPS):
        for j in range(size):
            for beam in range(2):
                overlap = _inner(g[j], beams[beam]) if j < size - 1 else 0.0j
                for i in range(rank):
                    slopes[j, beam * rank + i] = (
                        g[j, i] * overlap if j < size - 1 else beams[beam, i]
                    )
            misses[j] = targets[j] - _inner(flat, slopes[j]).real
            for other in range(j + 1):
                normal[j, other] = normal[other, j] = 2.0 * _inner(slopes[j], slopes[other]).real
            normal[j, j] = normal[j, j] * (1.0 + _FITTING_DAMPING) + 1e-200
        factor(normal, swaps, size)
        solve_factored(normal, swaps, misses, size)
        moved = 0.0
        for i in range(2 * rank):
            step = 0.0j
            for j in range(size):
                step += misses[j] * slopes[j, i]
            slopes[0, i], moved = step, moved + magnitude_squared(step)
        shortening = min(1.0, math.sqrt(0.1 * targets[-1] / (moved + 1e-300)))
        for i in range(2 * rank if math.isfinite(moved) else 0):
            flat[i] += shortening * slopes[0, i]
        if not moved > 1e-16 * targets[-1]:
            return


@allocating
def _split_covariance(g: Complexes, h: Complexes, x: Complexes, beams: Complexes) -> None:
    """Write the data beam for h, and the energy beam. X is used up."""
    data, energy, scratch = beams[0], beams[1], np.empty(len(x), np.complex128)
    targets = np.empty(len(g) + 1)
    for j in range(len(g)):
        targets[j] = _multiply(x, g[j], scratch)
    targets[-1], snr = _trace(x), _multiply(x, h, data)
    _scale(data, 1.0 / math.sqrt(snr) if snr > 0.0 else 0.0)
    _add_outer(x, -1.0, data)
    left, along = max(_trace(x), 0.0), 0.0
    for i in range(len(x)):  # with phases that no channel is likely to be orthogonal to
        energy[i] = math.sqrt(max(x[i, i].real, 0.0)) * complex(math.cos(i * i), math.sin(i * i))
    for _ in range(_POWER_STEPS):
        along = _multiply(x, energy, scratch)
        length = math.sqrt(_inner(scratch, scratch).real)
        for i in range(len(x)):
            energy[i] = scratch[i] * (1.0 / length) if length > 0.0 else 0.0
    _scale(energy, math.sqrt(left))
    if left - along > _RANK_ONE and len(g):
        _fit_beams(g, targets, beams)


@allocating
def round_subcarrier(
    branch: Branch, n: int, barrier: float, work: Workspace, beams: Complexes
) -> tuple[float, float]:
    """Write the beams of a subcarrier that has just responded, (2, R), in the first basis.

    Returns the power of its covariance, and the rate that this earns.
    """
    vectors, n_ers, rank = branch.vectors[n], len(branch.er_points), beams.shape[1]
    x, own = np.zeros((rank, rank), np.complex128), np.zeros((2, rank), np.complex128)
    _set_covariance(branch, n, barrier, work, x, own[0])
    power, served, earned = _trace(x), _likeliest_ir(branch, n, work), 0.0
    for k in range(len(branch.weights)):
        rate = branch.weights[k] * rate_at(_multiply(x, vectors[n_ers + k], own[0]))
        if branch.allowed[n, k] and rate > earned:
            served, earned = k, rate
    h = vectors[n_ers + max(served, 0)]
    if served >= 0 and not earned and power < _IDLE * min(branch.cap, 1.0 / len(branch.margins)):
        for i in range(rank):
            own[0, i] = h[i] * work.inverse[i]
    else:
        _split_covariance(vectors[:n_ers], h, x, own)
    for beam in range(2):
        for i in range(rank):
            beams[beam, i] = _inner(vectors[len(vectors) - rank + i], own[beam])
    return power, earned


@routine
def _keep_one_ir(pieces: Records, links: Records, owed: Floats) -> None:
    """Give the whole weight of a mix of IRs to one of them, by error diffusion.

    `owed` is the weight that each IR has had in the mixes so far, less what it was given. The IR
    of this mix that is owed the most is kept, so a run of near copies is shared as its mixes ask.
    """
    kept, summed, own = -1, 0.0, 0.0
    for piece in pieces:
        if piece.ir >= 0:
            owed[piece.ir] += piece.mix
            summed += piece.mix
    for piece in pieces:
        is_mixed = piece.ir >= 0 and piece.mix > _LEAST_MIX * summed
        if is_mixed and (kept < 0 or owed[piece.ir] > owed[kept]):
            kept = piece.ir
    if kept < 0:
        return
    for piece in pieces:
        own += piece.mix if piece.ir == kept else 0.0
    owed[kept] -= summed
    for k, link in enumerate(links):
        link.snr *= summed / own if k == kept else 0.0


@kernel
def round_responses(
    arrays: Any,
    prices: Floats,
    temperature: float,
    mixes_irs: bool,
    beams: Complexes,
    splits: Records,
) -> None:
    """Write each subcarrier's beams, (N, 2, R) and not yet normalised, and its `SPLIT`.

    With `mixes_irs` the beams send the response's own covariance, so the ERs get just what the dual
    promised. But a beam between two IRs serves neither well, so without it each beam aims at one.
    """
    branch = Branch(*arrays)
    smooth = Smoothing(temperature, smoothing_at(branch, temperature).barrier, _PEAK_PRECISION)
    work, owed = make_workspace(branch), np.zeros(len(branch.weights))
    for n in range(len(splits)):
        diagonalise(branch.vectors[n], prices[1:], work.eigenvalues)
        pieces = work.pieces[: respond(branch, n, prices[0], smooth, work).n_pieces]
        if not mixes_irs:
            _keep_one_ir(pieces, work.links, owed)
        splits[n].power, earned = round_subcarrier(branch, n, smooth.barrier, work, beams[n])
        splits[n].envelope_gap = -earned
        for piece in pieces:
            splits[n].envelope_gap += piece.mix * piece.rate
        _choose_split(pieces, splits[n])
