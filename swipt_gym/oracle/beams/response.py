"""A subcarrier's best response to the prices γ of the budget and λ of the demands.

With ν a price on its peak, a covariance X costs tr(AX), where A = (γ + ν)·I − Σ λ_j·g_j·g_jᴴ must
be positive definite. The cheapest beam for an SNR s lies along A⁻¹h, and costs μ·s with
μ = 1/(hᴴA⁻¹h). So the subcarrier's surplus is at most

    ν·cap + max over IRs and s of (w·f(s) − μ·s),        f(s) = log2((1 + s)²/(4s)) for s > 1.

f is convex up to its inflection at s = 1 + √2, and concave above. So that maximum lies at one of a
few *pieces*: no IR at all, an end of the range of s, or the tangent on an IR's concave arc.

For Newton's method, the max becomes τ·ln Σ exp(surplus/τ), and the barriers −β·ln ν − β·ln det A
are added. The response is then a mix of the pieces, plus the covariance β·A⁻¹, which becomes the
energy beam where A is nearly singular. ν is set where that response just keeps the peak.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.beams.eigenbasis import magnitude_squared
from swipt_gym.oracle.beams.scaling import Branch
from swipt_gym.oracle.tolerances import NEGLIGIBLE_EXPONENT
from swipt_gym.support.arrays import Floats, Record, Records, record_type
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import LN2, clip, largest

INFLECTION = 1.0 + math.sqrt(2.0)
_MOST_PEAK_STEPS = 60
_GROWTH = 30.0  # of ν's margin in one step, while no upper end is known

PIECE = record_type(
    [
        ("ir", "i8"),  # or −1 for none
        ("snr", "f8"),
        ("rate", "f8"),  # weighted
        ("surplus", "f8"),
        ("sensitivity", "f8"),  # −ds/dμ
        ("mix", "f8"),  # its weight in the soft choice
    ]
)
LINK = record_type(
    [
        ("price", "f8"),  # μ
        ("power", "f8"),  # dμ/dν, which is the power that one unit of SNR takes
        ("bend", "f8"),  # −d²μ/dν²
        ("snr", "f8"),  # Σ mix·s over the IR's pieces
        ("sensitivity", "f8"),  # Σ mix·(−ds/dμ + s²/τ)
    ]
)


class Workspace(NamedTuple):
    """Holds the subcarrier that responded last."""

    eigenvalues: Floats  # of G
    inverse: Floats  # the diagonal of A⁻¹
    links: Records  # one for each IR
    pieces: Records


class Smoothing(NamedTuple):
    temperature: float  # τ
    barrier: float  # β
    peak_precision: float  # the fraction of the peak by which a response may miss it


class Response(NamedTuple):
    n_pieces: int
    best_surplus: float
    log_sum: float  # ln Σ exp(−loss/τ), where a piece's loss is its surplus below the best
    mean_loss: float
    power: float  # tr X
    sensitivity: float  # −d(tr X)/dν
    peak_price: float  # ν


@allocating
def make_workspace(branch: Branch) -> Workspace:
    rank, n_irs = branch.vectors.shape[2], len(branch.weights)
    return Workspace(
        np.empty(rank), np.empty(rank), np.zeros(n_irs, LINK), np.zeros(2 * n_irs + 1, PIECE)
    )


@inlined
def rate_at(snr: float) -> float:
    """f(s)."""
    return math.log1p((snr - 1.0) ** 2 / (4.0 * snr)) * (1.0 / LN2) if snr > 1.0 else 0.0


@inlined
def _set_piece(piece: Record, ir: int, snr: float, weight: float, price: float) -> None:
    piece.ir, piece.snr, piece.rate, piece.sensitivity = ir, snr, weight * rate_at(snr), 0.0
    piece.surplus = piece.rate - price * snr


@inlined
def _set_upper_piece(
    piece: Record, ir: int, low: float, high: float, weight: float, price: float
) -> None:
    """The best s on the concave arc, where f′(s)·ln 2 = (s − 1)/(s² + s); or the range's top."""
    slope, start = price * LN2 / weight, min(max(low, INFLECTION), high)
    discriminant = (1.0 - slope) ** 2 - 4.0 * slope
    has_tangent = slope < 1.0 and discriminant > 0.0
    tangent = (1.0 - slope + math.sqrt(discriminant)) / (2.0 * slope) if has_tangent else start
    s = clip(tangent, start, high)
    _set_piece(piece, ir, s, weight, price)
    if start < s < high:
        bend = weight / LN2 * (s * s - 2.0 * s - 1.0) / (s * s + s) ** 2
        piece.sensitivity = 1.0 / max(bend, 1e-9 * price / s)  # it is 0 at the inflection


@inlined
def _find_pieces(branch: Branch, n: int, case: int, work: Workspace) -> int:
    """Price each IR's SNR at the present A, and list the pieces. Returns their number."""
    low, count, n_ers = branch.lowest_snr[case], 0, len(branch.er_points)
    if low == 0.0:
        _set_piece(work.pieces[0], -1, 0.0, 0.0, 0.0)
        count = 1
    for k in range(len(branch.weights)):
        link, high, weight = work.links[k], branch.highest_snr[case, k], branch.weights[k]
        link.snr = link.sensitivity = 0.0
        if high <= 1.0:
            continue
        first = second = third = 0.0  # hᴴA⁻¹h, hᴴA⁻²h and hᴴA⁻³h
        for i in range(len(work.inverse)):
            term = magnitude_squared(branch.vectors[n, n_ers + k, i]) * work.inverse[i]
            first += term
            second += term * work.inverse[i]
            third += term * work.inverse[i] ** 2
        link.price = 1.0 / first
        link.power = second * link.price**2
        link.bend = 2.0 * max(third * link.price**2 - link.power**2 * first, 0.0)
        if 0.0 < low < INFLECTION:
            _set_piece(work.pieces[count], k, low, weight, link.price)
            count += 1
        _set_upper_piece(work.pieces[count], k, low, high, weight, link.price)
        count += 1
    return count


@inlined
def _mix_pieces(work: Workspace, count: int, temperature: float) -> tuple[float, float, float]:
    """Weigh the pieces by exp(surplus/τ). Returns the best surplus, log sum and mean loss."""
    best, total, mean_loss = -math.inf, 0.0, 0.0
    for p in range(count):
        best = max(best, work.pieces[p].surplus)
    for p in range(count):
        loss = (best - work.pieces[p].surplus) / temperature
        work.pieces[p].mix = (
            1.0 if not loss else math.exp(-loss) if loss < NEGLIGIBLE_EXPONENT else 0.0
        )
        total += work.pieces[p].mix
    for p in range(count):
        piece = work.pieces[p]
        piece.mix /= total
        mean_loss += piece.mix * (best - piece.surplus)
        if piece.ir >= 0:
            link = work.links[piece.ir]
            link.snr += piece.mix * piece.snr
            link.sensitivity += piece.mix * (piece.sensitivity + piece.snr**2 / temperature)
    return best, math.log(total) if total > 1.0 else 0.0, mean_loss


@routine
def _respond_at(
    branch: Branch, n: int, case: int, budget_price: float, smooth: Smoothing, work: Workspace
) -> Response:
    """With γ + ν the case's margin above both γ and the largest eigenvalue of G."""
    floor, margin = max(budget_price, largest(work.eigenvalues)), branch.margins[case]
    for i in range(len(work.inverse)):
        work.inverse[i] = 1.0 / (floor - work.eigenvalues[i] + margin)
    count = _find_pieces(branch, n, case, work)
    best, log_sum, mean_loss = _mix_pieces(work, count, smooth.temperature)
    power = sensitivity = 0.0
    for k in range(len(work.links)):
        link = work.links[k]
        if link.snr > 0.0:
            power += link.snr * link.power
            sensitivity += link.snr * link.bend + link.sensitivity * link.power**2
    sensitivity = max(sensitivity - power**2 / smooth.temperature, 0.0)
    for i in range(min(len(branch.er_points), len(work.inverse))):
        power += smooth.barrier * work.inverse[i]
        sensitivity += smooth.barrier * work.inverse[i] ** 2
    peak_price = floor - budget_price + margin
    return Response(count, best, log_sum, mean_loss, power, sensitivity, peak_price)


@routine
def respond(
    branch: Branch, n: int, case: int, budget_price: float, smooth: Smoothing, work: Workspace
) -> Response:
    """Subcarrier n's response in a case, once it is diagonalised: the ν with tr X + β/ν = cap.

    Newton's method runs on margin·(cap − tr X − β/ν), which is all but linear in the margin where a
    barrier decides it. A bracket keeps it safe.
    """
    low, high = 0.5 * smooth.barrier / branch.cap, math.inf
    margin = max(branch.margins[case], 2.0 * low)
    for _ in range(_MOST_PEAK_STEPS):
        branch.margins[case] = margin
        response = _respond_at(branch, n, case, budget_price + branch.power_cost, smooth, work)
        unused = smooth.barrier / response.peak_price
        excess = response.power + unused - branch.cap
        if abs(excess) <= smooth.peak_precision * branch.cap:
            break
        low, high = (margin, high) if excess > 0.0 else (low, margin)
        slope = margin * (response.sensitivity + unused / response.peak_price)
        margin = margin * slope / (slope - excess)
        if not low < margin < min(high, _GROWTH * branch.margins[case]):
            margin = math.sqrt(low * high) if high < math.inf else _GROWTH * low
    return response
