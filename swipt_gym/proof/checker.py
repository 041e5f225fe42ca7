"""`verify`: walks a certificate's tree, and bounds each leaf by weak duality.

Each split covers all allocations with its two branches. Within a branch, adding
price·(what a limit leaves over) to the objective cannot lower it, for any price ≥ 0. The sum then
falls apart into one term per subcarrier and one per ER, and each is bounded alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_gym.model.allocation import Allocation, check_limits
from swipt_gym.model.problem import Problem, check_problem
from swipt_gym.proof import harvests
from swipt_gym.proof.certificate import Certificate, CountSplit, Leaf, PowerSplit, ReceivedSplit
from swipt_gym.proof.rates import Arcs, Reals, link_snrs, most_surplus, rate_in_bits
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

AGREEMENT = 1e-5  # between the claimed bound and the proven one
_PRECISION = 1e-6  # of the claimed bound, which bisection may add to it
_DEEPEST = 20_000
_EPSILON = np.finfo(np.longdouble).eps


class _Step(NamedTuple):
    split: PowerSplit | ReceivedSplit | CountSplit
    is_second: bool


def _leaves(certificate: Certificate) -> Iterator[tuple[Leaf, list[_Step]]]:
    """Each leaf, with the way to it from the root."""
    path: list[_Step] = []
    for node in certificate.nodes:
        if not isinstance(node, Leaf):
            path.append(_Step(node, False))
            checks.integer("the depth of its tree", len(path), 0, _DEEPEST)
            continue
        yield node, path
        while path and path[-1].is_second:
            path.pop()
        if path:
            path[-1] = _Step(path[-1].split, True)


def _check_fits(problem: Problem, certificate: Certificate) -> None:
    size, n_ers = problem.n_subcarriers, problem.n_ers
    fits = certificate.assignment is None or len(certificate.assignment) == size
    fits &= certificate.er_weights is None or len(certificate.er_weights) == n_ers
    for node in certificate.nodes:
        match node:
            case PowerSplit():
                fits &= node.subcarrier < size
            case ReceivedSplit():
                fits &= node.er < n_ers
            case CountSplit():
                fits &= max(node.subcarriers, default=0) < size
            case Leaf():
                fits &= len(node.er_prices) == n_ers
    if not fits:
        raise InputError(f"it is not for a slot with {size} subcarriers and {n_ers} ERs.")


class _Branch:
    """The allocations that reach one leaf."""

    def __init__(self, problem: Problem, leaf: Leaf, path: list[_Step]) -> None:
        ends = np.array([0, min(problem.peak_power_w, problem.total_power_w)], np.longdouble)
        self.powers = np.outer(ends, np.ones(problem.n_subcarriers))
        gains = problem.er_gains
        most = np.minimum(problem.total_power_w * gains.max(axis=1), ends[1] * gains.sum(axis=1))
        self.received = np.outer((0, 1 + 1e-11), most)
        counts = []
        for split, is_second in path:
            if isinstance(split, CountSplit):
                counts.append((split, is_second))
                continue
            low, high = self.powers if isinstance(split, PowerSplit) else self.received
            end, narrower = (low, max) if is_second else (high, min)
            end[split[0]] = narrower(end[split[0]], np.longdouble(split[1]))
        if len(counts) != len(leaf.count_prices):
            raise InputError("a leaf does not have one price for each count above it.")
        self.tolls: list[tuple[int, float, np.longdouble]] = []  # due above a subcarrier's power
        self.count_terms = [np.longdouble(0)]
        for (split, is_second), price in zip(counts, leaf.count_prices, strict=True):
            signed = np.longdouble(-price if is_second else price)
            self.count_terms.append(signed * (split.limit + is_second))
            members = zip(*split[:3], strict=True) if price else ()
            self.tolls += [(n, threshold, signed * times) for n, threshold, times in members]

    @property
    def is_empty(self) -> bool:
        return bool(np.any(np.less(*self.powers[::-1])) or np.any(np.less(*self.received[::-1])))

    def spans(self) -> Reals:
        """Rows of (subcarrier, toll, low, high): the ranges, cut wherever a toll changes."""
        low, high = self.powers
        spans = np.column_stack([np.arange(len(low)), 0 * low, low, high]).tolist()
        earlier = []
        for n, threshold, toll in sorted(self.tolls):
            _, due, start, end = spans[n]
            if threshold < end:
                earlier += [[n, due, start, threshold]] * bool(threshold > start)
                spans[n] = [n, due + toll, max(start, threshold), end]
        return np.array(spans + earlier, np.longdouble)


def _leaf_bound(
    problem: Problem, claim: Certificate, links: Reals, leaf: Leaf, branch: _Branch
) -> np.longdouble:
    er_prices, size = np.array(leaf.er_prices, np.longdouble), problem.n_subcarriers
    paid = er_prices @ problem.er_gains
    spans = branch.spans()
    n = spans[:, 0].astype(np.intp)
    parts = n, *links[:, :, n], leaf.budget_price - paid[n], *spans[:, 1:].T
    arcs = Arcs._make(part.ravel() for part in np.broadcast_arrays(*parts))
    precision = _PRECISION * max(abs(claim.upper_bound), 0.01) / size
    terms = np.concatenate(
        [
            most_surplus(arcs, size, claim.an_share, precision),
            harvests.most_from_ers(problem, claim.objective, er_prices, *branch.received),
            [np.longdouble(leaf.budget_price) * problem.total_power_w, *branch.count_terms],
        ]
    )
    if np.isneginf(terms).any():
        return np.longdouble(-np.inf)
    # Each number above took fewer operations than this, on parts no larger than these.
    operations = 64 + problem.n_irs + problem.n_ers + len(branch.count_terms)
    magnitude = abs(terms).sum() + (leaf.budget_price + paid) @ branch.powers[1]
    magnitude += sum(abs(toll) for _, _, toll in branch.tolls)
    magnitude += (links[0] * np.log1p(links[1] * branch.powers[1])).sum()
    return np.longdouble(terms.sum() + operations * _EPSILON * magnitude)


def _allowed_links(problem: Problem, assignment: tuple[int, ...] | None) -> Reals:
    """The weight, h and b of each IR on each subcarrier; no weight where another IR is fixed."""
    h, b = link_snrs(problem)
    allowed = True if assignment is None else np.arange(problem.n_irs)[:, None] == assignment
    return np.array([np.broadcast_to(problem.weights[:, None] * allowed, h.shape), h, b])


def verify(problem: Problem, certificate: Certificate) -> float:
    """Check a certificate against a slot, and return the bound that it proves.

    No allocation within the limits has a higher `certificate.objective`, among those with the
    certificate's `an_share` and `assignment` if it has any. The result is at least the claimed
    bound, and within 1e-5 of it, relatively.

    Raises:
        InputError: a `ValueError`, if the certificate does not prove all that it claims.
    """
    check_problem(problem)
    if not isinstance(certificate, Certificate):
        raise InputError(f"certificate must be a Certificate, got {checks.shown(certificate)}.")
    with checks.prefixed("The certificate fails: "), np.errstate(all="ignore"):
        _check_fits(problem, certificate)
        if (weights := certificate.er_weights) is not None and not (
            harvests.proves_no_allocation_meets(problem, np.array(weights, np.longdouble))
        ):
            raise InputError("its er_weights do not prove that the demands cannot be met.")
        proven = claimed = certificate.upper_bound
        links = _allowed_links(problem, certificate.assignment)
        for number, (leaf, path) in enumerate(_leaves(certificate)):
            if (branch := _Branch(problem, leaf, path)).is_empty:
                continue
            bound = _leaf_bound(problem, certificate, links, leaf, branch)
            if not bound <= claimed + AGREEMENT * max(abs(claimed), 1.0):
                raise InputError(f"it claims {claimed:.9g}, but leaf {number} proves {bound:.9g}.")
            proven = max(proven, float(np.nextafter(float(bound), np.inf)))
    return proven


def earnings(problem: Problem, allocation: Allocation) -> tuple[float, float, float]:
    """An allocation's rate, reward and worst shortfall, by the checker's own formulas."""
    check_limits(problem, allocation)
    used = np.flatnonzero(allocation.assignment >= 0)
    weights, h, b = _allowed_links(problem, None)[:, allocation.assignment[used], used]
    rate = weights @ rate_in_bits(h, b, allocation.power_w[used], allocation.an_share[used])
    missing = harvests.shortfalls(problem, problem.er_gains @ np.longdouble(allocation.power_w))
    return float(rate), float(rate - problem.penalty @ missing), float(missing.max(initial=0))
