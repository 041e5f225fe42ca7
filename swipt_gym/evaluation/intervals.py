"""95% intervals for a ratio of sums over slots, which are not independent.

The slots of an episode share their positions, so whole episodes are resampled. On a recording,
episodes also share slots, and neighbouring slots are alike.
"""

import math
import warnings

import numpy as np

from swipt_gym.support.arrays import Floats, Ints

_RESAMPLES = 4000
_MOST_FOR_BCA = 2000  # its jackknife is quadratic, and with more the correction is negligible
_STRETCHES = 6  # few, so that each is longer than the channels stay alike


def ratio_interval(numerators: Floats, denominators: Floats) -> tuple[float, float]:
    """For Σ numerators / Σ denominators, with one of each per episode; NaN with under two."""
    from scipy.stats import bootstrap  # slow to import, and stepping an env does not need it

    if np.count_nonzero(denominators) < 2:
        return math.nan, math.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # degenerate samples are handled below
        result = bootstrap(
            (numerators, denominators),
            lambda top, bottom, axis: top.sum(axis) / bottom.sum(axis),
            paired=True,
            n_resamples=_RESAMPLES,
            batch=max(1, 2**18 // len(numerators)),
            method="BCa" if len(numerators) <= _MOST_FOR_BCA else "percentile",
            rng=np.random.default_rng(0),
        )
    low, high = result.confidence_interval
    if math.isnan(low + high):  # all episodes alike, or a resample with nothing to divide by
        low, high = np.nanpercentile(result.bootstrap_distribution, [2.5, 97.5])
    return float(low), float(high)


def _clustered_variance(residuals: Floats, clusters: Ints) -> tuple[float, int]:
    """Of the residuals' sum, if only slots of one cluster are related; and how many there are."""
    sums = np.bincount(np.unique(clusters, return_inverse=True)[1].ravel(), residuals.ravel())
    return float(sums @ sums) * len(sums) / max(len(sums) - 1, 1), len(sums)


def _recording_interval(
    numerators: Floats, denominators: Floats, recorded_slots: Ints
) -> tuple[float, float]:
    """Student's interval, with a variance that is clustered both by episode and by stretch of the
    recording (Cameron, Gelbach and Miller, 2011). More episodes cannot shrink the second part."""
    from scipy.stats import t as student

    if np.count_nonzero(denominators.any(axis=1)) < 2:
        return math.nan, math.nan
    ratio = numerators.sum() / denominators.sum()
    residuals = (numerators - ratio * denominators) / denominators.sum()
    episodes = np.indices(residuals.shape)[0]
    places = np.unique(recorded_slots, return_inverse=True)[1].reshape(residuals.shape)
    stretches = places * _STRETCHES // (places.max() + 1)
    by_episode, n_episodes = _clustered_variance(residuals, episodes)
    by_stretch, n_stretches = _clustered_variance(residuals, stretches)
    by_both, _ = _clustered_variance(residuals, episodes * _STRETCHES + stretches)
    variance = by_stretch + max(by_episode - by_both, 0.0)
    half = student.ppf(0.975, min(n_episodes, n_stretches) - 1) * math.sqrt(variance)
    return float(ratio - half), float(ratio + half)


def slot_interval(
    numerators: Floats, denominators: Floats, recorded_slots: Ints
) -> tuple[float, float]:
    """For Σ numerators / Σ denominators. Each is (episodes, slots); a simulated slot's place is
    −1."""
    if recorded_slots.min() >= 0:
        return _recording_interval(numerators, denominators, recorded_slots)
    return ratio_interval(numerators.sum(axis=1), denominators.sum(axis=1))
