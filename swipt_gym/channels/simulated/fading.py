"""Fading from a tapped delay line, correlated from slot to slot."""

import cmath
import math

import numpy as np

from swipt_gym.channels import keys as rng
from swipt_gym.channels.simulated.prediction import predict_taps, scatter_taps
from swipt_gym.channels.simulated.tdl import PROFILES
from swipt_gym.channels.source import BatchSource, Belief, Csi, Episodes, PathLoss
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.arrays import Complexes, Floats, Keys
from swipt_gym.support.compiled import inlined, kernel, routine
from swipt_gym.support.numerics import add_scaled, scale

# The taps' phasors, (taps, 2, N); each receiver's share and line-of-sight amplitude; the taps'
# correlation from slot to slot; and the error with which they are estimated.
_Profile = tuple[Floats, Floats, float, float]


@routine
def _draw_taps(key: rng.Key, receiver: int, profile: _Profile, real: Floats, imag: Floats) -> None:
    """One receiver's taps, slot after slot: h[t] = ρ·h[t−1] + √(1 − ρ²)·w[t].

    With an error ε they are estimates: √(1 − ε)·h, plus √ε of fresh noise.
    """
    n_taps, correlation, error = len(profile[0]), profile[2], profile[3]
    noise_key = rng.child(rng.child(key, rng.ESTIMATION), receiver)
    key = rng.child(rng.child(key, rng.FADING), receiver)
    for i in range(len(real)):
        real[i], imag[i] = rng.complex_normal(key, i)
    if correlation != 0.0:
        fresh = math.sqrt(1.0 - correlation**2)
        for i in range(n_taps, len(real)):
            real[i] = correlation * real[i - n_taps] + fresh * real[i]
            imag[i] = correlation * imag[i - n_taps] + fresh * imag[i]
    for i in range(len(real) if error else 0):
        noise = rng.complex_normal(noise_key, i)
        real[i] = math.sqrt(1.0 - error) * real[i] + math.sqrt(error) * noise[0]
        imag[i] = math.sqrt(1.0 - error) * imag[i] + math.sqrt(error) * noise[1]


@inlined
def _add_some_taps(
    real: Floats, imag: Floats, phasors: Floats, count: int, response: Floats
) -> None:
    for n in range(response.shape[1]):
        in_phase, quadrature = response[0, n], response[1, n]
        for tap in range(count):
            cos, sin = phasors[tap, 0, n], phasors[tap, 1, n]
            in_phase += real[tap] * cos - imag[tap] * sin
            quadrature += real[tap] * sin + imag[tap] * cos
        response[0, n], response[1, n] = in_phase, quadrature


@inlined
def _add_taps(real: Floats, imag: Floats, phasors: Floats, response: Floats) -> None:
    """Add Σ_l h_l·phasor[l, n]. Four taps in a pass save most loads and stores of the sum."""
    in_fours = len(phasors) // 4 * 4
    for tap in range(0, in_fours, 4):
        _add_some_taps(real[tap:], imag[tap:], phasors[tap:], 4, response)
    for tap in range(in_fours, len(phasors)):
        _add_some_taps(real[tap:], imag[tap:], phasors[tap:], 1, response)


@inlined
def _write_gains(
    profile: _Profile,
    k: int,
    mean: float,
    taps: tuple[Floats, Floats],
    response: Floats,
    gains: Floats,
) -> None:
    """gain[n] = mean·share·|line of sight + Σ_l h_l·phasor[l, n]|², and `response` is zeroed again.

    The scattered part is circular, so the line of sight needs no phase.
    """
    phasors, unit, direct = profile[0], mean * profile[1][k, 0], profile[1][k, 1]
    _add_taps(taps[0], taps[1], phasors, response)
    for n in range(len(gains)):
        in_phase, quadrature = response[0, n] + direct, response[1, n]
        gains[n] = unit * (in_phase * in_phase + quadrature * quadrature)
        response[0, n] = response[1, n] = 0.0


@kernel
def _fade(keys: Keys, profile: _Profile, means: Floats, gains: Floats, first_row: int) -> None:
    n_slots, _, n_receivers, n_subcarriers = gains.shape
    n_taps = len(profile[0])
    real, imag = np.empty(n_slots * n_taps), np.empty(n_slots * n_taps)
    response = np.zeros((2, n_subcarriers))
    for row in range(len(keys)):
        for k in range(n_receivers):
            _draw_taps(keys[row], k, profile, real, imag)
            for t in range(n_slots):
                taps = real[t * n_taps :], imag[t * n_taps :]
                _write_gains(
                    profile, k, means[row, k], taps, response, gains[t, first_row + row, k]
                )


@kernel
def _fade_antennas(
    keys: Keys, profile: _Profile, correlation: float, means: Floats, out: Complexes, first_row: int
) -> None:
    """The complex channels of a half-wavelength linear array. Antenna 0 has those of `_fade`.

    Along the array the taps follow h[m] = c·h[m−1] + √(1 − c²)·w[m], so antennas i and j have the
    correlation c^|i−j|. A line of sight from the angle θ has the phase π·m·sin θ at antenna m.
    """
    n_slots, _, n_receivers, n_antennas, size = out.shape
    n_taps, response = len(profile[0]), np.zeros((2, size))
    taps, fresh = np.empty((2, n_slots * n_taps)), np.empty((2, n_slots * n_taps))
    for row, key in enumerate(keys):
        for k in range(n_receivers):
            amplitude = math.sqrt(means[row, k] * profile[1][k, 0])
            angle = math.pi * (rng.uniform(rng.child(key, rng.ANGLES), k) - 0.5)
            _draw_taps(key, k, profile, taps[0], taps[1])
            for m in range(n_antennas):
                if m:
                    own_key = rng.child(rng.child(key, rng.ANTENNAS), m)
                    _draw_taps(own_key, k, profile, fresh[0], fresh[1])
                    for part in range(2):
                        scale(taps[part], correlation)
                        add_scaled(taps[part], math.sqrt(1.0 - correlation**2), fresh[part])
                direct = cmath.rect(profile[1][k, 1], math.pi * m * math.sin(angle))
                for t in range(n_slots):
                    _add_taps(taps[0, t * n_taps :], taps[1, t * n_taps :], profile[0], response)
                    for n in range(size):
                        scattered = complex(response[0, n], response[1, n])
                        out[t, first_row + row, k, m, n] = amplitude * (direct + scattered)
                        response[0, n] = response[1, n] = 0.0


@kernel
def _estimated_taps(keys: Keys, profile: _Profile, n_slots: int) -> Floats:
    """(B, K1 + K2, 2, slots·taps)."""
    taps = np.empty((len(keys), len(profile[1]), 2, n_slots * len(profile[0])))
    for row in range(len(keys)):
        for k in range(taps.shape[1]):
            _draw_taps(keys[row], k, profile, taps[row, k, 0], taps[row, k, 1])
    return taps


@kernel
def _gains_of_taps(taps: Floats, profile: _Profile, means: Floats) -> Floats:
    """From (B, K1 + K2, draws, 2, taps) to (B, draws, K1 + K2, N)."""
    batch, n_receivers, count = taps.shape[:3]
    response = np.zeros((2, profile[0].shape[2]))
    gains = np.empty((batch, count, n_receivers, response.shape[1]))
    for row in range(batch):
        for k in range(n_receivers):
            for s in range(count):
                own = taps[row, k, s, 0], taps[row, k, s, 1]
                _write_gains(profile, k, means[row, k], own, response, gains[row, s, k])
    return gains


def _taps(scenario: Scenario) -> tuple[Floats, Floats, float]:
    """Each tap's phase on each subcarrier in turns, the taps' powers, and the line of sight's."""
    n, subcarriers = scenario.n_subcarriers, np.arange(scenario.n_subcarriers)
    if scenario.fading == "rayleigh":
        turns = np.outer(np.arange(scenario.n_taps), subcarriers) % n / n
        return turns, np.ones(scenario.n_taps), 0.0
    profile = PROFILES[scenario.fading]
    per_delay = scenario.delay_spread_ns * scenario.subcarrier_spacing_khz * 1e-6
    powers = 10 ** (np.array(profile.powers_db) / 10)
    return (
        np.outer(profile.delays, subcarriers * per_delay),
        powers,
        10 ** (profile.line_of_sight_db / 10),
    )


def scattered_shares(scenario: Scenario) -> tuple[float, float]:
    """The fraction of the IRs' power, and of the ERs', that is not in a line of sight."""
    own = 0.0
    if (profile := PROFILES.get(scenario.fading)) is not None:
        own = 10 ** (profile.line_of_sight_db / 10) / sum(
            10 ** (db / 10) for db in profile.powers_db
        )
    return 1 / (1 + (scenario.ir_rician_k or own)), 1 / (1 + (scenario.er_rician_k or own))


class FadingSource(BatchSource):
    """Positions per episode, and frequency-selective fading of unit mean power per slot."""

    def __init__(self, scenario: Scenario) -> None:
        self._path_loss = PathLoss(scenario)
        self._correlation = scenario.fading_correlation
        self._antenna_correlation = scenario.antenna_correlation
        turns, powers, own_direct = _taps(scenario)
        parts = np.stack([np.cos(-2.0 * np.pi * turns), np.sin(-2.0 * np.pi * turns)], axis=1)
        self._phasors = parts * np.sqrt(powers)[:, None, None]  # (taps, 2, N)
        factors = np.repeat(
            [scenario.ir_rician_k, scenario.er_rician_k], [scenario.n_irs, scenario.n_ers]
        )
        direct = np.where(factors > 0, factors * powers.sum(), own_direct)
        self._shares = np.stack([1 / (powers.sum() + direct), np.sqrt(direct)], axis=1)

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        self._path_loss.draw(keys, episodes, first_row)
        self._write(keys, episodes, first_row, error=0.0)

    def estimate(self, keys: Keys, episodes: Episodes, first_row: int, error: float) -> None:
        self._write(keys, episodes.as_estimated, first_row, error)

    def _write(self, keys: Keys, episodes: Episodes, first_row: int, error: float) -> None:
        profile, means = self._profile(error), episodes.mean_gains[first_row:]
        if episodes.coefficients is None:
            _fade(keys, profile, means, episodes.gains, first_row)
            return
        correlation, out = self._antenna_correlation, episodes.coefficients
        _fade_antennas(keys, profile, correlation, means, out, first_row)
        episodes.match_gains(slice(first_row, first_row + len(keys)))

    def why_no_belief(self, csi: Csi) -> None:
        return None

    def belief(self, keys: Keys, episodes: Episodes, csi: Csi) -> Belief:
        profile, means = self._profile(csi.error), episodes.mean_gains.copy()
        n_slots = len(episodes.gains) - csi.delay
        taps = _estimated_taps(keys, profile, n_slots).reshape(*means.shape, 2, n_slots, -1)
        expected, variances = predict_taps(np.moveaxis(taps, 3, 0), self._correlation, csi)

        def draw(t: int, rows: slice, count: int, purpose: int) -> Floats:
            random = np.random.default_rng([*keys[rows].tolist(), t, purpose])
            taps = scatter_taps(expected[t, rows], variances[t], count, random)
            return _gains_of_taps(taps, profile, means[rows])

        return draw

    def _profile(self, error: float) -> _Profile:
        return self._phasors, self._shares, self._correlation, error
