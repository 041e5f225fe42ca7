"""One slot's problem, an allocation for it, and the allocation's score."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swipt_gym.model.packed import (
    NO_IR,
    RATE,
    REWARD,
    WORST_SHORTFALL,
    Allocations,
    Slot,
    empty_scores,
    pack_terms,
    score_columns,
    unpack,
)
from swipt_gym.model.scoring import score_batch
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.checks import LARGEST, SMALLEST

LIMIT_TOLERANCE = 1e-9
MET_SHORTFALL = 1e-4


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def _gain_matrix(name: str, value: ArrayLike) -> Floats:
    gains = checks.real_array(name, value, " Pass power gains, abs(h)**2.")
    return checks.within(name, gains, 0.0, LARGEST)


def _stack_gains(ir_gains: ArrayLike, er_gains: ArrayLike) -> tuple[Floats, int]:
    irs, ers = _gain_matrix("ir_gains", ir_gains), _gain_matrix("er_gains", er_gains)
    if irs.ndim != 2 or irs.size == 0:
        raise ValueError(
            f"ir_gains must have shape (IRs, subcarriers), with at least one of each, "
            f"got shape {irs.shape}."
        )
    if ers.shape == (0,):
        ers = ers.reshape(0, irs.shape[1])
    if ers.ndim != 2 or ers.shape[1] != irs.shape[1]:
        raise ValueError(
            f"er_gains must have shape (ERs, {irs.shape[1]}) to match the subcarriers of "
            f"ir_gains, got shape {ers.shape}."
        )
    checks.sizes(len(irs) + len(ers), irs.shape[1])
    return np.concatenate([irs, ers]), len(irs)


class Problem:
    """One slot: the channels, the power limits and the demands. Immutable; inputs are copied.

    Args:
        ir_gains: linear power gains |h|² of the information receivers, (K1, N).
        er_gains: those of the energy receivers, (K2, N). K2 may be 0.
        noise_power_w: noise power on one subcarrier.
        total_power_w: the budget over all subcarriers.
        demand_w: power that an ER must harvest; one number or one per ER.
        efficiency: share of the received power that is harvested; one number or one per ER.
        weights: weight of an IR's secrecy rate; one number or one per IR.
        peak_power_w: the most power on one subcarrier.
        penalty: reward lost by an ER that harvests nothing; one number or one per ER.
    """

    # Kernels take both arrays as a batch of one: (1, K1 + K2, N) and (1, terms).
    __slots__ = ("_gains", "_n_irs", "_terms")

    def __init__(
        self,
        ir_gains: ArrayLike,
        er_gains: ArrayLike,
        *,
        noise_power_w: float,
        total_power_w: float,
        demand_w: ArrayLike,
        efficiency: ArrayLike = 0.6,
        weights: ArrayLike = 1.0,
        peak_power_w: float = math.inf,
        penalty: ArrayLike = 100.0,
        **unknown: Any,
    ) -> None:
        for name in unknown:
            checks.one_of("Problem argument", name, _ARGUMENTS)
        gains, n_irs = _stack_gains(ir_gains, er_gains)
        n_ers = len(gains) - n_irs
        terms = pack_terms(
            checks.number("noise_power_w", noise_power_w, SMALLEST, LARGEST),
            checks.number("total_power_w", total_power_w, SMALLEST, LARGEST),
            checks.number("peak_power_w", peak_power_w, SMALLEST, LARGEST, or_inf=True),
            checks.per_receiver("weights", weights, n_irs, "IR"),
            checks.per_receiver("demand_w", demand_w, n_ers, "ER"),
            checks.per_receiver("efficiency", efficiency, n_ers, "ER", high=1.0),
            checks.per_receiver("penalty", penalty, n_ers, "ER"),
        )
        self._gains, self._terms, self._n_irs = gains[None], terms[None], n_irs

    @classmethod
    def _from_packed(cls, gains: Floats, terms: Floats, n_irs: int) -> "Problem":
        """Copy arrays that are known to be valid."""
        problem = cls.__new__(cls)
        problem._gains, problem._terms = gains[None].copy(), terms[None].copy()
        problem._n_irs = n_irs
        return problem

    @property
    def _slot(self) -> Slot:
        return unpack(_read_only(self._gains[0]), _read_only(self._terms[0]))

    @property
    def n_irs(self) -> int:
        return self._n_irs

    @property
    def n_ers(self) -> int:
        return self._gains.shape[1] - self._n_irs

    @property
    def n_subcarriers(self) -> int:
        return self._gains.shape[2]

    @property
    def ir_gains(self) -> Floats:
        return _read_only(self._gains[0, : self._n_irs])

    @property
    def er_gains(self) -> Floats:
        return _read_only(self._gains[0, self._n_irs :])

    @property
    def noise_power_w(self) -> float:
        return float(self._terms[0, 0])

    @property
    def total_power_w(self) -> float:
        return float(self._terms[0, 1])

    @property
    def peak_power_w(self) -> float:
        return float(self._terms[0, 2])

    @property
    def weights(self) -> Floats:
        return self._slot.weights

    @property
    def demand_w(self) -> Floats:
        return self._slot.demand

    @property
    def efficiency(self) -> Floats:
        return self._slot.efficiency

    @property
    def penalty(self) -> Floats:
        return self._slot.penalty

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed."""
        return Problem(**{name: getattr(self, name) for name in _ARGUMENTS} | changes)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Problem)
            and np.array_equal(self._gains, other._gains)
            and np.array_equal(self._terms, other._terms)
        )

    def __hash__(self) -> int:
        return hash((self._gains.shape, float(self._gains.sum())))

    def __repr__(self) -> str:
        return f"<Problem: {self.n_irs} IRs, {self.n_ers} ERs, {self.n_subcarriers} subcarriers>"


_ARGUMENTS = (
    "ir_gains",
    "er_gains",
    "noise_power_w",
    "total_power_w",
    "demand_w",
    "efficiency",
    "weights",
    "peak_power_w",
    "penalty",
)


def checked_assignment(assignment: ArrayLike) -> Ints:
    values = checks.real_array("assignment", assignment)
    checks.within("assignment", values, NO_IR, checks.MAX_RECEIVERS)
    if np.any(values % 1):
        raise ValueError(
            f"assignment must hold IR numbers, or -1 for none, got {values[values % 1 != 0][0]:g}."
        )
    return values.astype(np.int64)


def check_assignment_fits(problem: Problem, assignment: Ints) -> None:
    if assignment.shape != (problem.n_subcarriers,):
        raise ValueError(
            f"assignment has shape {assignment.shape}, but the problem has "
            f"{problem.n_subcarriers} subcarriers."
        )
    if assignment.max() >= problem.n_irs:
        raise ValueError(
            f"assignment[{assignment.argmax()}] is {assignment.max()}, but must be an IR from 0 "
            f"to {problem.n_irs - 1}, or -1 for none."
        )


class Allocation:
    """What the base station sends. Immutable; inputs are copied.

    Args:
        assignment: the IR on each subcarrier, or −1 for none, (N,).
        power_w: the power on each subcarrier, (N,).
        an_share: the share α of that power spent on artificial noise, (N,).
    """

    __slots__ = ("_an_share", "_assignment", "_power")

    def __init__(self, assignment: ArrayLike, power_w: ArrayLike, an_share: ArrayLike) -> None:
        self._assignment = checked_assignment(assignment)
        self._power = checks.within("power_w", checks.real_array("power_w", power_w), 0, LARGEST)
        self._an_share = checks.within("an_share", checks.real_array("an_share", an_share), 0, 1)
        shapes = self._assignment.shape, self._power.shape, self._an_share.shape
        if len(set(shapes)) > 1 or self._power.ndim != 1:
            raise ValueError(
                "assignment, power_w and an_share must each have shape (subcarriers,), "
                "got {}, {} and {}.".format(*shapes)
            )

    @classmethod
    def _from_batch(cls, batch: Allocations, row: int) -> "Allocation":
        """Take a row that is known to be valid, and that nothing else will write to."""
        allocation = cls.__new__(cls)
        allocation._assignment = batch.assignment[row]
        allocation._power = batch.power[row]
        allocation._an_share = batch.an_share[row]
        return allocation

    @property
    def _batch(self) -> Allocations:
        return Allocations(self._assignment[None], self._power[None], self._an_share[None])

    @property
    def assignment(self) -> Ints:
        return _read_only(self._assignment)

    @property
    def power_w(self) -> Floats:
        return _read_only(self._power)

    @property
    def an_share(self) -> Floats:
        return _read_only(self._an_share)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Allocation) and all(map(np.array_equal, self._batch, other._batch))

    def __hash__(self) -> int:
        return hash(self._assignment.tobytes())

    def __repr__(self) -> str:
        used, size = np.count_nonzero(self._power), len(self._power)
        return f"<Allocation: {self._power.sum():.4g} W on {used} of {size} subcarriers>"


@dataclass(frozen=True, eq=False)
class Score:
    """What an allocation earns.

    Attributes:
        rate: the weighted sum of the secrecy rates, in bit/s/Hz.
        ir_rates: each IR's unweighted secrecy rate, (K1,).
        reward: rate − Σ penalty·shortfall.
        harvested_w: each ER's harvested power, (K2,).
        shortfall: the share of each ER's demand that is missing, (K2,).
        demands_met: whether no shortfall exceeds 1e-4.
    """

    rate: float
    ir_rates: Floats
    reward: float
    harvested_w: Floats
    shortfall: Floats
    demands_met: bool


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, got {checks.shown(problem)}.")


def check_limits(problem: Problem, allocation: Allocation) -> None:
    """Refuse an allocation that does not fit the problem or breaks one of its limits."""
    if not isinstance(allocation, Allocation):
        raise ValueError(f"allocation must be an Allocation, got {checks.shown(allocation)}.")
    check_assignment_fits(problem, allocation._assignment)
    power = allocation._power
    if power.max() > problem.peak_power_w * (1 + LIMIT_TOLERANCE):
        raise ValueError(
            f"power_w[{power.argmax()}] is {power.max():.12g} W, above the limit "
            f"peak_power_w = {problem.peak_power_w:.12g} W."
        )
    if power.sum() > problem.total_power_w * (1 + LIMIT_TOLERANCE):
        raise ValueError(
            f"power_w sums to {power.sum():.12g} W, above the budget "
            f"total_power_w = {problem.total_power_w:.12g} W."
        )


def score(problem: Problem, allocation: Allocation) -> Score:
    """Score an allocation. One that breaks a limit by more than 1e-9, relative, is refused."""
    check_problem(problem)
    check_limits(problem, allocation)
    scores = empty_scores(1, problem.n_irs, problem.n_ers)
    score_batch(problem._gains, problem._terms, *allocation._batch, scores)
    row = scores[0]
    ir_rates, harvested, shortfall = score_columns(problem.n_irs, problem.n_ers)
    return Score(
        rate=float(row[RATE]),
        ir_rates=row[ir_rates],
        reward=float(row[REWARD]),
        harvested_w=row[harvested],
        shortfall=row[shortfall],
        demands_met=bool(row[WORST_SHORTFALL] <= MET_SHORTFALL),
    )
