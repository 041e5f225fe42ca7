"""Fading from a tapped delay line, correlated from slot to slot."""

import math

import numpy as np

from swipt_gym.channels import keys as rng
from swipt_gym.channels.source import Episodes, PathLoss
from swipt_gym.channels.tdl import PROFILES
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.arrays import Floats, Keys
from swipt_gym.support.compiled import inlined, kernel, routine


@routine
def _draw_taps(key: rng.Key, correlation: float, n_taps: int, real: Floats, imag: Floats) -> None:
    """One receiver's taps, slot after slot: h[t] = ρ·h[t−1] + √(1 − ρ²)·w[t]."""
    for i in range(len(real)):
        real[i], imag[i] = rng.complex_normal(key, i)
    if correlation != 0.0:
        fresh = math.sqrt(1.0 - correlation**2)
        for i in range(n_taps, len(real)):
            real[i] = correlation * real[i - n_taps] + fresh * real[i]
            imag[i] = correlation * imag[i - n_taps] + fresh * imag[i]


@inlined
def _add_tap(real: float, imag: float, phasors: Floats, tap: int, response: Floats) -> None:
    for n in range(response.shape[1]):
        cos, sin = phasors[tap, 0, n], phasors[tap, 1, n]
        response[0, n] += real * cos - imag * sin
        response[1, n] += real * sin + imag * cos


@kernel
def _fade(
    keys: Keys,
    profile: tuple[Floats, Floats, float],
    means: Floats,
    gains: Floats,
    first_row: int,
) -> None:
    """gain[n] = mean·share·|line of sight + Σ_l h_l·phasor[l, n]|².

    `profile` has the phasors; each receiver's share and line-of-sight amplitude; and the taps'
    correlation. The scattered part is circular, so the line of sight needs no phase.
    """
    phasors, shares, correlation = profile
    n_slots, _, n_receivers, n_subcarriers = gains.shape
    n_taps = len(phasors)
    real, imag = np.empty(n_slots * n_taps), np.empty(n_slots * n_taps)
    response = np.zeros((2, n_subcarriers))
    for row in range(len(keys)):
        for k in range(n_receivers):
            key = rng.child(rng.child(keys[row], rng.FADING), k)
            _draw_taps(key, correlation, n_taps, real, imag)
            unit, direct = means[row, k] * shares[k, 0], shares[k, 1]
            for t in range(n_slots):
                for tap in range(n_taps):
                    _add_tap(real[t * n_taps + tap], imag[t * n_taps + tap], phasors, tap, response)
                for n in range(n_subcarriers):
                    in_phase, quadrature = response[0, n] + direct, response[1, n]
                    power = in_phase * in_phase + quadrature * quadrature
                    gains[t, first_row + row, k, n] = unit * power
                    response[0, n] = response[1, n] = 0.0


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


class FadingSource:
    """Positions per episode, and frequency-selective fading of unit mean power per slot."""

    def __init__(self, scenario: Scenario) -> None:
        self._path_loss = PathLoss(scenario)
        self._correlation = scenario.fading_correlation
        turns, powers, own_direct = _taps(scenario)
        parts = np.stack([np.cos(-2.0 * np.pi * turns), np.sin(-2.0 * np.pi * turns)], axis=1)
        self._phasors = parts * np.sqrt(powers)[:, None, None]  # (taps, 2, N)
        factors = np.repeat(
            [scenario.ir_rician_k, scenario.er_rician_k], [scenario.n_irs, scenario.n_ers]
        )
        direct = np.where(factors > 0, factors * powers.sum(), own_direct)
        self._shares = np.stack([1 / (powers.sum() + direct), np.sqrt(direct)], axis=1)

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        means = self._path_loss.draw(keys, episodes, first_row)
        profile = self._phasors, self._shares, self._correlation
        _fade(keys, profile, means, episodes.gains, first_row)
