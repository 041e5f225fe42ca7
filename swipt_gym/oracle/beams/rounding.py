"""Turns each subcarrier's soft response into two beams, and lists what it mixes.

The response is a covariance X. For an IR with the channel h, it is the data beam d = Xh/√(hᴴXh),
which has the same SNR, plus a remainder X − d·dᴴ that this IR does not hear. The energy beam is the
remainder's main direction. At the dual's minimum that loses nothing, unless the slot is degenerate
or has more than six ERs. What it does lose, a few Gauss–Newton steps try to win back.

A mix of pieces may promise more rate than its covariance earns. That *envelope gap* is why the
search branches.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.beams import normalised
from swipt_gym.oracle.beams.dual import make_dual, smoothing_at, weigh_cases
from swipt_gym.oracle.beams.eigenbasis import magnitude_squared
from swipt_gym.oracle.beams.relax import Prices
from swipt_gym.oracle.beams.response import Smoothing, Workspace, rate_at, respond
from swipt_gym.oracle.beams.scaling import Branch, ScaledSlot
from swipt_gym.oracle.linalg.lu import factor, solve_factored
from swipt_gym.support.arrays import Complexes, Flag, Floats, Record, Records, Size, record_type
from swipt_gym.support.compiled import allocating, inlined, kernel, routine
from swipt_gym.support.numerics import assign, largest

_IDLE = 0.01  # of equal power: a subcarrier with less gets the beam that it would use if woken
_PEAK_PRECISION = 1e-9  # finer than the dual's, as the beams take a response as it is
_POWER_STEPS = 4  # towards the remainder's main direction
_RANK_ONE = 1e-6  # of the budget: a remainder with less off that direction is left at that
_FITTING_STEPS, _EXACT_STEPS, _FITTING_DAMPING = 8, 60, 1e-6
_LEAST_MIX = 1e-6  # a piece with less weight is not listed
_ABOVE_THE_PEAK = 1.0 + 1e-6

MIXED = record_type(
    [
        ("subcarrier", "i8"),
        ("ir", "i8"),
        *((name, "f8") for name in ("snr", "rate", "power")),  # of the piece's data beam
        ("mix", "f8"),  # its weight among the pieces of all its subcarrier's cases
    ]
)
# What a case promises by mixing in a piece that lies above the peak.
EXCESS = record_type([("gap", "f8"), ("ir", "i8")])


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
def _may_serve(branch: Branch, n: int, k: int) -> bool:
    return largest(branch.highest_snr[branch.starts[n] : branch.starts[n + 1], k]) > 1.0


@routine
def _likeliest_ir(branch: Branch, n: int, work: Workspace) -> int:
    """The IR that would pay best for a first bit of SNR, or −1 if none may be served."""
    best, most = -1, 0.0
    for k, weight in enumerate(branch.weights):
        h, snr_per_cost = branch.vectors[n, len(branch.er_points) + k], 0.0
        for i in range(len(h)):
            snr_per_cost += magnitude_squared(h[i]) * work.inverse[i]
        if weight * snr_per_cost > most and _may_serve(branch, n, k):
            best, most = k, weight * snr_per_cost
    return best


@allocating
def add_covariance(
    branch: Branch, n: int, mix: float, barrier: float, work: Workspace, x: Complexes
) -> None:
    """Add `mix` times the last response's X = β·A⁻¹ + Σ s·μ²·A⁻¹h·hᴴA⁻¹, over the IRs."""
    n_ers, beam = len(branch.er_points), np.empty(len(x), np.complex128)
    for i in range(min(len(x), n_ers)):
        x[i, i] += mix * barrier * work.inverse[i]
    for k, link in enumerate(work.links):
        if link.snr > 0.0:
            for i in range(len(x)):
                beam[i] = branch.vectors[n, n_ers + k, i] * work.inverse[i]
            _add_outer(x, mix * link.snr * link.price**2, beam)


@allocating
def _fit_beams(g: Complexes, targets: Floats, beams: Complexes, most_steps: Size) -> bool:
    """Move the two beams the least way to the `targets`: each ER's coverage, and last the power.

    Returns whether they have arrived.
    """
    size, rank = len(targets), beams.shape[1]
    slopes, normal = np.empty((size, 2 * rank), np.complex128), np.empty((size, size))
    misses, swaps, flat = np.empty(size), np.empty(size, np.int64), beams.reshape(2 * rank)
    for _ in range(most_steps):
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
            return math.isfinite(moved)
    return False


@routine
def _spread(x: Complexes, beam: Complexes) -> None:
    """A beam with X's power in each coordinate, at phases that no channel is likely to cancel."""
    for i in range(len(x)):
        beam[i] = math.sqrt(max(x[i, i].real, 0.0)) * complex(math.cos(i * i), math.sin(i * i))


@allocating
def _split_covariance(
    g: Complexes, h: Complexes, x: Complexes, beams: Complexes, is_exact: Flag
) -> None:
    """Write the data beam for h, and the energy beam. X is used up."""
    data, energy, scratch = beams[0], beams[1], np.empty(len(x), np.complex128)
    targets = np.empty(len(g) + 1)
    for j in range(len(g)):
        targets[j] = _multiply(x, g[j], scratch)
    targets[-1], snr = _trace(x), _multiply(x, h, data)
    _scale(data, 1.0 / math.sqrt(snr) if snr > 0.0 else 0.0)
    _add_outer(x, -1.0, data)
    left, along = max(_trace(x), 0.0), 0.0
    _spread(x, energy)
    for _ in range(_POWER_STEPS):
        along = _multiply(x, energy, scratch)
        length = math.sqrt(_inner(scratch, scratch).real)
        for i in range(len(x)):
            energy[i] = scratch[i] * (1.0 / length) if length > 0.0 else 0.0
    _scale(energy, math.sqrt(left))
    if not (len(g) and left - along > (0.0 if is_exact else _RANK_ONE)):
        return
    own_data = data.copy()
    if not _fit_beams(g, targets, beams, np.int64(_FITTING_STEPS)) and is_exact:
        # An ER that is orthogonal to the main direction gives the steps no slope to follow.
        for i in range(len(x)):
            data[i] = own_data[i]
        _spread(x, energy)
        _fit_beams(g, targets, beams, np.int64(_EXACT_STEPS))


@allocating
def round_subcarrier(
    branch: Branch, n: int, x: Complexes, work: Workspace, beams: Complexes, is_exact: Flag
) -> tuple[float, float]:
    """Write the beams, (2, R) in the first basis, of a subcarrier that has just responded with X.

    If it `is_exact`, all that counts is that the ERs get from the beams what they get from X.
    Returns the power of X, and the rate that X earns.
    """
    vectors, n_ers, rank = branch.vectors[n], len(branch.er_points), beams.shape[1]
    own = np.zeros((2, rank), np.complex128)
    power, served, earned = _trace(x), _likeliest_ir(branch, n, work), 0.0
    for k in range(len(branch.weights)):
        rate = branch.weights[k] * rate_at(_multiply(x, vectors[n_ers + k], own[0]))
        if rate > earned and _may_serve(branch, n, k):
            served, earned = k, rate
    h = vectors[n_ers + max(served, 0)]
    is_idle = not earned and power < _IDLE * min(branch.cap, 1.0 / len(branch.vectors))
    if served >= 0 and is_idle and not is_exact:
        for i in range(rank):
            own[0, i] = h[i] * work.inverse[i]
    else:
        _split_covariance(vectors[:n_ers], h, x, own, is_exact)
    for beam in range(2):
        for i in range(rank):
            beams[beam, i] = _inner(vectors[len(vectors) - rank + i], own[beam])
    return power, earned


@routine
def _set_excess(
    branch: Branch, pieces: Records, mix: float, work: Workspace, excess: Record
) -> None:
    """The gap is what the pieces promise, less the rate at the mean SNR of the worst one's IR."""
    excess.gap, excess.ir, promised, most = 0.0, -1, 0.0, 0.0
    for piece in pieces:
        promised += piece.mix * piece.rate
        power = piece.snr * work.links[piece.ir].power if piece.ir >= 0 else 0.0
        if piece.mix * (power - _ABOVE_THE_PEAK * branch.cap) > most:
            excess.ir, most = piece.ir, piece.mix * (power - _ABOVE_THE_PEAK * branch.cap)
    if excess.ir >= 0:
        earned = 0.0
        for k, link in enumerate(work.links):
            earned = max(earned, branch.weights[k] * rate_at(link.snr))
        excess.gap = mix * (promised - earned)


@kernel
def _round(arrays: Any, prices: Floats, temperature: float, is_exact: bool, outputs: Any) -> int:
    """Write a `Responses`, with beams (N, 2, R) that are not normalised. Counts its pieces."""
    branch, (beams, gaps, excesses, mixed) = Branch(*arrays), outputs
    smooth = Smoothing(temperature, smoothing_at(branch, temperature).barrier, _PEAK_PRECISION)
    dual, n_mixed = make_dual(branch), 0
    work, rank = dual.work, beams.shape[2]
    assign(dual.newton.prices, prices)
    for n in range(len(beams)):
        weigh_cases(branch, n, smooth, dual)
        x, promised = np.zeros((rank, rank), np.complex128), 0.0
        for case in range(branch.starts[n], branch.starts[n + 1]):
            mix = dual.cases[case].mix
            if not mix > 0.0:
                continue
            pieces = work.pieces[: respond(branch, n, case, prices[0], smooth, work).n_pieces]
            add_covariance(branch, n, mix, smooth.barrier, work, x)
            _set_excess(branch, pieces, mix, work, excesses[case])
            for piece in pieces:
                promised += mix * piece.mix * piece.rate
                if piece.ir >= 0 and mix * piece.mix > _LEAST_MIX:
                    own, n_mixed = mixed[n_mixed], n_mixed + 1
                    own.subcarrier, own.ir, own.mix = n, piece.ir, mix * piece.mix
                    own.snr, own.rate = piece.snr, piece.rate
                    own.power = piece.snr * work.links[piece.ir].power
        gaps[n] = max(promised - round_subcarrier(branch, n, x, work, beams[n], is_exact)[1], 0.0)
    return n_mixed


class Responses(NamedTuple):
    beams: Complexes  # (N, 2, M). They send the mixes' covariances, as the ERs were promised.
    envelope_gaps: Floats  # (N,)
    excesses: Records  # an EXCESS for each case
    pieces: Records  # a MIXED for each piece that serves an IR


def round_responses(
    slot: ScaledSlot, branch: Branch, prices: Prices, *, is_exact: bool = False
) -> Responses:
    size, _, rank = branch.vectors.shape
    beams, gaps = np.empty((size, 2, rank), complex), np.empty(size)
    excesses = np.zeros(len(branch.margins), EXCESS)
    pieces = np.empty(size * len(branch.weights) + 2 * len(branch.margins), MIXED)
    count = _round(
        branch[:], prices.current, prices.temperature, is_exact, (beams, gaps, excesses, pieces)
    )
    return Responses(normalised(slot.on_antennas(beams)), gaps, excesses, pieces[:count])
