"""Slots outside any env: drawn from a scenario, or taken from a recording."""

from typing import Any

import numpy as np

from swipt_gym.channels import keys as rng
from swipt_gym.channels.paired import distinct_receivers
from swipt_gym.channels.recorded import Channels, RecordedSource
from swipt_gym.channels.simulated.fading import FadingSource
from swipt_gym.channels.source import Episodes
from swipt_gym.model.beams import any_problems_of
from swipt_gym.model.packed import Slots
from swipt_gym.model.scenario import Scenario, set_sampler, terms_for, with_any_eavesdroppers
from swipt_gym.support import checks
from swipt_gym.support.arrays import Complexes, Floats


def _sampled_episodes(scenario: Scenario, count: int, seed: int) -> Episodes:
    """The first slot of `count` episodes of the sampling stream."""
    if has_phases := scenario.n_antennas > 1:
        with_any_eavesdroppers(scenario, "With beams")
    n_gains = count * (scenario.n_irs + scenario.n_ers) * scenario.n_subcarriers
    n_bytes = n_gains * (8 + 16 * scenario.n_antennas * has_phases)
    remedy = "Sample fewer at a time, with a seed for each part."
    checks.channel_bytes(f"{count:,} slots", n_bytes, checks.MAX_CHANNEL_BYTES, remedy)
    seeds = np.repeat(rng.seed_keys([seed]), count)
    keys = rng.episode_keys(seeds, rng.SAMPLE_STREAM, np.arange(count, dtype=np.uint64))
    episodes = Episodes.empty(scenario, 1, count, has_phases=has_phases)
    FadingSource(scenario).draw(keys, episodes, 0)
    return episodes


def _problems(scenario: Scenario, gains: Floats, channels: Complexes | None) -> list[Any]:
    """From the gains of the distinct receivers."""
    gains = np.tile(gains, (2, 1)) if scenario.splits_power else gains
    slots = Slots(gains, terms_for(scenario, len(gains)))
    return any_problems_of(slots, channels, scenario.splits_power)


def sample_problems(scenario: Scenario, count: int, seed: int) -> list[Any]:
    episodes = _sampled_episodes(distinct_receivers(scenario), count, seed)
    return _problems(scenario, episodes.gains[0], episodes.coefficients_at(0, slice(None)))


def recorded_problems(scenario: Scenario, channels: Channels, seed: int) -> list[Any]:
    """Every slot in order. The receivers are drawn once, with any path loss that they need."""
    distinct = distinct_receivers(scenario)
    episodes = Episodes.empty(distinct, len(channels), 1, has_phases=scenario.n_antennas > 1)
    keys = rng.episode_keys(rng.seed_keys([seed]), rng.SAMPLE_STREAM, np.zeros(1, np.uint64))
    RecordedSource(distinct, channels).draw_from(np.zeros(1, np.int64), keys, episodes, 0)
    return _problems(scenario, episodes.gains[:, 0], episodes.coefficients_at(slice(None), 0))


set_sampler(sample_problems)
