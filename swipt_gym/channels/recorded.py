"""A recording of channels, and the source that plays it."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels import keys as rng
from swipt_gym.channels.source import BatchSource, Csi, Episodes, PathLoss
from swipt_gym.model.scenario import Scenario
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, Ints, Keys, read_only
from swipt_gym.support.checks import InputError


class Recording:
    """All the channels that were read, shared by every slice of them."""

    def __init__(
        self,
        gains: Floats,
        includes_path_loss: bool | None,
        origin: dict[str, Any] | None,
        coefficients: NDArray[np.complex128] | None = None,
        roles: tuple[tuple[int, ...], tuple[int, ...]] | None = None,
    ) -> None:
        self.gains, self.coefficients = gains, coefficients
        self.includes_path_loss = includes_path_loss
        self.origin = origin  # the arguments of `load_channels`, if it read files
        self.receiver_means = gains.mean(axis=(0, 2))
        self.irs, self.ers = (roles[0] if roles else None), (roles[1] if roles else None)

    @cached_property
    def digest(self) -> str:
        """Tells the same recording under another path."""
        values = self.gains if self.coefficients is None else self.coefficients
        return hashlib.sha256(values.data).hexdigest()


class Channels:
    """Recorded channels, from `load_channels`. Slice it to take a stretch: `channels[:400]`."""

    def __init__(self, recording: Recording, slots: range) -> None:
        self._recording, self._slots = recording, slots

    def _stretch_of(self, values: NDArray[Any]) -> NDArray[Any]:
        return read_only(values[self._slots.start : self._slots.stop : self._slots.step])

    @property
    def gains(self) -> Floats:
        """The power gains as read, (slots, receivers, subcarriers); read-only.

        With antennas, each is the mean of |coefficient|² over them.
        """
        return self._stretch_of(self._recording.gains)

    @property
    def coefficients(self) -> NDArray[np.complex128] | None:
        """The complex channels as read, (slots, receivers, antennas, subcarriers); read-only.

        None unless they were loaded with an `antenna` axis.
        """
        coefficients = self._recording.coefficients
        return None if coefficients is None else self._stretch_of(coefficients)

    @property
    def n_antennas(self) -> int:
        coefficients = self._recording.coefficients
        return 1 if coefficients is None else coefficients.shape[2]

    @property
    def irs(self) -> tuple[int, ...] | None:
        """The receivers that may be IRs, if `load_channels` was given them."""
        return self._recording.irs

    @property
    def ers(self) -> tuple[int, ...] | None:
        """The receivers that may be ERs, if `load_channels` was given them."""
        return self._recording.ers

    @property
    def includes_path_loss(self) -> bool | None:
        return self._recording.includes_path_loss

    @property
    def _is_snapshot(self) -> bool:
        """One slot of many users. Episodes then differ by their users, and so are independent."""
        return self.irs is not None and len(self) == 1

    def __len__(self) -> int:
        return len(self._slots)

    def __getitem__(self, slots: slice) -> "Channels":
        if not isinstance(slots, slice) or (slots.step is not None and slots.step < 1):
            raise InputError(
                f"Channels take a forward slice of slots, such as [:400], got "
                f"{checks.shown(slots)}. For anything else, index channels.gains."
            )
        if not self._slots[slots]:
            raise InputError(f"{slots} keeps none of the {len(self)} slots.")
        return Channels(self._recording, self._slots[slots])

    def __deepcopy__(self, memo: Any) -> "Channels":
        return self  # immutable, and Gymnasium copies an env's options freely

    def __repr__(self) -> str:
        n_slots, n_receivers, n_subcarriers = self.gains.shape
        antennas = "" if self.coefficients is None else f"{self.n_antennas} antennas, "
        return (
            f"<Channels: {n_slots} slots, {n_receivers} receivers, {antennas}{n_subcarriers} "
            "subcarriers>"
        )


def _distinct_draws(keys: Keys, first_index: int, count: int, pool: tuple[int, ...]) -> Ints:
    """For each key, `count` different members of the pool, (B, count)."""
    drawn = np.empty((len(keys), count), np.int64)
    for i in range(count):
        place = (rng.uniforms(keys, rng.USERS, first_index + i) * (len(pool) - i)).astype(np.int64)
        for taken in np.sort(drawn[:, :i]).T:  # from a place among those left to one among all
            place += place >= taken
        drawn[:, i] = place
    return np.array(pool, np.int64)[drawn]


class RecordedSource(BatchSource):
    """Plays consecutive slots from a random start.

    Past the last slot it goes on with the first. So every slot is played equally often, and
    the start does not depend on the episode's length. The receivers are the recording's first ones,
    unless it names its `irs` and `ers`: then each episode draws its own from those.
    """

    def __init__(self, scenario: Scenario, channels: Channels) -> None:
        self._channels = channels
        self._counts = scenario.n_irs, scenario.n_ers
        self._path_loss = PathLoss(scenario)

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        starts = (rng.uniforms(keys, rng.START, 0) * len(self._channels)).astype(np.int64)
        self.draw_from(starts, keys, episodes, first_row)

    def why_no_belief(self, csi: Csi) -> str:
        return "a recording has no model of how its channels change"

    def _receivers(self, keys: Keys) -> Ints:
        """Each episode's IRs and then its ERs, as the recording numbers them."""
        (n_irs, n_ers), irs, ers = self._counts, self._channels.irs, self._channels.ers
        if irs is None or ers is None:
            return np.tile(np.arange(n_irs + n_ers), (len(keys), 1))
        drawn = _distinct_draws(keys, 0, n_irs, irs), _distinct_draws(keys, n_irs, n_ers, ers)
        return np.concatenate(drawn, axis=1)

    def draw_from(self, starts: Ints, keys: Keys, episodes: Episodes, first_row: int) -> None:
        rows, channels = slice(first_row, first_row + len(keys)), self._channels
        slots = (starts + np.arange(len(episodes.gains))[:, None]) % len(channels)
        picked = slots[:, :, None], self._receivers(keys)
        means = channels._recording.receiver_means[picked[1]]
        episodes.gains[:, rows] = channels.gains[picked]
        episodes.recorded_slots[:, rows] = -1 if channels._is_snapshot else slots
        if channels.includes_path_loss:
            episodes.mean_gains[rows], scales = means, np.ones(means.shape)
        else:
            path_gains, means = (
                self._path_loss.draw(keys, episodes, first_row),
                means + (means == 0),
            )
            episodes.gains[:, rows] /= means[:, :, None]
            episodes.gains[:, rows] *= path_gains[:, :, None]
            scales = path_gains / means
        if episodes.coefficients is None:
            return
        if channels.coefficients is None:  # with one antenna, phases do not matter
            episodes.coefficients[:, rows, :, 0] = np.sqrt(episodes.gains[:, rows])
        else:
            amplitudes = np.sqrt(scales)[:, :, None, None]
            episodes.coefficients[:, rows] = channels.coefficients[picked] * amplitudes
            episodes.match_gains(rows)
