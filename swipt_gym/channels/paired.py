"""The channels of splitting receivers, each of which is both IR k and ER k."""

import dataclasses

import numpy as np

from swipt_gym.channels.source import BatchSource, Csi, Episodes
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.arrays import Keys

_OF_ERS = ("demand_uw", "efficiency", "penalty", "harvester", "fixed_er_distances_m")


def distinct_receivers(scenario: Scenario) -> Scenario:
    """The scenario that channels are drawn for. Where the receivers split, it has only the IRs."""
    if not scenario.splits_power:
        return scenario
    defaults = {name: getattr(Scenario, name) for name in (*_OF_ERS, "antenna_noise_dbm")}
    return dataclasses.replace(scenario, n_ers=0, receivers="separate", **defaults)


class PairedSource(BatchSource):
    """Gives each ER the channels that another source draws for its IR."""

    def __init__(self, source: BatchSource, distinct: Scenario) -> None:
        self._source, self._distinct = source, distinct

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        drawn = Episodes.empty(self._distinct, len(episodes.gains), len(keys))
        self._source.draw(keys, drawn, 0)
        rows = slice(first_row, first_row + len(keys))
        episodes.gains[:, rows] = np.tile(drawn.gains, (2, 1))
        episodes.mean_gains[rows] = np.tile(drawn.mean_gains, 2)
        episodes.distances[rows] = np.tile(drawn.distances, 2)
        episodes.recorded_slots[:, rows] = drawn.recorded_slots

    def why_no_belief(self, csi: Csi) -> str:
        return "there are none for splitting receivers"
