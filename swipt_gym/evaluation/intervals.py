"""95% intervals that resample whole episodes, since the slots of one share their positions."""

import math
import warnings

import numpy as np

from swipt_gym.support.arrays import Floats

_RESAMPLES = 4000
_MOST_FOR_BCA = 2000  # its jackknife is quadratic, and with more the correction is negligible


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
