"""One slot's problem."""

import inspect
import math
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.harvesting.harvester import (
    LINEAR_EFFICIENCY,
    Harvesters,
    checked_harvesters,
    harvesters_of,
    packed_curves,
)
from swipt_gym.model.packed import EAVESDROPPERS, SEPARATE, Slots, Terms, named_terms
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, read_only
from swipt_gym.support.checks import LARGEST, SMALLEST, InputError


def checked_gains(name: str, value: ArrayLike) -> Floats:
    gains = checks.real_array(name, value, " Pass power gains, abs(h)**2.")
    return checks.within(name, gains, 0.0, LARGEST)


def _stack_gains(ir_gains: ArrayLike, er_gains: ArrayLike) -> tuple[Floats, int]:
    irs, ers = checked_gains("ir_gains", ir_gains), checked_gains("er_gains", er_gains)
    if irs.ndim != 2 or irs.size == 0:
        raise InputError(
            f"ir_gains must have shape (IRs, subcarriers), with at least one of each, "
            f"got shape {irs.shape}."
        )
    if ers.shape == (0,):
        ers = ers.reshape(0, irs.shape[1])
    if ers.ndim != 2 or ers.shape[1] != irs.shape[1]:
        raise InputError(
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
        efficiency: fraction of the received power that is harvested; one number or one per ER.
        weights: weight of an IR's secrecy rate; one number or one per IR.
        peak_power_w: the most power on one subcarrier.
        penalty: reward lost by an ER that harvests nothing; one number or one per ER.
        eavesdroppers: who listens to an IR's data. "strongest" is the best of all other receivers,
            "irs" the best of the other IRs, "colluding" all others together, and "unknown" anyone,
            however near.
        harvester: a `Harvester` for all ERs, or one each, in place of `efficiency`.
        power_cost: reward lost for each watt that is sent. `objective="rate"` ignores it.
        antenna_noise_share: set by `SplitProblem.at`. If it is not None, IR k and ER k are the
            decoder and the harvester of one receiver, which does not listen to itself. This is then
            the fraction of its noise that is added before it splits.

    Examples:
        >>> irs, ers = [[3e-10, 1e-10]], [[2e-4, 1e-4]]  # one of each, on two subcarriers
        >>> problem = Problem(irs, ers, noise_power_w=5e-12, total_power_w=0.3, demand_w=20e-6)
        >>> solve(problem).status, solve(problem.replace(demand_w=1e-3)).status
        ('optimal', 'infeasible')
    """

    __slots__ = ("_named", "_slots")  # the terms by name, once asked for; and a batch of one
    _named: Terms

    @checks.known_keywords("Problem argument")
    def __init__(
        self,
        ir_gains: ArrayLike,
        er_gains: ArrayLike,
        *,
        noise_power_w: float,
        total_power_w: float,
        demand_w: ArrayLike,
        efficiency: ArrayLike = LINEAR_EFFICIENCY,
        weights: ArrayLike = 1.0,
        peak_power_w: float = math.inf,
        penalty: ArrayLike = 100.0,
        eavesdroppers: str = "strongest",
        harvester: Any = None,
        power_cost: float = 0.0,
        antenna_noise_share: float | None = None,
    ) -> None:
        gains, n_irs = _stack_gains(ir_gains, er_gains)
        n_ers = len(gains) - n_irs
        terms = Terms(
            noise=checks.number("noise_power_w", noise_power_w, SMALLEST, LARGEST),
            budget=checks.number("total_power_w", total_power_w, SMALLEST, LARGEST),
            peak=checks.number("peak_power_w", peak_power_w, SMALLEST, LARGEST, or_inf=True),
            eavesdroppers=EAVESDROPPERS.index(
                checks.one_of("eavesdroppers", eavesdroppers, EAVESDROPPERS)
            ),
            weights=checks.per_receiver("weights", weights, n_irs, "IR"),
            demand=checks.per_receiver("demand_w", demand_w, n_ers, "ER"),
            efficiency=checks.per_receiver("efficiency", efficiency, n_ers, "ER", high=1.0),
            penalty=checks.per_receiver("penalty", penalty, n_ers, "ER"),
            power_cost=checks.number("power_cost", power_cost, 0, LARGEST),
        )
        if antenna_noise_share is not None:
            if n_ers < n_irs or n_ers % n_irs:
                raise InputError(
                    f"Splitting receivers need an ER for each IR, got {n_ers} for {n_irs}."
                )
            terms = terms._replace(
                antenna_share=checks.number("antenna_noise_share", antenna_noise_share, 0, 1)
            )
        if harvester is not None:
            harvesters = checked_harvesters(harvester, n_ers, terms.efficiency)
            terms = terms._replace(curves=packed_curves(harvesters, n_ers))
        self._slots = Slots(gains[None], terms.packed()[None])

    @property
    def _terms(self) -> Terms:
        if not hasattr(self, "_named"):
            self._named = named_terms(read_only(self._slots.terms[0]))
        return self._named

    @property
    def n_irs(self) -> int:
        return len(self._terms.weights)

    @property
    def n_ers(self) -> int:
        return len(self._terms.demand)

    @property
    def n_subcarriers(self) -> int:
        return self._slots.gains.shape[2]

    @property
    def ir_gains(self) -> Floats:
        return read_only(self._slots.gains[0, : self.n_irs])

    @property
    def er_gains(self) -> Floats:
        return read_only(self._slots.gains[0, self.n_irs :])

    @property
    def noise_power_w(self) -> float:
        return float(self._terms.noise)

    @property
    def total_power_w(self) -> float:
        return float(self._terms.budget)

    @property
    def peak_power_w(self) -> float:
        return float(self._terms.peak)

    @property
    def weights(self) -> Floats:
        return self._terms.weights

    @property
    def demand_w(self) -> Floats:
        return self._terms.demand

    @property
    def efficiency(self) -> Floats:
        return self._terms.efficiency

    @property
    def penalty(self) -> Floats:
        return self._terms.penalty

    @property
    def eavesdroppers(self) -> str:
        return EAVESDROPPERS[int(self._terms.eavesdroppers)]

    @property
    def harvester(self) -> Harvesters:
        """None, the one that all ERs have, or a tuple with each ER's."""
        return harvesters_of(self._terms.curves, self.n_ers)

    @property
    def power_cost(self) -> float:
        return float(self._terms.power_cost)

    @property
    def antenna_noise_share(self) -> float | None:
        return None if self._terms.antenna_share == SEPARATE else float(self._terms.antenna_share)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed."""
        return Problem(**self._arguments() | changes)

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARGUMENTS}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem) or first_difference(self, other):
            return False
        return np.array_equal(self._slots.gains, other._slots.gains)

    def __hash__(self) -> int:
        return hash((self._slots.gains.shape, float(self._slots.gains.sum())))

    def __repr__(self) -> str:
        return f"<Problem: {self.n_irs} IRs, {self.n_ers} ERs, {self.n_subcarriers} subcarriers>"


_ARGUMENTS = tuple(inspect.signature(Problem).parameters)


def _of_matched(name: str) -> Any:
    return property(lambda self: getattr(self._matched, name), doc="As in `Problem`.")


class OpenProblem:
    """A slot whose gains follow from a further choice, such as beams or splits."""

    # It holds the terms. Its gains are the most that any choice gives each receiver.
    __slots__ = ("_matched",)
    _matched: Problem
    _own_arguments: ClassVar[tuple[str, ...]]

    n_irs: int = _of_matched("n_irs")
    n_ers: int = _of_matched("n_ers")
    n_subcarriers: int = _of_matched("n_subcarriers")
    noise_power_w: float = _of_matched("noise_power_w")
    total_power_w: float = _of_matched("total_power_w")
    peak_power_w: float = _of_matched("peak_power_w")
    weights: Floats = _of_matched("weights")
    demand_w: Floats = _of_matched("demand_w")
    efficiency: Floats = _of_matched("efficiency")
    penalty: Floats = _of_matched("penalty")
    harvester: Harvesters = _of_matched("harvester")
    power_cost: float = _of_matched("power_cost")

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        return type(self)(**self._arguments() | changes)

    def _arguments(self) -> dict[str, Any]:
        shared = (name for name in _ARGUMENTS if hasattr(OpenProblem, name))
        return {name: getattr(self, name) for name in (*self._own_arguments, *shared)}


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        cure = " Fix its beams first, with problem.along(beams)." * hasattr(problem, "along")
        cure += " Fix its splits first, with problem.at(split)." * hasattr(
            problem, "antenna_noise_w"
        )
        raise InputError(f"problem must be a Problem, got {checks.shown(problem)}.{cure}")


def slots_of(*problems: Problem) -> Slots:
    """Problems of one size as a batch. One problem lends its own arrays, which must not change."""
    return problems[0]._slots if len(problems) == 1 else Slots.joined(p._slots for p in problems)


def problem_at(slots: Slots, row: int) -> Problem:
    """A copy of a slot that is known to be valid."""
    problem = Problem.__new__(Problem)
    problem._slots = Slots(slots.gains[row][None].copy(), slots.terms[row][None].copy())
    return problem


def problems_of(slots: Slots) -> list[Problem]:
    return [problem_at(slots, row) for row in range(len(slots.gains))]


def first_difference(one: Problem, other: Problem) -> str | None:
    """The name of a size or an argument, but for the gains, in which two problems differ."""
    names = ("n_irs", "n_ers", "n_subcarriers", *_ARGUMENTS[2:])
    return next((n for n in names if not np.array_equal(getattr(one, n), getattr(other, n))), None)
