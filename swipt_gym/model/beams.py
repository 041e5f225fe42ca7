"""One slot's problem when the base station has several antennas.

A subcarrier sends its data and keyed noise along a data beam d, and keyed power alone along an
energy beam e. Together they have norm 1. A receiver with the channel c gets

    as the subcarrier's IR, which cancels both keyed parts:   the gain |Σ c·d|²
    as an ER:                                                 the gain |Σ c·d|² + |Σ c·e|²

Any listener, with any number of antennas, hears the data under its noise at an SINR of at most
(1 − α)/α. So once the beams are fixed, what is left is a `Problem` with unknown eavesdroppers.
"""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.model.harvesting.harvester import LINEAR_EFFICIENCY
from swipt_gym.model.packed import UNKNOWN, Slots, at_power_cost, named_terms
from swipt_gym.model.problem import (
    OpenProblem,
    Problem,
    check_problem,
    problem_at,
    problems_of,
    slots_of,
)
from swipt_gym.model.splitting import SplitProblem, split_problems_of
from swipt_gym.support import checks
from swipt_gym.support.arrays import Complexes, Floats, Ints, read_only
from swipt_gym.support.checks import InputError
from swipt_gym.support.compiled import kernel

DATA, ENERGY = range(2)  # a subcarrier's two beams
_NORM_TOLERANCE = 1e-5  # on a squared norm, so that beams that were normalised in float32 pass


def squared(values: Complexes) -> Floats:
    return np.square(values.real) + np.square(values.imag)


def matched_gains(channels: Complexes) -> Floats:
    """From (..., M, N) to (..., N): the gain along a beam that is matched to the receiver."""
    gains: Floats = squared(channels).sum(axis=-2)
    return gains


@kernel
def normalise(beams: Complexes) -> None:
    """In place, (·, 2, M). Beams that are all 0 then send data on all antennas alike."""
    n_antennas = beams.shape[2]
    for n in range(len(beams)):
        square = 0.0
        for beam in range(2):
            for m in range(n_antennas):
                square += beams[n, beam, m].real ** 2 + beams[n, beam, m].imag ** 2
        is_sent, factor = square > 1e-300, 1.0 / math.sqrt(square)
        for beam in range(2):
            even = (beam == DATA) / math.sqrt(n_antennas)
            for m in range(n_antennas):
                beams[n, beam, m] = factor * beams[n, beam, m] if is_sent else even


def normalised(beams: Complexes) -> Complexes:
    """A copy of beams of shape (..., 2, M), with norm 1."""
    result = np.array(beams, complex, order="C")
    normalise(result.reshape(-1, *result.shape[-2:]))
    return result


def checked_beams(beams: ArrayLike) -> Complexes:
    """As a new array of shape (N, 2, M). A subcarrier's may also be all zero."""
    array = checks.complex_array("beams", beams)
    if array.ndim == 2:
        array = np.stack([array, np.zeros_like(array)], axis=1)
    if array.ndim != 3 or array.shape[1] != 2 or not array.size:
        raise InputError(
            "beams must have shape (subcarriers, 2, antennas), or (subcarriers, antennas) for data "
            f"beams alone, got shape {np.shape(beams)}."
        )
    squares = squared(array).sum(axis=(1, 2))
    if np.any(is_off := (np.abs(squares - 1.0) > _NORM_TOLERANCE) & (squares > 0.0)):
        raise InputError(
            f"beams[{is_off.argmax()}] has norm {math.sqrt(squares[is_off.argmax()]):.6g}, but a "
            "subcarrier's two beams must together have norm 1. Its power goes in power_w."
        )
    needs_scaling = (np.abs(squares - 1.0) > 1e-13) & (squares > 0.0)
    array[needs_scaling] /= np.sqrt(squares[needs_scaling])[:, None, None]
    return array


@kernel
def gains_along(channels: Complexes, beams: Complexes, n_irs: int) -> Floats:
    """From channels (B, K1 + K2, M, N) and beams (B, N, 2, M) to gains (B, K1 + K2, N)."""
    batch, n_receivers, n_antennas, size = channels.shape
    gains = np.zeros((batch, n_receivers, size))
    for row in range(batch):
        for k in range(n_receivers):
            for n in range(size):
                for beam in range(1 if k < n_irs else 2):
                    arriving = 0.0j
                    for m in range(n_antennas):
                        arriving += channels[row, k, m, n] * beams[row, n, beam, m]
                    gains[row, k, n] += arriving.real**2 + arriving.imag**2
    return gains


def _stack_channels(ir_channels: ArrayLike, er_channels: ArrayLike) -> tuple[Complexes, int]:
    irs = checks.complex_array("ir_channels", ir_channels)
    ers = checks.complex_array("er_channels", er_channels)
    if irs.ndim != 3 or irs.size == 0:
        raise InputError(
            "ir_channels must have shape (IRs, antennas, subcarriers), with at least one of each, "
            f"got shape {irs.shape}."
        )
    ers = ers.reshape(0, *irs.shape[1:]) if ers.shape == (0,) else ers
    if ers.shape[1:] != irs.shape[1:]:
        raise InputError(
            f"er_channels must have shape (ERs, {irs.shape[1]}, {irs.shape[2]}) to match the "
            f"antennas and subcarriers of ir_channels, got shape {ers.shape}."
        )
    checks.integer("The number of antennas", irs.shape[1], 1, checks.MAX_ANTENNAS)
    return np.concatenate([irs, ers]), len(irs)


class BeamProblem(OpenProblem):
    """One slot with M antennas at the base station. Immutable; inputs are copied.

    A receiver gets `(channel[k, :, n] * beam).sum()`, with no conjugate. The data is kept secret
    from any listener, so there is no `eavesdroppers`. The other arguments are those of `Problem`.

    Args:
        ir_channels: complex channels of the information receivers, (K1, M, N), with M up to 64.
        er_channels: those of the energy receivers, (K2, M, N). K2 may be 0.

    Examples:
        >>> ir, er = [[[1.0], [1j]]], [[[1.0], [0.0]]]  # two antennas and one subcarrier
        >>> problem = BeamProblem(ir, er, noise_power_w=0.1, total_power_w=1, demand_w=0)
        >>> matched = np.array([[1, -1j]]) / np.sqrt(2)
        >>> problem.along(matched).ir_gains.round(6).tolist()
        [[2.0]]
    """

    __slots__ = ("_channels",)
    _own_arguments = ("ir_channels", "er_channels")

    @checks.known_keywords("BeamProblem argument")
    def __init__(
        self,
        ir_channels: ArrayLike,
        er_channels: ArrayLike,
        *,
        noise_power_w: float,
        total_power_w: float,
        demand_w: ArrayLike,
        efficiency: ArrayLike = LINEAR_EFFICIENCY,
        weights: ArrayLike = 1.0,
        peak_power_w: float = math.inf,
        penalty: ArrayLike = 100.0,
        harvester: Any = None,
        power_cost: float = 0.0,
    ) -> None:
        self._channels, n_irs = _stack_channels(ir_channels, er_channels)
        gains = matched_gains(self._channels)
        self._matched = Problem(
            gains[:n_irs],
            gains[n_irs:],
            noise_power_w=noise_power_w,
            total_power_w=total_power_w,
            demand_w=demand_w,
            efficiency=efficiency,
            weights=weights,
            peak_power_w=peak_power_w,
            penalty=penalty,
            eavesdroppers="unknown",
            harvester=harvester,
            power_cost=power_cost,
        )

    @property
    def n_antennas(self) -> int:
        return self._channels.shape[1]

    @property
    def ir_channels(self) -> Complexes:
        return read_only(self._channels[: self.n_irs])

    @property
    def er_channels(self) -> Complexes:
        return read_only(self._channels[self.n_irs :])

    def along(self, beams: ArrayLike) -> Problem:
        """The `Problem` that is left once the beams are fixed.

        Args:
            beams: each subcarrier's data beam and energy beam, (N, 2, M), which together have norm
                1; or data beams alone, (N, M).
        """
        checked = checked_beams(beams)
        if checked.shape != (shape := (self.n_subcarriers, 2, self.n_antennas)):
            raise InputError(
                f"beams must have shape {shape} for this problem, got shape {np.shape(beams)}."
            )
        return problem_at(slots_along(self, checked), 0)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BeamProblem) or self._matched != other._matched:
            return False
        return np.array_equal(self._channels, other._channels)

    def __hash__(self) -> int:
        return hash(self._matched)

    def __repr__(self) -> str:
        return (
            f"<BeamProblem: {self.n_irs} IRs, {self.n_ers} ERs, {self.n_antennas} antennas, "
            f"{self.n_subcarriers} subcarriers>"
        )


AnyProblem = Problem | BeamProblem | SplitProblem


def check_any_problem(problem: Any) -> None:
    if not isinstance(problem, OpenProblem):
        check_problem(problem)


def with_power_cost(problem: AnyProblem, power_cost: float) -> AnyProblem:
    """As `replace`, but far quicker, for a cost that is known to be valid."""
    gains, terms = slots_of(matched_problem(problem))
    priced = problem_at(Slots(gains, at_power_cost(terms, power_cost)), 0)
    if isinstance(problem, Problem):
        return priced
    changed = copy.copy(problem)
    changed._matched = priced
    return changed


def arguments_of(problem: AnyProblem) -> dict[str, Any]:
    """Those of its constructor."""
    return problem._arguments()


def matched_problem(problem: AnyProblem) -> Problem:
    """With the same terms, and the most gain that each receiver could get."""
    return problem._matched if isinstance(problem, OpenProblem) else problem


def channels_of(problem: BeamProblem) -> Complexes:
    """(K1 + K2, M, N), IRs first. It is the problem's own array, which must not change."""
    return problem._channels


def slots_along(problem: BeamProblem, beams: Complexes) -> Slots:
    """For beams that are known to be valid, as a batch of one."""
    gains = gains_along(problem._channels[None], beams[None], problem.n_irs)
    return Slots(gains, slots_of(problem._matched).terms)


def with_unknown_eavesdroppers(terms: Floats) -> Floats:
    return named_terms(terms)._replace(eavesdroppers=UNKNOWN).packed()


def beam_problems_of(matched: Slots, channels: Complexes) -> list[BeamProblem]:
    """Copies of slots that are known to be valid, from their matched gains and their channels."""
    matched = Slots(matched.gains, with_unknown_eavesdroppers(matched.terms))
    problems = [BeamProblem.__new__(BeamProblem) for _ in channels]
    for row, problem in enumerate(problems):
        problem._channels, problem._matched = channels[row].copy(), problem_at(matched, row)
    return problems


def any_problems_of(slots: Slots, channels: Complexes | None, splits: bool) -> list[Any]:
    """`BeamProblem`s if there are channels, `SplitProblem`s if it `splits`, or else `Problem`s."""
    if splits:
        return split_problems_of(slots)
    return problems_of(slots) if channels is None else beam_problems_of(slots, channels)


def matched_beams(problem: BeamProblem, irs: Ints) -> Complexes:
    """Maximum-ratio transmission: each subcarrier's data beam is matched to its IR in `irs`."""
    beams = np.zeros((problem.n_subcarriers, 2, problem.n_antennas), complex)
    beams[:, DATA] = problem._channels[irs, :, np.arange(len(irs))].conj()
    beams /= np.maximum(np.abs(beams).max(axis=(1, 2), keepdims=True), 1e-300)
    return normalised(beams)


def strongest_irs(problem: BeamProblem) -> Ints:
    """On each subcarrier, the IR with the highest weight × gain."""
    strongest: Ints = (problem.weights[:, None] * problem._matched.ir_gains).argmax(axis=0)
    return strongest
