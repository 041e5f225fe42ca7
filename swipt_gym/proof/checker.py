"""`verify`: walks a certificate's tree, and bounds each leaf by weak duality.

Each split covers all allocations with its two branches. Within a branch, adding
price·(what a limit leaves over) to the objective cannot lower it, for any price ≥ 0. The sum then
falls apart into one term per subcarrier and one per ER, and each is bounded alone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from swipt_gym.model.allocation import Allocation, check_limits
from swipt_gym.model.beams import AnyProblem, BeamProblem, check_any_problem, matched_problem
from swipt_gym.model.problem import Problem
from swipt_gym.model.splitting import SplitProblem
from swipt_gym.proof import beams, harvests, splits
from swipt_gym.proof.branches import Branch, branches
from swipt_gym.proof.certificate import Certificate, CountSplit, Leaf, PowerSplit, ReceivedSplit
from swipt_gym.proof.rates import EPSILON, Arcs, Reals, link_snrs, most_surplus, rate_in_bits
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

AGREEMENT = 1e-5  # between the claimed bound and the proven one
_PRECISION = 3e-6  # of the claimed bound, which dividing the ranges may add to it
_NOT_INFEASIBLE = "its er_weights do not prove that the demands cannot be met."
_ARCS_AT_ONCE = 2**13  # leaves are bounded in batches, to spare NumPy's cost for each call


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
            case _:
                raise InputError("it is for a BeamProblem or a SplitProblem.")
    if not fits:
        raise InputError(f"it is not for a slot with {size} subcarriers and {n_ers} ERs.")


def _batches(each: Iterator[Branch], n_irs: int) -> Iterator[list[Branch]]:
    batch, n_arcs = [], 0
    for branch in each:
        batch.append(branch)
        if (n_arcs := n_arcs + n_irs * len(branch.spans)) >= _ARCS_AT_ONCE:
            yield batch
            batch, n_arcs = [], 0
    yield from [batch] * bool(batch)


def _leaf_bounds(problem: Problem, claim: Certificate, links: Reals, batch: list[Branch]) -> Reals:
    """The dual on each branch, plus the most that rounding can have taken off it."""
    size, count = problem.n_subcarriers, len(batch)
    budget_prices = np.array([branch.leaf.budget_price for branch in batch], np.longdouble)
    er_prices = np.array([branch.leaf.er_prices for branch in batch], np.longdouble)
    paid = er_prices @ problem.er_gains
    charged = budget_prices + problem.power_cost * (claim.objective == "reward")
    spans = np.vstack([branch.spans for branch in batch])
    row = np.repeat(np.arange(count), [len(branch.spans) for branch in batch])
    n = spans[:, 0].astype(np.intp)
    parts = row * size + n, *links[:, :, n], charged[row] - paid[row, n], *spans[:, 1:].T
    arcs = Arcs._make(part.ravel() for part in np.broadcast_arrays(*parts))
    precision = _PRECISION * max(abs(claim.upper_bound), 0.01) / size
    received = np.stack([branch.received for branch in batch], axis=1)
    terms = np.column_stack(
        [
            most_surplus(arcs, count * size, claim.an_share, precision).reshape(count, size),
            harvests.most_from_ers(problem, claim.objective, er_prices, *received),
            budget_prices * problem.total_power_w,
            [branch.count_terms.sum() for branch in batch],
        ]
    )
    # Each number above took fewer operations than this, on parts no larger than these.
    n_counts = np.array([len(branch.count_terms) for branch in batch])
    operations = 64 + problem.n_irs + problem.n_ers + n_counts
    highest = np.array([branch.spans[:size, 3] for branch in batch])
    magnitude = abs(terms).sum(axis=1) + ((charged[:, None] + paid) * highest).sum(axis=1)
    magnitude += [branch.toll_sum + abs(branch.count_terms).sum() for branch in batch]
    magnitude += (links[0] * np.log1p(links[1] * highest[:, None])).sum(axis=(1, 2))
    # An overflow leaves the magnitude inf or NaN, and so the bound too, which then proves nothing.
    bounds: Reals = terms.sum(axis=1) + operations * EPSILON * magnitude
    return bounds


def _allowed_links(problem: Problem, assignment: tuple[int, ...] | None) -> Reals:
    """The weight, h and b of each IR on each subcarrier; no weight where another IR is fixed."""
    h, b = link_snrs(problem)
    allowed = True if assignment is None else np.arange(problem.n_irs)[:, None] == assignment
    return np.array([np.broadcast_to(problem.weights[:, None] * allowed, h.shape), h, b])


def _check_leaf(claimed: float, number: int, bound: float) -> float:
    if not bound <= claimed + AGREEMENT * max(abs(claimed), 1.0):
        raise InputError(f"it claims {claimed:.9g}, but leaf {number} proves {bound:.9g}.")
    return float(np.nextafter(float(bound), np.inf))


def _check_infeasibility(problem: Problem, certificate: Certificate) -> None:
    if (weights := certificate.er_weights) is not None and not (
        harvests.proves_no_allocation_meets(problem, np.array(weights, np.longdouble))
    ):
        raise InputError(_NOT_INFEASIBLE)


def _proven_bounds(problem: Problem, certificate: Certificate) -> Iterator[float]:
    _check_fits(problem, certificate)
    _check_infeasibility(problem, certificate)
    links = _allowed_links(problem, certificate.assignment)
    for batch in _batches(branches(problem, certificate), problem.n_irs):
        bounds = _leaf_bounds(problem, certificate, links, batch)
        for branch, bound in zip(batch, np.where(np.isfinite(bounds), bounds, np.nan), strict=True):
            yield _check_leaf(certificate.upper_bound, branch.number, bound)


def _proven_with_beams(problem: BeamProblem, certificate: Certificate) -> Iterator[float]:
    beams.check_fits(problem, certificate)
    weights = certificate.er_weights
    if weights is not None and not beams.proves_no_beams_meet(problem, np.array(weights)):
        raise InputError(_NOT_INFEASIBLE)
    for number, bound in enumerate(beams.leaf_bounds(problem, certificate)):
        yield _check_leaf(certificate.upper_bound, number, bound)


def _proven_with_splits(problem: SplitProblem, certificate: Certificate) -> Iterator[float]:
    splits.check_fits(problem, certificate)
    _check_infeasibility(matched_problem(problem), certificate)  # with all receivers harvesting all
    for number, bound in enumerate(splits.leaf_bounds(problem, certificate)):
        yield _check_leaf(certificate.upper_bound, number, bound if np.isfinite(bound) else np.nan)


def _proven(problem: AnyProblem, certificate: Certificate) -> float:
    if isinstance(problem, BeamProblem):
        return max([certificate.upper_bound, *_proven_with_beams(problem, certificate)])
    if isinstance(problem, SplitProblem):
        return max([certificate.upper_bound, *_proven_with_splits(problem, certificate)])
    return max([certificate.upper_bound, *_proven_bounds(problem, certificate)])


def _proven_efficiency(
    problem: AnyProblem, certificate: Certificate, power_terms: tuple[float, float, float]
) -> float:
    """If B bounds the reward at a cost c, the efficiency is at most (B + c·Σp)/(watts drawn).

    That ratio is highest where nothing is sent, or the most.
    """
    if problem.power_cost:
        raise InputError("it is on the efficiency, for which a problem has no power_cost.")
    (cost, circuit_w, amplifier), claimed = power_terms, certificate.upper_bound
    sent = np.array([0, min(problem.total_power_w, problem.n_subcarriers * problem.peak_power_w)])
    drawn = sent / amplifier + circuit_w
    on_reward = replace(
        certificate,
        objective="reward",
        upper_bound=float(np.min(claimed * drawn - cost * sent)),
        power_terms=None,
    )
    reward = _proven(problem.replace(power_cost=cost), on_reward)
    proven = np.max((reward + cost * sent) / drawn + 1e-15 * (abs(reward) + cost * sent) / drawn)
    return max(claimed, _check_leaf(claimed, 0, proven))


def verify(problem: AnyProblem, certificate: Certificate) -> float:
    """Check a certificate against a slot, and return the bound that it proves.

    No allocation within the limits has a higher `certificate.objective`, among those with the
    certificate's `an_share` and `assignment` if it has any. The result is at least the claimed
    bound, and within 1e-5 of it, relatively.

    Raises:
        InputError: a `ValueError`, if the certificate does not prove all that it claims.

    Examples:
        >>> problem = Problem([[3.0]], [[0.0]], noise_power_w=1, total_power_w=1, demand_w=0)
        >>> print(round(verify(problem, solve(problem, certificate=True).certificate), 3))
        2.0
    """
    check_any_problem(problem)
    if not isinstance(certificate, Certificate):
        raise InputError(f"certificate must be a Certificate, got {checks.shown(certificate)}.")
    with checks.prefixed("The certificate fails: "), np.errstate(all="ignore"):
        if certificate.power_terms is not None:
            return _proven_efficiency(problem, certificate, certificate.power_terms)
        return _proven(problem, certificate)


def earnings(problem: AnyProblem, allocation: Allocation) -> tuple[float, float, float]:
    """An allocation's rate, reward and worst shortfall, by the checker's own formulas."""
    check_limits(problem, allocation)
    if isinstance(problem, BeamProblem):
        problem = beams.problem_along(problem, np.asarray(allocation.beams))
    if isinstance(problem, SplitProblem):
        problem = splits.problem_at(problem, np.asarray(allocation.split))
    used = np.flatnonzero(allocation.assignment >= 0)
    weights, h, b = _allowed_links(problem, None)[:, allocation.assignment[used], used]
    rate = weights @ rate_in_bits(h, b, allocation.power_w[used], allocation.an_share[used])
    missing = harvests.shortfalls(problem, problem.er_gains @ np.longdouble(allocation.power_w))
    reward = rate - problem.penalty @ missing - problem.power_cost * allocation.power_w.sum()
    return float(rate), float(reward), float(missing.max(initial=0))
