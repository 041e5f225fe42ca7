"""Bounds each leaf of a certificate for several antennas, with formulas of its own.

Whatever beams a subcarrier sends, any number of them, they add up to a covariance X ⪰ 0. With the
leaf's prices, and the power's cost c, let A = (γ + c + ν)·I − Σ λ_j·g_j·g_jᴴ. If A − μ·h·hᴴ ⪰ 0,
an SNR s costs tr(AX) ≥ μ·s. That holds for μ = 1/(hᴴA⁻¹h), so the subcarrier adds at most

    ν·peak + max over its IRs and SNRs of (w·f(s) − μ·s),    f(s) = log2((1 + s)²/(4s)) for s > 1.

That holds for any ν, so each of the leaf's arcs may have its own, for one IR and a range of s. A
count's price is charged wherever the count would take the subcarrier in.

A subcarrier whose rate is 0 counts as serving no IR, at s = 0. All of this is in float64. The
eigenvectors are not trusted: their residual is measured, and A is lowered by it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.beams import BeamProblem, matched_problem
from swipt_gym.model.problem import Problem
from swipt_gym.proof import harvests
from swipt_gym.proof.certificate import (
    BeamLeaf,
    Certificate,
    IrSplit,
    Node,
    ReceivedSplit,
    ServedSplit,
    SnrSplit,
)
from swipt_gym.support import checks
from swipt_gym.support.arrays import Complexes, Floats, Ints
from swipt_gym.support.checks import InputError

_EPSILON = 2.0**-52
_ROUNDED_UP = 1 + 1e-12
_DEEPEST = 4096  # each open branch keeps a copy of its limits


class Limits(NamedTuple):
    """What a branch leaves open."""

    lowest_snr: Floats  # (N,): if it is above 0, the SNR must exceed it
    highest_snr: Floats  # (N, K1): 0 for an IR that is not served
    received_w: Any  # (2, K2): the least and the most
    counts: tuple[tuple[ServedSplit, bool], ...] = ()  # each with whether this is its second branch

    def narrowed(self, split: Node, is_second: bool) -> "Limits":
        if isinstance(split, ServedSplit) and split.is_count:
            return self._replace(counts=(*self.counts, (split, is_second)))
        low, high, received = (field.copy() for field in self[:3])
        irs = np.arange(high.shape[1])
        match split:
            case ServedSplit((n,), served, snr) if is_second:
                low[n], high[n, ~np.isin(irs, served)] = max(low[n], snr), 0
            case ServedSplit((n,), served, snr):
                np.minimum(high[n], snr, out=high[n], where=np.isin(irs, served))
            case IrSplit(n, ir):
                high[n, (irs == ir) == is_second] = 0
            case SnrSplit(n, snr) if is_second:
                low[n] = max(low[n], snr)
            case SnrSplit(n, snr):
                high[n] = np.minimum(high[n], snr)
            case ReceivedSplit(er, watts):
                end, tighter = (0, max) if is_second else (1, min)
                received[end, er] = tighter(received[end, er], watts)
        return Limits(low, high, received, self.counts)


class _Ranges(NamedTuple):
    """Ranges of s that cover each IR on each subcarrier, in the order of the subcarriers."""

    n: Ints
    ir: Ints
    low: Floats
    high: Floats
    peak_price: Floats


def _ranges(leaf: BeamLeaf, limits: Limits) -> _Ranges:
    """Below its first arc, an IR has the subcarrier's own peak price."""
    n, ir = np.indices(limits.highest_snr.shape).reshape(2, -1)
    firsts = np.column_stack([n, ir, np.zeros(len(n)), np.array(leaf.peak_prices)[n]])
    table = np.vstack([firsts, np.reshape(leaf.arcs, (-1, 4))])
    table = table[np.lexsort(table.T[2::-1])]
    (n, ir), (start, peak_price) = table.T[:2].astype(np.intp), table.T[2:]
    end = np.roll(np.where(start > 0, start, np.inf), -1)
    low, high = np.maximum(start, limits.lowest_snr[n]), np.minimum(end, limits.highest_snr[n, ir])
    return _Ranges(n, ir, low, high, peak_price)


def _tolls(ranges: _Ranges, leaf: BeamLeaf, limits: Limits) -> tuple[Floats, float]:
    """The least that each range pays for the counts, and the price of their limits."""
    if len(leaf.count_prices) != len(limits.counts):
        raise InputError("a leaf does not have one price for each count above it.")
    tolls, of_limits = np.zeros(len(ranges.n)), 0.0
    for (split, is_second), price in zip(limits.counts, leaf.count_prices, strict=True):
        is_counted = ranges.high > split.snr if is_second else ranges.low >= split.snr
        is_counted &= np.isin(ranges.ir, split.irs) & np.isin(ranges.n, split.subcarriers)
        signed = -price if is_second else price
        tolls += signed * is_counted
        of_limits += signed * (split.limit + is_second)
    return tolls, of_limits


def check_fits(problem: BeamProblem, certificate: Certificate) -> None:
    size, n_ers = problem.n_subcarriers, problem.n_ers
    fits = certificate.an_share is None
    fits &= certificate.assignment is None or len(certificate.assignment) == size
    fits &= certificate.er_weights is None or len(certificate.er_weights) == n_ers
    for node in certificate.nodes:
        match node:
            case IrSplit() | SnrSplit():
                fits &= node.subcarrier < size
            case ServedSplit():
                fits &= max(node.subcarriers, default=0) < size
            case ReceivedSplit():
                fits &= node.er < n_ers
            case BeamLeaf():
                fits &= (len(node.er_prices), len(node.peak_prices)) == (n_ers, size)
                fits &= all(arc.subcarrier < size and arc.ir < problem.n_irs for arc in node.arcs)
            case _:
                fits = False
    if not fits:
        raise InputError(f"it is not for a slot with beams, {size} subcarriers and {n_ers} ERs.")


def _cap_w(problem: BeamProblem) -> float:
    return min(problem.peak_power_w, problem.total_power_w)


def _spectra(problem: BeamProblem, er_prices: Floats) -> tuple[Floats, Complexes, Floats]:
    """Each subcarrier's G = Σ λ·g·gᴴ as eigenvalues e and eigenvectors V, and a relative error.

    The error covers the rounding of G, the residual G − V·diag(e)·Vᴴ, and that of VᴴV = I.
    """
    g = problem.er_channels.conj().transpose(2, 1, 0) * np.sqrt(er_prices)
    paid = g @ g.conj().mT
    if not np.isfinite(paid).all():
        raise InputError("its prices overflow.")
    values, vectors = np.linalg.eigh(paid)
    size = np.maximum(np.trace(paid, axis1=1, axis2=2).real, 1e-300)
    residual = (paid - (vectors * values[:, None]) @ vectors.conj().mT) / size[:, None, None]
    skew = vectors.conj().mT @ vectors - np.eye(problem.n_antennas)
    error = np.linalg.norm(residual, axis=(1, 2)) + np.linalg.norm(skew, axis=(1, 2))
    error += 4 * (problem.n_antennas + problem.n_ers) * _EPSILON
    return values, vectors, 2 * problem.n_antennas * error


def _snr_prices(
    problem: BeamProblem, leaf: BeamLeaf, cost: float, ranges: _Ranges
) -> tuple[Floats, Floats]:
    """μ for each range, rounded down; and the ν at which that holds, rounded up."""
    values, vectors, error = _spectra(problem, np.array(leaf.er_prices))
    h = problem.ir_channels.conj().transpose(2, 1, 0) / np.sqrt(problem.noise_power_w)
    parts = abs(vectors.conj().mT @ h) + error[:, None, None] * np.linalg.norm(h, axis=1)[:, None]
    values, error, parts = values[ranges.n], error[ranges.n], parts[ranges.n, :, ranges.ir]

    level = np.maximum(leaf.budget_price + cost + ranges.peak_price, values[:, -1])
    # Raising γ + ν by twice the error leaves a true A above V·diag(lowered)·Vᴴ.
    lowered = level[:, None] - values + (error * level)[:, None] + 1e-300
    inverse = _ROUNDED_UP * (parts**2 / lowered).sum(axis=1)
    return 1 / (inverse + 1e-300), level * (1 + 3 * error) - leaf.budget_price - cost


def _most_surplus(weights: Floats, prices: Floats, low: Floats, high: Floats) -> Floats:
    """max of w·f(s) − μ·s over [low, high]. Its one local maximum has m·s² + (m − 1)·s + 1 = 0."""
    m = np.maximum(prices * np.log(2) / weights, 1e-300)
    turning = (1 - m + np.sqrt(np.maximum((1 - m) ** 2 - 4 * m, 0))) / (2 * m)
    s = np.array([low, high, np.clip(np.nan_to_num(turning), low, high)])
    above = np.maximum(s, 1)
    rates = weights * (2 * np.log2(1 + above) - np.log2(4 * above))
    rounding = 64 * _EPSILON * weights * np.log2(2 + above)
    most: Floats = (rates + rounding - prices * s / _ROUNDED_UP).max(axis=0)
    return most


def _leaf_bound(problem: BeamProblem, objective: str, limits: Limits, leaf: BeamLeaf) -> float:
    cost = problem.power_cost * (objective == "reward")
    cap_w, ranges = _cap_w(problem), _ranges(leaf, limits)
    snr_prices, peak_prices = _snr_prices(problem, leaf, cost, ranges)
    tolls, of_counts = _tolls(ranges, leaf, limits)

    firsts = np.flatnonzero(np.diff(ranges.n, prepend=-1))  # each has its subcarrier's own ν
    is_open, may_idle = ranges.high > np.maximum(ranges.low, 1), limits.lowest_snr == 0
    if not np.all(may_idle | np.logical_or.reduceat(is_open, firsts)):
        return -np.inf  # a subcarrier must serve an IR, and has none left
    surplus = _most_surplus(problem.weights[ranges.ir], snr_prices, ranges.low, ranges.high)
    of_peaks = peak_prices * cap_w * _ROUNDED_UP
    served = np.maximum.reduceat(np.where(is_open, surplus + of_peaks - tolls, -np.inf), firsts)
    best = np.maximum(served, np.where(may_idle, of_peaks[firsts], -np.inf))
    prices, received = np.array([leaf.er_prices], np.longdouble), limits.received_w[:, None]
    of_ers = harvests.most_from_ers(matched_problem(problem), objective, prices, *received)[0]
    paid = leaf.budget_price * problem.total_power_w
    terms = np.concatenate([best, of_ers, [paid, of_counts]])
    # An overflow leaves this inf or NaN, which proves nothing.
    magnitude = abs(terms).sum() + (leaf.budget_price + cost) * cap_w * len(best)
    for (split, _), price in zip(limits.counts, leaf.count_prices, strict=True):
        magnitude += price * (len(best) + abs(split.limit) + 1)
    return float(terms.sum() + (64 + problem.n_ers + len(limits.counts)) * _EPSILON * magnitude)


def leaf_bounds(problem: BeamProblem, certificate: Certificate) -> Iterator[float]:
    """A bound for each leaf in turn; −inf for one that holds no allocation."""
    matched, irs = matched_problem(problem), np.arange(problem.n_irs)
    reach = _ROUNDED_UP * _cap_w(problem) * (abs(problem.ir_channels) ** 2).sum(axis=1).T
    reach *= (problem.weights > 0) / problem.noise_power_w
    if certificate.assignment is not None:
        reach *= np.array(certificate.assignment)[:, None] == irs
    most = _ROUNDED_UP * problem.total_power_w * matched.er_gains.max(axis=1)
    received = np.array([harvests.least_received(matched, certificate.objective), most])
    limits, waiting = Limits(np.zeros(len(reach)), reach, received), list[tuple[Limits, Node]]()
    for node in certificate.nodes:
        if isinstance(node, BeamLeaf):
            yield _leaf_bound(problem, certificate.objective, limits, node)
            if waiting:
                parent, split = waiting.pop()
                limits = parent.narrowed(split, is_second=True)
        else:
            checks.integer("the depth of its tree", len(waiting), 0, _DEEPEST)
            waiting.append((limits, node))
            limits = limits.narrowed(node, is_second=False)


def proves_no_beams_meet(problem: BeamProblem, er_weights: Floats) -> bool:
    """Meeting the demands needs Σ y·received/needed ≥ Σ y. A watt on a subcarrier adds at most the
    largest eigenvalue of Σ y·g·gᴴ/needed to that, and filling the best subcarriers gets most."""
    needy = problem.demand_w > 0
    weights = np.where(needy, er_weights / er_weights[needy].max(initial=0), 0)
    per_watt = np.where(needy, weights / harvests.needed_w(matched_problem(problem), 1), 0)
    values, _, error = _spectra(problem, per_watt.astype(float))
    best = np.sort(values[:, -1] * (1 + error))[::-1]
    cap_w = _cap_w(problem)
    powers = np.clip(problem.total_power_w - cap_w * np.arange(len(best)), 0, cap_w)
    return bool(best @ powers < weights.sum() * (1 - 5e-12))


def problem_along(problem: BeamProblem, beams: Complexes) -> Problem:
    """The checker's own `BeamProblem.along`."""
    irs = abs(np.einsum("kmn,nm->kn", problem.ir_channels, beams[:, 0])) ** 2
    ers = (abs(np.einsum("kmn,nbm->kbn", problem.er_channels, beams)) ** 2).sum(axis=1)
    return matched_problem(problem).replace(ir_gains=irs, er_gains=ers)
