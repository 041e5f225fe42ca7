"""A recording of channels, and the source that plays it."""

import hashlib
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from swipt_gym.channels import keys as rng
from swipt_gym.channels.source import BatchSource, Csi, Episodes, PathLoss
from swipt_gym.model.scenario import Scenario
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, Ints, Keys
from swipt_gym.support.checks import InputError


class Recording:
    """All the gains that were read, shared by every slice of them."""

    def __init__(
        self, gains: Floats, includes_path_loss: bool | None, origin: dict[str, Any] | None
    ) -> None:
        self.gains = gains
        self.includes_path_loss = includes_path_loss
        self.origin = origin  # the arguments of `load_channels`, if it read files
        self.receiver_means = gains.mean(axis=(0, 2))

    @cached_property
    def digest(self) -> str:
        """Tells the same recording under another path."""
        return hashlib.sha256(self.gains.data).hexdigest()


class Channels:
    """Recorded power gains, from `load_channels`. Slice it to take a stretch: `channels[:400]`."""

    def __init__(self, recording: Recording, slots: range) -> None:
        self._recording, self._slots = recording, slots

    @property
    def gains(self) -> Floats:
        """The power gains as read, (slots, receivers, subcarriers); read-only."""
        slots = self._slots
        view = self._recording.gains[slots.start : slots.stop : slots.step]
        view.flags.writeable = False
        return view

    @property
    def includes_path_loss(self) -> bool | None:
        return self._recording.includes_path_loss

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
        return "<Channels: {} slots, {} receivers, {} subcarriers>".format(*self.gains.shape)


class RecordedSource(BatchSource):
    """Plays consecutive slots from a random start.

    Past the last slot it goes on with the first. So every slot is played equally often, and
    the start does not depend on the episode's length.
    """

    def __init__(self, scenario: Scenario, channels: Channels) -> None:
        if channels.includes_path_loss is None:
            warnings.warn(
                "includes_path_loss is not set, so each receiver's gains are scaled to unit mean "
                "and the scenario's path loss is applied. Pass includes_path_loss=False to "
                "load_channels to confirm that, or True to take the gains as they are.",
                stacklevel=1,
            )
        self._channels = channels
        self._n_receivers = scenario.n_irs + scenario.n_ers
        self._path_loss = PathLoss(scenario)

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        starts = (rng.uniforms(keys, rng.START, 0) * len(self._channels)).astype(np.int64)
        self.draw_from(starts, keys, episodes, first_row)

    def why_no_belief(self, csi: Csi) -> str:
        return "a recording has no model of how its channels change"

    def draw_from(self, starts: Ints, keys: Keys, episodes: Episodes, first_row: int) -> None:
        rows = slice(first_row, first_row + len(keys))
        recorded = self._channels.gains[:, : self._n_receivers]
        means = self._channels._recording.receiver_means[: self._n_receivers]
        slots = (starts + np.arange(len(episodes.gains))[:, None]) % len(recorded)
        episodes.gains[:, rows], episodes.recorded_slots[:, rows] = recorded[slots], slots
        if self._channels.includes_path_loss:
            episodes.mean_gains[rows] = means
        else:
            path_gains = self._path_loss.draw(keys, episodes, first_row)
            episodes.gains[:, rows] /= np.where(means > 0, means, 1.0)[:, None]
            episodes.gains[:, rows] *= path_gains[:, :, None]
