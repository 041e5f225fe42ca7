"""The episodes under way, and their channels as the agent knows them and as they are scored."""

from typing import NamedTuple

from swipt_gym.channels.source import Csi, Episodes
from swipt_gym.model.beams import DATA, gains_along, squared
from swipt_gym.support.arrays import Complexes, Floats


class Batch(NamedTuple):
    """`t` is a slot's number in its episode, and `rows` pick some of the episodes.

    With antennas, gains are those along `beams`. Without any, each receiver has a beam of its own.
    """

    episodes: Episodes
    terms: Floats  # (B, ·): each episode's limits, weights and demands, from its scenario
    csi: Csi
    csi_correlations: Floats  # (B,): each episode's `Csi.correlation`, which `vary` may change
    length: int  # in slots
    n_irs: int

    def known_channels(self, t: int, rows: slice) -> Complexes | None:
        known = self.episodes.estimated_coefficients
        return None if known is None else known[t, rows]

    def scored_channels(self, t: int, rows: slice) -> Complexes | None:
        return self.episodes.coefficients_at(t + self.csi.delay, rows)

    def known_gains(self, t: int, rows: slice, beams: Complexes | None = None) -> Floats:
        """What the observation, decoding and repair may use."""
        if beams is None:
            return self.episodes.estimates[t, rows]
        return gains_along(self.episodes.estimated_coefficients[t, rows], beams, self.n_irs)

    def scored_gains(self, t: int, rows: slice, beams: Complexes | None = None) -> Floats:
        """What the reward is paid on."""
        if beams is None:
            return self.episodes.gains[t + self.csi.delay, rows]
        return gains_along(self.episodes.coefficients[t + self.csi.delay, rows], beams, self.n_irs)

    def expected_gains(self, t: int, rows: slice, beams: Complexes | None = None) -> Floats:
        """The scored gains on average: r·known gain + (1 − r)·mean gain.

        That holds under Rayleigh fading, at uncorrelated antennas. An IR hears only the data beam,
        so its mean gain falls with that beam's share of the power.
        """
        r, means = self.csi_correlations[rows, None, None], self.episodes.mean_gains[rows, :, None]
        if beams is not None:
            means = means.repeat(beams.shape[1], axis=2)
            means[:, : self.n_irs] *= squared(beams[:, None, :, DATA]).sum(axis=3)
        return r * self.known_gains(t, rows, beams) + (1 - r) * means
