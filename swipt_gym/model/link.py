"""The transmitter and the receivers at signal level: a check of the formulas by measurement."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from swipt_gym.model.allocation import Allocation, check_limits
from swipt_gym.model.beams import (
    DATA,
    ENERGY,
    AnyProblem,
    BeamProblem,
    channels_of,
    matched_problem,
)
from swipt_gym.model.formulas import secret_part
from swipt_gym.model.harvesting.harvester import each_harvester
from swipt_gym.model.problem import Problem, check_problem, slots_of
from swipt_gym.model.splitting import SplitProblem
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError

Samples = NDArray[np.complex128]
_CHANNEL, _ARTIFICIAL_NOISE = range(2)


@dataclass(frozen=True, eq=False)
class LinkMeasurement:
    """What `simulate_link` measured from its samples.

    Attributes:
        sinr: each receiver's SINR on each subcarrier's data, (K1 + K2, N), IRs first. With
            splitting receivers it is (K, N).
        ir_rates: each IR's secrecy rate against the problem's eavesdroppers. With code rates, it
            is the secret part of those that the IR's SINR can carry.
        rate: their weighted sum.
        harvested_w: each ER's harvested power.
        eavesdropper_sinr: the eavesdroppers' SINR on each subcarrier whose code is matched, (N,).
    """

    sinr: Floats
    ir_rates: Floats
    rate: float
    harvested_w: Floats
    eavesdropper_sinr: Floats | None = None


def _gaussian(random: np.random.Generator, count: int) -> Samples:
    return random.standard_normal(2 * count).view(np.complex128) * np.sqrt(0.5)


def _keyed_sequences(key: int, streams: int, count: int) -> Samples:
    random = np.random.default_rng([_ARTIFICIAL_NOISE, key])
    return _gaussian(random, streams * count).reshape(streams, count)


def _channels_and_beams(
    problem: AnyProblem, allocation: Allocation, random: np.random.Generator
) -> tuple[Samples, Samples]:
    """(K1 + K2, M, N) and (N, 2, M). A `Problem` has one antenna, and gets random phases."""
    if isinstance(problem, BeamProblem):
        return channels_of(problem), np.asarray(allocation.beams)
    gains = (problem.gains if isinstance(problem, SplitProblem) else slots_of(problem).gains[0])[
        :, None
    ]
    channels = np.sqrt(gains) * np.exp(2j * np.pi * random.random(gains.shape))
    return channels, np.tile([[1.0], [0.0]], (problem.n_subcarriers, 1, 1))


def _measure_sinr(received: Samples, data: Samples, *known: Samples) -> float:
    """Fit the data and the known sequences by least squares; what is left is interference."""
    basis = np.array([data, *known])
    gains = np.linalg.solve(basis.conj() @ basis.T, basis.conj() @ received)
    left = received - gains @ basis
    return float(abs(gains[0]) ** 2 / np.mean(left.real**2 + left.imag**2))


def _overheard(
    problem: Problem, others: Floats, data: Samples, pooled: Samples, sent: Samples
) -> float:
    """The eavesdroppers' SINR. `others` are those of the other receivers, IRs first."""
    if problem.eavesdroppers == "unknown":  # the nearest listener hears what is sent, with no noise
        combiner = np.linalg.lstsq(sent.T, data, rcond=1e-9)[0]  # of least mean squared error
        with np.errstate(divide="ignore"):
            return _measure_sinr(combiner @ sent, data)
    if problem.eavesdroppers == "colluding":
        return _measure_sinr(pooled, data) if pooled.any() else 0.0
    return float(
        others[: problem.n_irs - 1 if problem.eavesdroppers == "irs" else None].max(initial=0)
    )


@checks.known_keywords("option")
def simulate_link(
    problem: AnyProblem,
    allocation: Allocation,
    *,
    symbols: int = 50_000,
    seed: int = 0,
    wrong_key: bool = False,
) -> LinkMeasurement:
    """Send Gaussian symbols under artificial noise, and measure what each receiver gets.

    A subcarrier carries √((1−α)p)·s + √(αp)·z, where z comes from a key that only its IR is
    given. That IR cancels z; every other receiver listens without it. A subcarrier with no IR
    carries only z.

    With beams, that signal goes along the data beam, and a second keyed sequence along the energy
    beam. The eavesdropper has an antenna at each of the base station's, and no noise.

    A splitting receiver divides what its antenna gets, with that antenna's noise, and the decoder
    adds noise of its own. On a subcarrier of another receiver it listens in without splitting.

    Args:
        problem: the slot.
        allocation: what to send.
        symbols: samples per subcarrier. Errors fall as 1/√symbols.
        seed: for the symbols, the keys, the channels' phases and the receivers' noise.
        wrong_key: give each IR another key than the one that was used.

    Examples:
        >>> problem = Scenario.preset("small").sample(1, seed=1)[0]
        >>> best = solve(problem)
        >>> link = simulate_link(problem, best.allocation, symbols=50_000)
        >>> print(round(link.rate / best.rate, 1))
        1.0
    """
    terms = matched_problem(problem)
    check_problem(terms)
    check_limits(problem, allocation)
    if isinstance(problem, Problem) and problem.antenna_noise_share is not None:
        raise InputError("To simulate splitting receivers, pass the SplitProblem itself.")
    splits = isinstance(problem, SplitProblem)
    split = np.asarray(allocation.split) if splits else np.zeros(problem.n_irs)
    antenna_amplitude = np.sqrt(getattr(problem, "antenna_noise_w", 0.0))
    symbols, wrong_key = (
        checks.integer("symbols", symbols, 10, 10**7),
        checks.flag("wrong_key", wrong_key),
    )
    random = np.random.default_rng([_CHANNEL, checks.integer("seed", seed, 0)])
    channels, beams = _channels_and_beams(problem, allocation, random)
    sinr, received_w = np.zeros(channels[:, 0].shape), np.zeros(len(channels))
    ir_rates, noise_amplitude = np.zeros(problem.n_irs), np.sqrt(problem.noise_power_w)
    overheard = np.zeros(problem.n_subcarriers)
    for n in np.flatnonzero(allocation.power_w):
        ir, power = allocation.assignment[n], allocation.power_w[n]
        key, an_share = int(random.integers(2**62)), allocation.an_share[n] if ir >= 0 else 1.0
        data, streams = _gaussian(random, symbols), 1 + bool(beams[n, ENERGY].any())
        keyed = _keyed_sequences(key, streams, symbols)
        keyed[DATA] = np.sqrt(1 - an_share) * data + np.sqrt(an_share) * keyed[DATA]
        sent = np.sqrt(power) * beams[n, :streams].T @ keyed  # (antennas, symbols)
        pooled = np.zeros(symbols, complex)  # what colluders get by maximum-ratio combining
        for k, channel in enumerate(channels[:, :, n]):
            arriving = channel @ sent
            received_w[k] += np.mean(arriving.real**2 + arriving.imag**2)
            if an_share < 1:
                if splits:
                    arriving = arriving + antenna_amplitude * _gaussian(random, symbols)
                    arriving *= np.sqrt(1 - split[k] * (k == ir))
                heard = arriving + noise_amplitude * _gaussian(random, symbols)
                known = _keyed_sequences(key + wrong_key, streams * (k == ir), symbols)
                sinr[k, n] = _measure_sinr(heard, data, *known)
                pooled += (k != ir) * channel[0].conjugate() * heard
        if ir < 0 or an_share == 1:
            continue
        if allocation.code_rate is None:
            overheard[n] = _overheard(terms, np.delete(sinr[:, n], ir), data, pooled, sent)
            ir_rates[ir] += max(0.0, np.log2(1 + sinr[ir, n]) - np.log2(1 + overheard[n]))
        elif allocation.code_rate[n] <= np.log2(1 + sinr[ir, n]):
            ir_rates[ir] += secret_part(allocation.code_rate[n], an_share)
    received_w = split * received_w if splits else received_w[problem.n_irs :]
    harvested = problem.efficiency * received_w
    for j, harvester in enumerate(each_harvester(problem.harvester, problem.n_ers)):
        harvested[j] = harvester.output_w(received_w[j])
    return LinkMeasurement(sinr, ir_rates, float(problem.weights @ ir_rates), harvested, overheard)
