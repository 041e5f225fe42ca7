"""A source for a batch in which each episode has a scenario, and so a source, of its own."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from swipt_gym.channels.source import BatchSource, Belief, Csi, Episodes
from swipt_gym.support.arrays import Floats, Keys


class MixedSource(BatchSource):
    def __init__(self, sources: Sequence[BatchSource]) -> None:
        self._sources = sources

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        for i in range(len(keys)):
            self._sources[first_row + i].draw(keys[i : i + 1], episodes, first_row + i)

    def estimate(self, keys: Keys, episodes: Episodes, first_row: int, error: float) -> None:
        for i in range(len(keys)):
            self._sources[first_row + i].estimate(keys[i : i + 1], episodes, first_row + i, error)

    def why_no_belief(self, csi: Csi) -> str | None:
        return self._sources[0].why_no_belief(csi)

    def belief(self, keys: Keys, episodes: Episodes, csi: Csi) -> Belief:
        members = defaultdict(list)
        for row, source in enumerate(self._sources):
            members[source].append(row)
        groups = [
            (
                rows,
                source.belief(
                    keys[rows], episodes._replace(mean_gains=episodes.mean_gains[rows]), csi
                ),
            )
            for source, rows in members.items()
        ]

        def draw(t: int, wanted: slice, count: int, purpose: int) -> Floats:
            first, end, _ = wanted.indices(len(keys))
            gains = np.empty((end - first, count, *episodes.gains.shape[2:]))
            for rows, belief in groups:
                own = slice(bisect_left(rows, first), bisect_left(rows, end))
                if rows[own]:
                    gains[np.subtract(rows[own], first)] = belief(t, own, count, purpose)
            return gains

        return draw
