"""95% intervals for a ratio of sums over slots, which are not independent.

The slots of an episode share their positions, so each episode counts as one observation. On a
recording, episodes also share slots, and neighbouring slots are alike.

A good policy loses next to nothing in most slots, and much in a few. A small sample usually has
too few of those, and so looks both better and surer than the policy is. Student's interval and the
bootstrap then cover far less than 95%. The two constants below allow for that. They were tuned on
the training stream, and `experiments/benchmarks/intervals.py` measures what they cover.
"""

import math

import numpy as np

from swipt_gym.support.arrays import Floats, Ints

# Standard errors that are added on the side of the long tail, per unit of the ratio's skewness.
# Johnson's (1978) correction has about 1.5, but a sample understates the skewness too.
_SKEW_FACTOR = 7.0
_UNSEEN_REGRET = 300.0  # of one slot that the sample may have missed, over the mean regret
# With fewer episodes, the intervals cover less than 93%. So they do with fewer slots, where a
# policy is so near the optimum that rare slots make up most of its regret.
LEAST_EPISODES, LEAST_SLOTS, NEAR_OPTIMUM = 50, 1000, 0.99
_STRETCHES = 6  # few, so that each is longer than the channels stay alike


def student_quantile(n_observations: int) -> float:
    from scipy.special import stdtrit  # slow to import, and stepping an env does not need it

    return float(stdtrit(n_observations - 1, 0.975))


def ratio_interval(numerators: Floats, denominators: Floats) -> tuple[float, float]:
    """For Σ numerators / Σ denominators, with one of each per episode; NaN with under two."""
    if (count := int(np.count_nonzero(denominators))) < 2:
        return math.nan, math.nan
    ratio = float(numerators.sum() / denominators.sum())
    residuals = (numerators - ratio * denominators) / denominators.sum()
    error = math.sqrt(residuals @ residuals * count / (count - 1))
    skewness = float(np.sum((residuals / error) ** 3)) if error else 0.0
    below, above = (
        student_quantile(count) + _SKEW_FACTOR * max(s, 0) for s in (-skewness, skewness)
    )
    return ratio - below * error, ratio + above * error


def _clustered_variance(residuals: Floats, clusters: Ints) -> tuple[float, int]:
    """Of the residuals' sum, if only slots of one cluster are related; and how many there are."""
    sums = np.bincount(np.unique(clusters, return_inverse=True)[1].ravel(), residuals.ravel())
    return float(sums @ sums) * len(sums) / max(len(sums) - 1, 1), len(sums)


def _recording_interval(
    numerators: Floats, denominators: Floats, recorded_slots: Ints
) -> tuple[float, float]:
    """Student's interval, with a variance that is clustered both by episode and by stretch of the
    recording (Cameron, Gelbach and Miller, 2011). More episodes cannot shrink the second part."""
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
    half = student_quantile(max(min(n_episodes, n_stretches), 1)) * math.sqrt(variance)
    return float(ratio - half), float(ratio + half)


def slot_interval(
    numerators: Floats, denominators: Floats, recorded_slots: Ints
) -> tuple[float, float]:
    """For Σ numerators / Σ denominators. Each is (episodes, slots); a simulated slot's place is
    −1."""
    if recorded_slots.min() >= 0:
        return _recording_interval(numerators, denominators, recorded_slots)
    return ratio_interval(numerators.sum(axis=1), denominators.sum(axis=1))


def share_interval(rewards: Floats, bounds: Floats, recorded_slots: Ints) -> tuple[float, float]:
    """As `slot_interval`, for a share, which rare slots can lower but cannot raise."""
    share = float(rewards.sum() / bounds.sum())
    low, high = slot_interval(rewards, bounds, recorded_slots)
    unseen = min(_UNSEEN_REGRET * max(1.0 - share, 0.0), 1.0) / np.count_nonzero(bounds)
    return share - math.hypot(share - low, unseen), min(high, max(share, 1.0))


def why_too_few(episodes: int, slots: int, share: float) -> str | None:
    """Why a 95% interval cannot be trusted, or None if it can."""
    needs = [f"{LEAST_EPISODES} episodes"] * (episodes < LEAST_EPISODES)
    needs += [f"{LEAST_SLOTS:,} slots"] * (slots < LEAST_SLOTS and share > NEAR_OPTIMUM)
    return f"Play at least {' and '.join(needs)}" if needs else None
