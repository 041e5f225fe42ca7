"""What earlier estimates of the taps tell of today's, and draws of what they leave open."""

import math
from functools import lru_cache

import numpy as np

from swipt_gym.channels.source import Csi
from swipt_gym.support.arrays import Floats, Ints

_BITS = 30


def predict_taps(estimates: Floats, correlation: float, csi: Csi) -> tuple[Floats, Floats]:
    """Kalman's filter along the first axis: each slot's expected taps, and their variance.

    With noisy estimates the earlier ones still help, and a policy with memory could use them.
    """
    means, variances = np.empty(estimates.shape), np.empty(len(estimates))
    mean, variance, signal = np.zeros(estimates.shape[1:]), 1.0, math.sqrt(1.0 - csi.error)
    lasting = correlation**csi.delay
    for t, estimate in enumerate(estimates):
        gain = variance * signal / (signal**2 * variance + csi.error) if csi.error else 1.0
        mean, variance = mean + gain * (estimate - signal * mean), variance * (1.0 - gain * signal)
        means[t], variances[t] = lasting * mean, 1.0 - lasting**2 * (1.0 - variance)
        mean, variance = correlation * mean, 1.0 - correlation**2 * (1.0 - variance)
    return means, variances


@lru_cache(16)
def _sobol_points(count: int, dimensions: int) -> Ints:
    from scipy.stats import qmc  # slow to import, and stepping an env does not need it

    sobol = qmc.Sobol(dimensions, bits=_BITS, rng=np.random.default_rng(0))
    points: Ints = (sobol.random_base2((count - 1).bit_length())[:count] * 2**_BITS).astype(
        np.int64
    )
    return points


def scatter_taps(
    expected: Floats, variance: float, count: int, random: np.random.Generator
) -> Floats:
    """From (B, receivers, 2, taps) to draws around them, (B, receivers, count, 2, taps).

    They are Sobol's points under a random digital shift. Each draw alone is exactly Gaussian, so a
    mean over them has no bias, but they cover the space more evenly than independent ones would.
    """
    from scipy.special import ndtri

    batch, n_receivers, _, n_taps = expected.shape
    orders = random.permuted(np.tile(np.arange(count), (batch, n_receivers, 1)), axis=2)
    shifts = random.integers(2**_BITS, size=(batch, n_receivers, 1, 2 * n_taps))
    normal = ndtri(((_sobol_points(count, 2 * n_taps)[orders] ^ shifts) + 0.5) / 2**_BITS)
    scattered: Floats = math.sqrt(variance / 2) * normal.reshape(*orders.shape, 2, n_taps)
    return scattered + expected[:, :, None]
