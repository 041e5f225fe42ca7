"""Slots outside any env: drawn from a scenario, or taken from a recording."""

import numpy as np

from swipt_gym.channels import keys as rng
from swipt_gym.channels.fading import FadingSource
from swipt_gym.channels.recorded import Channels, RecordedSource
from swipt_gym.channels.source import Episodes
from swipt_gym.model.packed import Slots
from swipt_gym.model.problem import Problem, problems_of
from swipt_gym.model.scenario import Scenario, set_sampler, terms_for
from swipt_gym.support import checks


def sample_slots(scenario: Scenario, count: int, seed: int) -> Slots:
    """The first slot of `count` episodes of the sampling stream."""
    n_bytes = 8 * count * (scenario.n_irs + scenario.n_ers) * scenario.n_subcarriers
    remedy = "Sample fewer at a time, with a seed for each part."
    checks.channel_bytes(f"{count:,} slots", n_bytes, checks.MAX_CHANNEL_BYTES, remedy)
    seeds = np.repeat(rng.seed_keys([seed]), count)
    keys = rng.episode_keys(seeds, rng.SAMPLE_STREAM, np.arange(count, dtype=np.uint64))
    episodes = Episodes.empty(scenario, 1, count)
    FadingSource(scenario).draw(keys, episodes, 0)
    return Slots(episodes.gains[0], terms_for(scenario, count))


def recorded_problems(scenario: Scenario, channels: Channels, seed: int) -> list[Problem]:
    """Every slot in order. Gains without path loss get one placing of the receivers throughout."""
    episodes = Episodes.empty(scenario, len(channels), 1)
    keys = rng.episode_keys(rng.seed_keys([seed]), rng.SAMPLE_STREAM, np.zeros(1, np.uint64))
    RecordedSource(scenario, channels).draw_from(np.zeros(1, np.int64), keys, episodes, 0)
    return problems_of(Slots(episodes.gains[:, 0], terms_for(scenario, len(channels))))


set_sampler(sample_slots)
