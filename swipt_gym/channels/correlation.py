"""Measures `fading_correlation` on channels that are the user's own.

If each tap has the correlation ρ from one slot to the next, then a power gain g with the mean m has

    E[g[t + 1] − m | g[t]] = ρ²·(g[t] − m).

So ρ² is that line's slope, which is fitted by least squares over all receivers and subcarriers.
"""

import math

import numpy as np

from swipt_gym.channels import keys as rng
from swipt_gym.channels.custom import ChannelSource, CustomSource
from swipt_gym.channels.recorded import Channels
from swipt_gym.channels.source import Episodes
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.arrays import Floats

_EPISODES = 16  # that are drawn from a source


def _fitted(gains: Floats) -> float:
    """The gains are (slots, receivers, subcarriers)."""
    means = gains.mean(axis=(0, 2), keepdims=True)
    excess = (gains - means) / np.where(means > 0, means, 1.0)
    variance = np.vdot(excess[:-1], excess[:-1])
    if variance < 1e-20:  # one slot, which the env repeats, or channels that never change
        return 1.0
    return round(math.sqrt(np.clip(np.vdot(excess[1:], excess[:-1]) / variance, 0, 1)), 4)


def measured_correlation(
    channels: Channels | ChannelSource, scenario: Scenario, has_phases: bool
) -> float:
    """On a stretch of a recording, or on some of a source's training episodes."""
    if isinstance(channels, Channels):
        return _fitted(channels.gains)
    seeds, numbers = np.repeat(rng.seed_keys([0]), _EPISODES), np.arange(_EPISODES, dtype=np.uint64)
    episodes = Episodes.empty(
        scenario, scenario.episode_length + 1, _EPISODES, has_phases=has_phases
    )
    CustomSource(channels).draw(rng.episode_keys(seeds, rng.STREAMS["train"], numbers), episodes, 0)
    # Each episode places its receivers anew, so they count as receivers of their own.
    return _fitted(episodes.gains.reshape(len(episodes.gains), -1, scenario.n_subcarriers))
