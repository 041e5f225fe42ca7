"""Channel sources that users write."""

import threading
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from swipt_gym.channels.source import BatchSource, Belief, Csi, Episodes
from swipt_gym.support import checks
from swipt_gym.support.arrays import Complexes, Floats, Keys
from swipt_gym.support.checks import InputError

_ONE_AT_A_TIME = threading.Lock()  # a user's source may seed a global generator
_SLOTS_FOR_MEANS = 64


@runtime_checkable
class ChannelSource(Protocol):
    """Any object with this method can be an env's `channels`.

    Examples:
        >>> class Independent:
        ...     def episode(self, key, n_slots):
        ...         fading = np.random.default_rng(key).exponential(size=(n_slots, 4, 8))
        ...         return fading * np.array([1e-9, 1e-9, 1e-4, 1e-4])[:, None]
        >>> env = gym.make("SecureSwipt-v0", scenario="small", channels=Independent())
        >>> np.array_equal(env.reset(seed=1)[0], env.reset(seed=1)[0])
        True
    """

    def episode(self, key: int, n_slots: int) -> ArrayLike:
        """Channels of shape (n_slots, K1 + K2, N), IRs first, with the path loss included.

        They are complex coefficients, or real power gains. Draw them from the 64-bit `key` alone,
        and let slot t be the same for any `n_slots`. For the beams task they must be complex, of
        shape (n_slots, K1 + K2, M, N).

        The delayed task also observes each receiver's mean power gain. Give the source a method
        `mean_gains(key)` for that, of shape (K1 + K2,). Without one it is slot 0's mean over the
        subcarriers; or with `csi_error`, the mean of some slots after the episode's end.

        For hedged plans and causal bounds, give it `draws(key, known_slot, slot, count, random)`:
        `count` channels that `slot` may have, given the episode's slots up to `known_slot`, drawn
        with the NumPy generator `random`. Their shape is (count, K1 + K2, N).
        """


class CustomSource(BatchSource):
    def __init__(self, source: ChannelSource) -> None:
        self._source = source

    def draw(self, keys: Keys, episodes: Episodes, first_row: int) -> None:
        for row, key in enumerate(keys.tolist(), first_row):
            if episodes.coefficients is None:
                episodes.gains[:, row] = gains = self._gains_of(key, episodes, len(episodes.gains))
            else:
                self._write_coefficients(key, episodes.coefficients[:, row])
                episodes.match_gains(slice(row, row + 1))
                gains = episodes.gains[:, row] / episodes.coefficients.shape[3]
            episodes.mean_gains[row] = self._means(key, gains)

    def _gains_of(self, key: int, like: Episodes, n_slots: int) -> Floats:
        """An episode's power gains; with antennas, as a mean over them."""
        if like.coefficients is None:
            return self._gains_from("episode", (key, n_slots), (n_slots, *like.gains.shape[2:]))
        self._write_coefficients(
            key, out := np.empty((n_slots, *like.coefficients.shape[2:]), complex)
        )
        return np.mean(np.abs(out) ** 2, axis=2)

    def _write_coefficients(self, key: int, out: Complexes) -> None:
        name = f"{type(self._source).__name__}.episode()"
        with _ONE_AT_A_TIME:
            drawn = np.array(self._source.episode(key, len(out)))
        if drawn.shape != out.shape or drawn.dtype.kind != "c":
            raise InputError(
                f"For beams, {name} must be complex, of shape {out.shape} (slots, receivers, "
                f"antennas, subcarriers), got {drawn.dtype} of shape {drawn.shape}."
            )
        out[:] = checks.complex_array(name, drawn)

    def estimate(self, keys: Keys, episodes: Episodes, first_row: int, error: float) -> None:
        """The true slot 0 is now unknown to the agent, so no mean may be taken from it."""
        if not callable(getattr(self._source, "mean_gains", None)):
            played = len(episodes.gains)
            count = played + _SLOTS_FOR_MEANS
            need = f"With csi_error and no mean_gains(key), a source must give {count} slots. "
            for row, key in enumerate(keys.tolist(), first_row):
                with checks.prefixed(need):
                    gains = self._gains_of(key, episodes, count)
                episodes.mean_gains[row] = gains[played:].mean(axis=(0, 2))
        super().estimate(keys, episodes, first_row, error)

    def why_no_belief(self, csi: Csi) -> str | None:
        name = type(self._source).__name__
        if not callable(getattr(self._source, "draws", None)):
            return f"{name} has no method draws(key, known_slot, slot, count, random)"
        return f"{name}.draws() does not allow for csi_error" if csi.error else None

    def belief(self, keys: Keys, episodes: Episodes, csi: Csi) -> Belief:
        def draw_one(key: int, t: int, count: int, purpose: int) -> Floats:
            arguments = key, t, t + csi.delay, count, np.random.default_rng([key, t, purpose])
            return self._gains_from("draws", arguments, (count, *episodes.gains.shape[2:]))

        return lambda t, rows, *how: np.array(
            [draw_one(key, t, *how) for key in keys[rows].tolist()]
        )

    def _gains_from(
        self, method: str, arguments: tuple[Any, ...], shape: tuple[int, ...]
    ) -> Floats:
        name = f"{type(self._source).__name__}.{method}()"
        with _ONE_AT_A_TIME:
            drawn = np.array(getattr(self._source, method)(*arguments))
        if drawn.shape != shape:
            raise InputError(
                f"{name} must have shape {shape} (slots, receivers, subcarriers), got "
                f"{drawn.shape}."
            )
        if drawn.dtype.kind == "c":
            drawn = np.abs(drawn.astype(np.complex128)) ** 2
        return checks.within(name, checks.real_array(name, drawn), 0, checks.LARGEST)

    def _means(self, key: int, gains: Floats) -> Floats:
        mean_gains = getattr(self._source, "mean_gains", None)
        if not callable(mean_gains):
            means: Floats = gains[0].mean(axis=1)  # later slots would tell of today's channels
            return means
        with _ONE_AT_A_TIME:
            name = f"{type(self._source).__name__}.mean_gains()"
            return checks.per_receiver(name, mean_gains(key), gains.shape[1], "receiver")
