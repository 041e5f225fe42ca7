"""The Lagrange dual of one branch, a smooth copy of it, and that copy's derivatives.

    g(γ, λ, η) = γ + η·limits + Σ_n max over n's cases (surplus − η·counted)
                 + Σ_j max over ER j's points (value − λ_j·coverage)

Any prices γ, λ, η ≥ 0 give a true bound g. The smooth copy has the soft responses of `response.py`,
soft choices among the cases and among each ER's points, and a barrier −β′·ln λ_j. That barrier
makes the responses deliver a little more than each demand, which leaves room to round them.

The prices are the vector (γ, λ, η). A depends on them through z = (γ + ν, λ), as A = Σ z_m·B_m with
B_0 = I and B_j = −g_j·g_jᴴ.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.beams.eigenbasis import diagonalise, magnitude_squared
from swipt_gym.oracle.beams.response import (
    Response,
    Smoothing,
    Workspace,
    make_workspace,
    respond,
)
from swipt_gym.oracle.beams.scaling import Branch
from swipt_gym.oracle.linalg.newton import Newton, make_newton
from swipt_gym.oracle.tolerances import BEAM_DUAL_ROUNDING, NEGLIGIBLE_EXPONENT
from swipt_gym.support.arrays import Complexes, Floats, Record, Records, record_type
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import add_scaled, fill, short_dot, total

# These are tuned, in units of τ: what all the subcarriers' barriers give away, and each ER's.
_BARRIERS, _DEMAND_BARRIER = 2.0, 0.25
_PEAK_PRECISION = 1e-4  # enough, as the derivatives correct for what is left to first order


CASE = record_type(
    [
        ("peak_price", "f8"),  # ν
        ("bound", "f8"),  # on its surplus
        ("smooth", "f8"),
        ("mean_loss", "f8"),
        ("mix", "f8"),  # its weight in the subcarrier's soft choice
    ]
)


class Dual(NamedTuple):
    newton: Newton  # the prices, and the smooth copy's gradient and Hessian
    work: Workspace
    cases: Records
    case_gradient: Floats  # by the prices
    mean_gradient: Floats  # over a subcarrier's cases
    # One case's derivatives by z: its gradient and Hessian, and those of the parts below.
    gradient: Floats
    hessian: Floats
    link_slopes: Floats  # dμ/dz of one IR
    mean_slopes: Floats  # Σ s·dμ/dz over the IRs
    overlaps: Complexes  # g_jᴴA⁻¹h of one IR
    couplings: Complexes  # g_jᴴA⁻¹g_l


class Values(NamedTuple):
    bound: float  # g
    smooth: float
    smoothing_gap: float  # what the soft choices and the barriers give away


@allocating
def make_dual(branch: Branch) -> Dual:
    n_ers = len(branch.er_points)
    n_prices = 1 + n_ers + len(branch.count_limits)
    return Dual(
        newton=make_newton(n_prices),
        work=make_workspace(branch),
        cases=np.empty(len(branch.margins), CASE),
        case_gradient=np.empty(n_prices),
        mean_gradient=np.empty(n_prices),
        gradient=np.empty(1 + n_ers),
        hessian=np.empty((1 + n_ers, 1 + n_ers)),
        link_slopes=np.empty(1 + n_ers),
        mean_slopes=np.empty(1 + n_ers),
        overlaps=np.empty(n_ers, np.complex128),
        couplings=np.empty((n_ers, n_ers), np.complex128),
    )


@inlined
def _span(branch: Branch) -> int:
    """The number of coordinates in which the ERs' channels lie."""
    return int(min(len(branch.er_points), branch.vectors.shape[2]))


@inlined
def smoothing_at(branch: Branch, temperature: float) -> Smoothing:
    n_barriers = len(branch.vectors) * (_span(branch) + 1)
    return Smoothing(temperature, _BARRIERS * temperature / n_barriers, _PEAK_PRECISION)


@inlined
def _set_barrier_derivatives(g: Complexes, span: int, barrier: float, dual: Dual) -> None:
    """Of −β·ln det A: the gradient −β·tr(A⁻¹B_m), and the Hessian β·tr(A⁻¹B_m·A⁻¹B_l)."""
    inverse = dual.work.inverse
    for j in range(len(dual.overlaps)):
        for other in range(j + 1):
            coupling = 0.0j
            for i in range(span):
                coupling += g[j, i].conjugate() * g[other, i] * inverse[i]
            dual.couplings[j, other] = coupling
            dual.hessian[1 + j, 1 + other] = barrier * magnitude_squared(coupling)
        dual.gradient[1 + j], dual.hessian[1 + j, 0] = barrier * dual.couplings[j, j].real, 0.0
        for i in range(span):
            dual.hessian[1 + j, 0] -= barrier * magnitude_squared(g[j, i]) * inverse[i] ** 2


@inlined
def _add_link(vectors: Complexes, h: Complexes, span: int, link: Record, dual: Dual) -> None:
    """With u = A⁻¹h: dμ/dz_m = μ²·uᴴB_m·u, and
    d²μ/dz_m·dz_l = 2·(dμ/dz_m)·(dμ/dz_l)/μ − 2μ²·Re(uᴴB_m·A⁻¹B_l·u)."""
    inverse, slopes, overlaps = dual.work.inverse, dual.link_slopes, dual.overlaps
    twice = 2.0 * link.snr * link.price**2
    outer = link.sensitivity - 2.0 * link.snr / link.price
    slopes[0] = link.power
    dual.mean_slopes[0] += link.snr * link.power
    for j in range(len(overlaps)):
        overlap = deeper = 0.0j  # gᴴA⁻¹h and gᴴA⁻²h
        for i in range(span):
            term = vectors[j, i].conjugate() * h[i] * inverse[i]
            overlap, deeper = overlap + term, deeper + term * inverse[i]
        overlaps[j], slopes[1 + j] = overlap, -(link.price**2) * magnitude_squared(overlap)
        dual.mean_slopes[1 + j] += link.snr * slopes[1 + j]
        dual.hessian[1 + j, 0] += outer * slopes[1 + j] * slopes[0]
        dual.hessian[1 + j, 0] -= twice * (overlap.conjugate() * deeper).real
        for other in range(j + 1):
            across = (overlap.conjugate() * dual.couplings[j, other] * overlaps[other]).real
            dual.hessian[1 + j, 1 + other] += outer * slopes[1 + j] * slopes[1 + other]
            dual.hessian[1 + j, 1 + other] += twice * across


@routine
def _set_derivatives(branch: Branch, n: int, smooth: Smoothing, dual: Dual) -> None:
    """Subcarrier n's, by λ and by λ and γ + ν, in the lower triangle. `Response` has the others."""
    vectors, n_ers, span = branch.vectors[n], len(branch.er_points), _span(branch)
    _set_barrier_derivatives(vectors, span, smooth.barrier, dual)
    fill(dual.mean_slopes, 0.0)
    for k in range(len(branch.weights)):
        if dual.work.links[k].snr > 0.0:
            _add_link(vectors, vectors[n_ers + k], span, dual.work.links[k], dual)
    for m in range(1, 1 + n_ers):
        dual.gradient[m] -= dual.mean_slopes[m]
        for other in range(m + 1):
            mean_product = dual.mean_slopes[m] * dual.mean_slopes[other]
            dual.hessian[m, other] -= mean_product / smooth.temperature


@inlined
def _peak_terms(response: Response, cap: float, barrier: float) -> tuple[float, float, float]:
    """The second derivatives by ν of ν's barrier and of the whole, and the first of the whole."""
    stiffness = barrier / response.peak_price**2
    residual = cap - barrier / response.peak_price - response.power
    return stiffness, response.sensitivity + stiffness, residual


@inlined
def _add_case(branch: Branch, case: int, response: Response, barrier: float, dual: Dual) -> None:
    """Set a case's gradient and add its Hessian, as ν follows the prices: a Schur complement."""
    hessian, gradient, own = dual.newton.hessian, dual.case_gradient, dual.hessian
    stiffness, curvature, residual = _peak_terms(response, branch.cap, barrier)
    mix = dual.cases[case].mix

    gradient[0] = -response.power - response.sensitivity * residual / curvature
    hessian[0, 0] += mix * stiffness * response.sensitivity / curvature
    for m in range(1, len(own)):
        gradient[m] = dual.gradient[m] - own[m, 0] * residual / curvature
        hessian[m, 0] += mix * stiffness * own[m, 0] / curvature
        for other in range(1, m + 1):
            hessian[m, other] += mix * (own[m, other] - own[m, 0] * own[other, 0] / curvature)
    for count in range(len(branch.count_limits)):
        gradient[len(own) + count] = -branch.counted[case, count]


@inlined
def _add_outer(hessian: Floats, weight: float, vector: Floats) -> None:
    for m in range(len(vector)):
        for other in range(m + 1):
            hessian[m, other] += weight * vector[m] * vector[other]


@inlined
def _value_case(
    branch: Branch, case: int, response: Response, smooth: Smoothing, dual: Dual
) -> None:
    own, prices = dual.cases[case], dual.newton.prices
    toll = short_dot(branch.counted[case], prices[len(dual.gradient) :])
    surplus = response.peak_price * branch.cap + response.best_surplus - toll
    paid = branch.cap * (prices[0] + branch.power_cost + response.peak_price)
    own.peak_price, own.mean_loss = response.peak_price, response.mean_loss
    own.bound = surplus + BEAM_DUAL_ROUNDING * (abs(response.best_surplus) + paid)

    barriers = -math.log(response.peak_price)
    for i in range(_span(branch)):
        barriers += math.log(dual.work.inverse[i])
    _, curvature, residual = _peak_terms(response, branch.cap, smooth.barrier)
    own.smooth = surplus + smooth.temperature * response.log_sum + smooth.barrier * barriers
    own.smooth -= 0.5 * residual**2 / curvature  # as if ν were exact


@routine
def weigh_cases(branch: Branch, n: int, smooth: Smoothing, dual: Dual) -> tuple[Values, Response]:
    """Subcarrier n's soft choice among its cases. Also gives the response of the last of them."""
    prices, work, first = dual.newton.prices, dual.work, branch.starts[n]
    cases = dual.cases[first : branch.starts[n + 1]]
    diagonalise(branch.vectors[n], prices[1 : len(dual.gradient)], work.eigenvalues)

    bound = best = -math.inf
    for i, own in enumerate(cases):
        response = respond(branch, n, first + i, prices[0], smooth, work)
        _value_case(branch, first + i, response, smooth, dual)
        bound, best = max(bound, own.bound), max(best, own.smooth)
    if len(cases) == 1:
        cases[0].mix = 1.0
        return Values(cases[0].bound, cases[0].smooth, response.mean_loss), response

    summed = lost = 0.0
    for own in cases:
        loss = (best - own.smooth) / smooth.temperature
        own.mix = math.exp(-loss) if loss < NEGLIGIBLE_EXPONENT else 0.0
        summed += own.mix
        bound = bound if own.bound == own.bound else math.nan  # which `max` would drop
    for own in cases:
        own.mix /= summed
        lost += own.mix * (own.mean_loss + bound - own.bound)
    return Values(bound, best + smooth.temperature * math.log(summed), lost), response


@routine
def choose_coverage(points: Floats, price: float, temperature: float) -> tuple[float, ...]:
    """An ER's soft choice among its points: the best surplus, the log sum, the mean loss, and the
    coverage's mean and variance."""
    best = -math.inf
    for i in range(len(points)):
        best = max(best, points[i, 1] - price * points[i, 0])
    weight = lost = mean = square = 0.0
    for i in range(len(points)):
        coverage = points[i, 0]
        loss = best - (points[i, 1] - price * coverage)
        if loss < NEGLIGIBLE_EXPONENT * temperature:
            mix = math.exp(-loss / temperature)
            weight, lost = weight + mix, lost + mix * loss
            mean, square = mean + mix * coverage, square + mix * coverage**2
    mean /= weight
    return best, math.log(weight), lost / weight, mean, max(square / weight - mean**2, 0.0)


@routine
def _add_subcarriers(branch: Branch, temperature: float, dual: Dual) -> Values:
    """A soft choice among cases adds their gradients' covariance over τ to the Hessian."""
    newton, smooth = dual.newton, smoothing_at(branch, temperature)
    bound, soft, gap = newton.prices[0], newton.prices[0], _BARRIERS * temperature
    for n in range(len(branch.vectors)):
        values, response = weigh_cases(branch, n, smooth, dual)
        bound, soft, gap = bound + values.bound, soft + values.smooth, gap + values.smoothing_gap

        is_divided, is_mixed = branch.starts[n + 1] > branch.starts[n] + 1, False
        fill(dual.mean_gradient, 0.0)
        for case in range(branch.starts[n], branch.starts[n + 1]):
            mix = dual.cases[case].mix
            if not mix > 0.0:
                continue
            if is_divided:
                response = respond(branch, n, case, newton.prices[0], smooth, dual.work)
            _set_derivatives(branch, n, smooth, dual)
            _add_case(branch, case, response, smooth.barrier, dual)
            add_scaled(dual.mean_gradient, mix, dual.case_gradient)
            if mix < 1.0:
                _add_outer(newton.hessian, mix / temperature, dual.case_gradient)
                is_mixed = True
        add_scaled(newton.gradient, 1.0, dual.mean_gradient)
        if is_mixed:
            _add_outer(newton.hessian, -1.0 / temperature, dual.mean_gradient)

    for count, limit in enumerate(branch.count_limits):
        price = newton.prices[len(dual.gradient) + count]
        newton.gradient[len(dual.gradient) + count] += limit
        bound += price * (limit + BEAM_DUAL_ROUNDING * len(branch.vectors))
        soft += price * limit
    return Values(bound, soft, gap)


@routine
def _add_demands(branch: Branch, temperature: float, newton: Newton) -> Values:
    bound = soft = gap = 0.0
    for j in range(len(branch.er_points)):
        price = newton.prices[1 + j]
        best, log_sum, loss, mean, variance = choose_coverage(
            branch.er_points[j], price, temperature
        )
        newton.gradient[1 + j] -= mean
        newton.hessian[1 + j, 1 + j] += variance / temperature
        bound += best + BEAM_DUAL_ROUNDING * abs(best)
        soft, gap = soft + best + temperature * log_sum, gap + loss
    return Values(bound, soft, gap)


@routine
def _add_least_coverage(newton: Newton) -> Values:
    """The term −ln Σλ. With it, the dual's minimum is 1 + ln(the highest common coverage)."""
    summed = total(newton.prices[1:])
    for m in range(1, len(newton.prices)):
        newton.gradient[m] -= 1.0 / summed
        for other in range(1, m + 1):
            newton.hessian[m, other] += 1.0 / summed**2
    return Values(-math.log(summed), -math.log(summed), 0.0)


@routine
def evaluate(branch: Branch, temperature: float, seeks_coverage: bool, dual: Dual) -> Values:
    """Both duals at the present prices. The smooth one's derivatives go into `dual.newton`."""
    newton, barrier = dual.newton, _DEMAND_BARRIER * temperature
    for m in range(len(newton.prices)):
        newton.gradient[m] = 0.0 if m else 1.0
        fill(newton.hessian[m], 0.0)
    sent = _add_subcarriers(branch, temperature, dual)
    if seeks_coverage:
        asked = _add_least_coverage(newton)
    else:
        asked = _add_demands(branch, temperature, newton)
    smooth, gap = sent.smooth + asked.smooth, sent.smoothing_gap + asked.smoothing_gap
    for m in range(1, 1 + len(branch.er_points)):
        smooth, gap = smooth - barrier * math.log(newton.prices[m]), gap + barrier
        newton.gradient[m] -= barrier / newton.prices[m]
        newton.hessian[m, m] += barrier / newton.prices[m] ** 2
    for m in range(len(newton.prices)):
        for other in range(m):
            newton.hessian[other, m] = newton.hessian[m, other]
    return Values(sent.bound + asked.bound, smooth, gap)
