"""What the base station sends in one slot, and its score."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.beams import AnyProblem, BeamProblem, check_any_problem, checked_beams
from swipt_gym.model.packed import NO_IR, RATE, REWARD, WORST_SHORTFALL, Allocations, score_parts
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.model.scoring import match_codes_batch, scores_of
from swipt_gym.model.splitting import SplitProblem, checked_split
from swipt_gym.support import checks
from swipt_gym.support.arrays import Complexes, Floats, Ints, read_only
from swipt_gym.support.checks import LARGEST, InputError

LIMIT_TOLERANCE = 1e-9
MET_SHORTFALL = 1e-4


def checked_assignment(assignment: ArrayLike) -> Ints:
    values = checks.real_array("assignment", assignment)
    checks.within("assignment", values, NO_IR, checks.MAX_RECEIVERS)
    if np.any(values % 1):
        raise InputError(
            f"assignment must hold IR numbers, or -1 for none, got {values[values % 1 != 0][0]:g}."
        )
    return values.astype(np.int64)


def check_assignment_fits(problem: AnyProblem, assignment: Ints) -> None:
    if assignment.shape != (problem.n_subcarriers,):
        raise InputError(
            f"assignment has shape {assignment.shape}, but the problem has "
            f"{problem.n_subcarriers} subcarriers."
        )
    if assignment.max() >= problem.n_irs:
        raise InputError(
            f"assignment[{assignment.argmax()}] is {assignment.max()}, but must be an IR from 0 "
            f"to {problem.n_irs - 1}, or -1 for none."
        )


def _beams_for(power: Floats, beams: ArrayLike) -> Complexes:
    checked = checked_beams(beams)
    if len(checked) != len(power):
        raise InputError(f"beams has {len(checked)} subcarriers, but power_w has {len(power)}.")
    if np.any(is_lost := (power > 0) & ~checked.any(axis=(1, 2))):
        raise InputError(f"beams[{is_lost.argmax()}] is all zero, but that subcarrier has power.")
    return checked


class Allocation:
    """What the base station sends. Immutable; inputs are copied.

    Args:
        assignment: the IR on each subcarrier, or −1 for none, (N,).
        power_w: the power on each subcarrier, (N,).
        an_share: the share α of that power spent on artificial noise, (N,).
        code_rate: each subcarrier's code rate in bit/s/Hz, (N,), if it is fixed beforehand. The IR
            then gets code_rate − log2(1/α) if it can decode, and else nothing. Without it, the
            code is matched to the channels.
        beams: for a `BeamProblem`, each subcarrier's data beam and energy beam, (N, 2, M) and
            complex; or data beams alone, (N, M). A subcarrier's beams together have norm 1, and its
            power scales both.
        split: for a `SplitProblem`, the fraction of its power that each receiver harvests, (K,).

    Examples:
        >>> both = Allocation(assignment=[0, -1], power_w=[0.2, 0.1], an_share=[0.5, 1.0])
        >>> both.assignment.tolist()  # the second subcarrier only carries power
        [0, -1]
    """

    __slots__ = ("_an_share", "_assignment", "_beams", "_code_rate", "_power", "_split")

    def __init__(
        self,
        assignment: ArrayLike,
        power_w: ArrayLike,
        an_share: ArrayLike,
        code_rate: ArrayLike | None = None,
        beams: ArrayLike | None = None,
        split: ArrayLike | None = None,
    ) -> None:
        self._assignment = checked_assignment(assignment)
        self._power = checks.within("power_w", checks.real_array("power_w", power_w), 0, LARGEST)
        self._an_share = checks.within("an_share", checks.real_array("an_share", an_share), 0, 1)
        shapes = self._assignment.shape, self._power.shape, self._an_share.shape
        if len(set(shapes)) > 1 or self._power.ndim != 1:
            raise InputError(
                "assignment, power_w and an_share must each have shape (subcarriers,), "
                "got {}, {} and {}.".format(*shapes)
            )
        self._code_rate = None
        if code_rate is not None:
            self._code_rate = checks.within(
                "code_rate", checks.real_array("code_rate", code_rate), 0, LARGEST
            )
            if self._code_rate.shape != self._power.shape:
                raise InputError(
                    f"code_rate must have shape {self._power.shape}, got {self._code_rate.shape}."
                )
        self._beams = None if beams is None else _beams_for(self._power, beams)
        self._split = None if split is None else checked_split(split)

    @property
    def assignment(self) -> Ints:
        return read_only(self._assignment)

    @property
    def power_w(self) -> Floats:
        return read_only(self._power)

    @property
    def an_share(self) -> Floats:
        return read_only(self._an_share)

    @property
    def code_rate(self) -> Floats | None:
        return None if self._code_rate is None else read_only(self._code_rate)

    @property
    def beams(self) -> Complexes | None:
        return None if self._beams is None else read_only(self._beams)

    @property
    def split(self) -> Floats | None:
        return None if self._split is None else read_only(self._split)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Allocation) and all(
            map(np.array_equal, batch_of(self), batch_of(other))
        )

    def __hash__(self) -> int:
        return hash(self._assignment.tobytes())

    def __repr__(self) -> str:
        used, size = np.count_nonzero(self._power), len(self._power)
        return f"<Allocation: {self._power.sum():.4g} W on {used} of {size} subcarriers>"


def allocation_at(batch: Allocations, row: int) -> Allocation:
    """Take a row that is known to be valid, and that nothing else will write to."""
    allocation = Allocation.__new__(Allocation)
    allocation._assignment = batch.assignment[row]
    allocation._power = batch.power[row]
    allocation._an_share = batch.an_share[row]
    allocation._code_rate = None if batch.code_rate is None else batch.code_rate[row]
    allocation._beams = None if batch.beams is None else batch.beams[row]
    allocation._split = None if batch.split is None else batch.split[row]
    return allocation


def batch_of(allocation: Allocation) -> Allocations:
    sent = allocation._assignment[None], allocation._power[None], allocation._an_share[None]
    optional = allocation._code_rate, allocation._beams, allocation._split
    return Allocations(*sent, *(None if part is None else part[None] for part in optional))


def with_beams(allocation: Allocation, beams: Complexes) -> Allocation:
    """For beams that are known to be valid."""
    return allocation_at(batch_of(allocation)._replace(beams=beams[None]), 0)


def with_split(allocation: Allocation, split: Floats) -> Allocation:
    """For splits that are known to be valid."""
    return allocation_at(batch_of(allocation)._replace(split=split[None]), 0)


def as_played(problem: AnyProblem, allocation: Allocation) -> Problem:
    """What is left of a problem once the allocation has fixed any beams or splits."""
    if isinstance(problem, BeamProblem):
        return problem.along(batch_of(allocation).beams[0])
    return (
        problem.at(batch_of(allocation).split[0]) if isinstance(problem, SplitProblem) else problem
    )


def with_matched_code(problem: Problem, allocation: Allocation) -> Allocation:
    """The allocation with the code rates that suit these channels, unless it has its own."""
    if allocation._code_rate is not None:
        return allocation
    coded = batch_of(allocation)._replace(code_rate=np.empty((1, problem.n_subcarriers)))
    match_codes_batch(*slots_of(problem), coded.coded)
    return allocation_at(coded, 0)


@dataclass(frozen=True, eq=False)
class Score:
    """What an allocation earns.

    Attributes:
        rate: the weighted sum of the secrecy rates, in bit/s/Hz.
        ir_rates: each IR's unweighted secrecy rate, (K1,).
        reward: rate − Σ penalty·shortfall − power_cost·Σ power.
        harvested_w: each ER's harvested power, (K2,).
        shortfall: the fraction of each ER's demand that is missing, (K2,).
        demands_met: whether no shortfall exceeds 1e-4.
    """

    rate: float
    ir_rates: Floats
    reward: float
    harvested_w: Floats
    shortfall: Floats
    demands_met: bool


def _check_beams_fit(problem: BeamProblem, beams: Complexes | None) -> None:
    if beams is None:
        raise InputError("A BeamProblem needs an allocation with beams=.")
    if beams.shape[2] != problem.n_antennas:
        raise InputError(
            f"The beams are for {beams.shape[2]} antennas, but the problem has "
            f"{problem.n_antennas}."
        )


def check_limits(problem: AnyProblem, allocation: Allocation) -> None:
    """Refuse an allocation that does not fit the problem or breaks one of its limits."""
    if not isinstance(allocation, Allocation):
        raise InputError(f"allocation must be an Allocation, got {checks.shown(allocation)}.")
    check_assignment_fits(problem, allocation._assignment)
    if isinstance(problem, BeamProblem):
        _check_beams_fit(problem, allocation._beams)
    if isinstance(problem, SplitProblem):
        if allocation._split is None:
            raise InputError("A SplitProblem needs an allocation with split=.")
        checked_split(allocation._split, problem.n_receivers)
    power = allocation._power
    if power.max() > problem.peak_power_w * (1 + LIMIT_TOLERANCE):
        raise InputError(
            f"power_w[{power.argmax()}] is {power.max():.12g} W, above the limit "
            f"peak_power_w = {problem.peak_power_w:.12g} W."
        )
    if power.sum() > problem.total_power_w * (1 + LIMIT_TOLERANCE):
        raise InputError(
            f"power_w sums to {power.sum():.12g} W, above the budget "
            f"total_power_w = {problem.total_power_w:.12g} W."
        )


def score(problem: AnyProblem, allocation: Allocation) -> Score:
    """Score an allocation. One that breaks a limit by more than 1e-9, relative, is refused.

    Examples:
        >>> problem = Problem([[3.0]], [[0.0]], noise_power_w=1, total_power_w=1, demand_w=0)
        >>> print(round(score(problem, Allocation([0], [1.0], [0.0])).rate, 6))  # log2(1 + 3)
        2.0
    """
    check_any_problem(problem)
    check_limits(problem, allocation)
    row = scores_of(slots_of(as_played(problem, allocation)), batch_of(allocation))[0]
    ir_rates, harvested, shortfall = score_parts(row, problem.n_irs, problem.n_ers)
    return Score(
        rate=float(row[RATE]),
        ir_rates=ir_rates,
        reward=float(row[REWARD]),
        harvested_w=harvested,
        shortfall=shortfall,
        demands_met=bool(row[WORST_SHORTFALL] <= MET_SHORTFALL),
    )
