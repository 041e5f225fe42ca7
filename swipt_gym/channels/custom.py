"""Channel sources that users write."""

import threading
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.channels.source import Episodes
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, Keys
from swipt_gym.support.checks import InputError

_ONE_AT_A_TIME = threading.Lock()  # a user's source may seed a global generator


@runtime_checkable
class ChannelSource(Protocol):
    """Any object with this method can be an env's `channels`."""

    def episode(self, key: int, n_slots: int) -> ArrayLike:
        """Channels of shape (n_slots, K1 + K2, N), IRs first, with the path loss included.

        They are complex coefficients, or real power gains. Draw them from the 64-bit `key` alone,
        and let slot t be the same for any `n_slots`.

        The delayed task also observes each receiver's mean power gain. It is that of slot 0 over
        the subcarriers, unless the source has a method `mean_gains(key)`, of shape (K1 + K2,).
        """


class CustomSource:
    def __init__(self, source: ChannelSource) -> None:
        self._source = source

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        name, shape = f"{type(self._source).__name__}.episode()", episodes.gains[:, 0].shape
        for row, key in enumerate(keys.tolist(), first_row):
            with _ONE_AT_A_TIME:
                drawn = np.array(self._source.episode(key, shape[0]))
            if drawn.shape != shape:
                raise InputError(
                    f"{name} must have shape {shape} (slots, receivers, subcarriers), "
                    f"got {drawn.shape}."
                )
            if drawn.dtype.kind == "c":
                drawn = np.abs(drawn.astype(np.complex128)) ** 2
            gains = checks.within(name, checks.real_array(name, drawn), 0, checks.LARGEST)
            episodes.gains[:, row], episodes.mean_gains[row] = gains, self._means(key, gains)

    def _means(self, key: int, gains: Floats) -> Floats:
        mean_gains = getattr(self._source, "mean_gains", None)
        if not callable(mean_gains):
            means: Floats = gains[0].mean(axis=1)  # later slots would tell of today's channels
            return means
        with _ONE_AT_A_TIME:
            name = f"{type(self._source).__name__}.mean_gains()"
            return checks.per_receiver(name, mean_gains(key), gains.shape[1], "receiver")
