"""Bounds each leaf of a certificate for splitting receivers, with formulas of its own.

A receiver that harvests the fraction ρ has the *loss* z = −ln((1 − ρ)/(1 − s·ρ)), where s is the
antenna's share of the noise. Its SNR is e^−z times that with no split, so its rate is convex in z.
To feed its harvester y it must receive y/ρ = y·q(z), with q = s + (1 − s)/(1 − e^−z). A leaf has
the prices γ of the budget, λ of the received powers and t of the losses. In its box nothing earns
more than

    γ·P + max over the corners of [Σ_n surplus_n + t·z] + Σ_k max over z of [G(λ·q(z)) − t·z],

where G(price) is the most of −penalty·shortfall − price·y. A loss above `HIGHEST_LOSS` counts as
that one, which earns no less rate, and whose q differs from 1 by less than rounding.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.beams import matched_problem
from swipt_gym.model.problem import Problem
from swipt_gym.model.splitting import SplitProblem
from swipt_gym.proof import harvests
from swipt_gym.proof.certificate import (
    HIGHEST_LOSS,
    MOST_SPLITTING,
    Certificate,
    LossSplit,
    PowerSplit,
    ReceivedSplit,
    SplitLeaf,
)
from swipt_gym.proof.rates import EPSILON, Arcs, Reals, link_snrs, most_surplus
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

_DEEPEST = 4096  # each open branch keeps a copy of its ranges
_PRECISION = 1e-6  # of the claimed bound, which each of two bisections may add to it
_ARCS_AT_ONCE, _MOST_RANGES, _MOST_HALVINGS = 2**13, 2**20, 200


class Ranges(NamedTuple):
    """What a branch leaves open. Each has the lowest values, and then the highest."""

    losses: Reals  # (2, K)
    powers_w: Reals  # (2, N)
    inputs_w: Reals  # (2, K): of the harvesters

    def narrowed(self, split: LossSplit | PowerSplit | ReceivedSplit, is_second: bool) -> "Ranges":
        ranges, (index, threshold) = Ranges._make(one.copy() for one in self), split
        own = ranges[(LossSplit, PowerSplit, ReceivedSplit).index(type(split))]
        own[1 - is_second, index] = np.clip(threshold, *own[:, index])
        return ranges


def check_fits(problem: SplitProblem, certificate: Certificate) -> None:
    count, size = problem.n_receivers, problem.n_subcarriers
    checks.integer("the number of receivers", count, 1, MOST_SPLITTING)
    fits = certificate.assignment is None or len(certificate.assignment) == size
    fits &= certificate.er_weights is None or len(certificate.er_weights) == count
    for node in certificate.nodes:
        match node:
            case LossSplit() | ReceivedSplit():
                fits &= node[0] < count
            case PowerSplit():
                fits &= node.subcarrier < size
            case SplitLeaf():
                fits &= len(node.er_prices) == len(node.loss_prices) == count
            case _:
                fits = False
    if not fits:
        raise InputError(
            f"it is not for a slot with {count} splitting receivers and {size} subcarriers."
        )


def _antenna_share(problem: SplitProblem) -> np.longdouble:
    antenna = np.longdouble(problem.antenna_noise_w)
    return antenna / (antenna + problem.noise_power_w)


def _leaves(problem: SplitProblem, certificate: Certificate) -> Iterator[tuple[SplitLeaf, Ranges]]:
    whole = matched_problem(problem)
    most = (1 + 1e-11) * problem.total_power_w * problem.gains.max(axis=1)
    least = harvests.least_received(whole, certificate.objective)
    cap = min(problem.peak_power_w, problem.total_power_w)
    ranges = Ranges(
        np.array([0, HIGHEST_LOSS], np.longdouble)[:, None].repeat(problem.n_receivers, axis=1),
        np.array([0, cap], np.longdouble)[:, None].repeat(problem.n_subcarriers, axis=1),
        np.array([least, np.maximum(most, least)]),
    )
    waiting: list[Ranges] = []
    for node in certificate.nodes:
        if isinstance(node, SplitLeaf):
            yield node, ranges
            ranges = waiting.pop() if waiting else ranges
        else:
            assert isinstance(node, LossSplit | PowerSplit | ReceivedSplit)  # `check_fits` has seen
            checks.integer("the depth of its tree", len(waiting), 0, _DEEPEST)
            waiting.append(ranges.narrowed(node, is_second=True))
            ranges = ranges.narrowed(node, is_second=False)


def _most_from_harvesters(
    problem: SplitProblem,
    objective: str,
    prices: Reals,
    loss_prices: Reals,
    ranges: Ranges,
    precision: float,
) -> Reals:
    """For each leaf and receiver, at least the most of G(λ·q(z)) − t·z, by bisection.

    On a range of z, G lies below its chord in the price. That chord, less t·z, is concave in z and
    so lies below its tangent. G never rises with the price, which serves where that is infinite.
    """
    s, whole, count = _antenna_share(problem), matched_problem(problem), problem.n_receivers
    owner, (low, high) = np.arange(prices.size), ranges.losses.reshape(2, -1)

    def price_and_worth(loss: Reals) -> tuple[Reals, Reals]:
        price = prices.ravel()[owner] * (s - (1 - s) / np.expm1(-np.maximum(loss, 1e-100)))
        each = harvests.most_from_ers(
            whole, objective, price[:, None].repeat(count, 1), *ranges.inputs_w[:, owner // count]
        )
        return price, each[np.arange(len(owner)), owner % count]

    reached, bound = np.full((2, prices.size), -np.inf, np.longdouble)
    for _ in range(_MOST_HALVINGS):
        middle, t = (low + high) / 2, loss_prices.ravel()[owner]
        (dear, at_low), (price, at_middle), (cheap, at_high) = map(
            price_and_worth, (low, middle, high)
        )
        np.maximum.at(reached, owner, np.maximum(at_middle - t * middle, at_high - t * high))
        # The chord's slope, in the worth that is lost for each unit of the price.
        chord = np.where(dear > cheap, (at_high - at_low) / (dear - cheap), 0).clip(0)
        slope = chord * prices.ravel()[owner] * (1 - s) / (2 * np.sinh(middle / 2)) ** 2 - t
        by_tangent = at_high - chord * (price - cheap) - t * middle + abs(slope) * (high - low) / 2
        is_precise = dear < 1e6 * cheap  # otherwise rounding could tilt the chord
        ceilings = np.fmin(at_high - t * low, np.where(is_precise, by_tangent, np.inf))
        is_open = ~(ceilings <= reached[owner] + precision + 64 * EPSILON * abs(reached[owner]))
        np.maximum.at(bound, owner[~is_open], ceilings[~is_open])
        if not is_open.any():
            return np.maximum(bound, reached).reshape(prices.shape)
        if np.count_nonzero(is_open) > _MOST_RANGES:
            break
        owner = np.tile(owner[is_open], 2)
        low, high = (
            np.append(low[is_open], middle[is_open]),
            np.append(middle[is_open], high[is_open]),
        )
    raise InputError("its prices are too extreme to check.")


def _bounds(
    problem: SplitProblem, claim: Certificate, leaves: list[SplitLeaf], ranges: Ranges
) -> Reals:
    """The arrays of `ranges` are (2, leaves, ·)."""
    count, size = problem.n_receivers, problem.n_subcarriers
    budget_prices, prices, loss_prices = (
        np.array(one, np.longdouble) for one in zip(*leaves, strict=True)
    )
    charged = budget_prices + problem.power_cost * (claim.objective == "reward")
    paid, precision = prices @ problem.gains, _PRECISION * max(abs(claim.upper_bound), 0.01)

    h, b = link_snrs(
        matched_problem(problem).replace(er_gains=0 * problem.gains, antenna_noise_share=None)
    )
    allowed = True if claim.assignment is None else np.arange(count)[:, None] == claim.assignment
    shape = (2, len(leaves), count, size)  # the ends of the ranges of z come first
    parts: tuple[Any, ...] = (
        np.arange(np.prod(shape)).reshape(shape),
        problem.weights[:, None] * allowed,
        h * np.exp(-ranges.losses)[..., None],
        b,
        (charged[:, None] - paid)[:, None],
        np.longdouble(0),
        *ranges.powers_w[:, :, None],
    )
    arcs = Arcs._make(part.ravel() for part in np.broadcast_arrays(*parts))
    surpluses = most_surplus(arcs, len(arcs.h), claim.an_share, precision / size).reshape(shape)

    of_corners, receivers = np.full(len(leaves), -np.inf, np.longdouble), np.arange(count)
    for ends in itertools.product((0, 1), repeat=count):
        own = surpluses[ends, :, receivers].max(axis=0).sum(axis=1)
        of_corners = np.maximum(
            of_corners, own + np.sum(loss_prices.T * ranges.losses[ends, :, receivers], axis=0)
        )
    of_ers = _most_from_harvesters(
        problem, claim.objective, prices, loss_prices, ranges, precision / count
    )

    # Each number above took fewer operations than this, on parts no larger than these.
    magnitude = abs(of_ers).sum(axis=1) + 2 * np.sum(loss_prices * ranges.losses[1], axis=1)
    magnitude += abs(surpluses).max(axis=(0, 2)).sum(axis=1) + budget_prices * problem.total_power_w
    magnitude += np.sum((charged[:, None] + paid) * ranges.powers_w[1], axis=1)
    margin = (256 + count) * max(EPSILON, np.exp(-HIGHEST_LOSS)) * magnitude
    bounds: Reals = budget_prices * problem.total_power_w + of_corners + of_ers.sum(axis=1) + margin
    return bounds


def leaf_bounds(problem: SplitProblem, certificate: Certificate) -> Iterator[float]:
    """A bound for each leaf in turn."""
    each, at_once = _leaves(problem, certificate), _ARCS_AT_ONCE // (2 * problem.gains.size) + 1
    while batch := list(itertools.islice(each, at_once)):
        leaves, ranges = zip(*batch, strict=True)
        stacked = Ranges._make(np.stack(one, axis=1) for one in zip(*ranges, strict=True))
        yield from _bounds(problem, certificate, list(leaves), stacked)


def problem_at(problem: SplitProblem, split: Reals) -> Problem:
    """The checker's own `SplitProblem.at`."""
    noise = (1 - split) * problem.antenna_noise_w + problem.noise_power_w
    decoded = (1 - split) * (problem.antenna_noise_w + problem.noise_power_w) / noise
    gains = decoded[:, None] * problem.gains, split[:, None] * problem.gains
    return matched_problem(problem).replace(ir_gains=gains[0], er_gains=gains[1])
