"""`load_channels`."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels import arrange
from swipt_gym.channels.readers import explaining
from swipt_gym.channels.readers.file_order import in_numeric_order
from swipt_gym.channels.recorded import Channels, Recording
from swipt_gym.channels.stacking import PathLike, Reading, read_files
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError


def _listed_subcarriers(subcarriers: Iterable[int] | None) -> list[int] | None:
    if subcarriers is None:
        return None
    listed = list(subcarriers) if isinstance(subcarriers, Iterable) else []
    indices = [checks.integer("Each of subcarriers", index, 0) for index in listed]
    if not indices or len(set(indices)) < len(indices):
        raise InputError(
            f"subcarriers must list distinct indices, got {checks.shown(subcarriers)}."
        )
    return indices


def _listed_receivers(name: str, given: Any, count: int) -> tuple[int, ...]:
    """`given` is a range, or lists indices and ranges of the `count` receivers."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{name} must list indices or ranges, got {checks.shown(given)}.")
    indices: list[int] = []
    for part in given:
        for index in part if isinstance(part, range) else [part]:
            if checks.integer(f"Each of {name}", index, 0) >= count:
                raise InputError(
                    f"{name} lists {index}, but the receivers run from 0 to {count - 1}."
                )
            indices.append(int(index))
    return tuple(indices)


def _roles(irs: Any, ers: Any, count: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    roles = _listed_receivers("irs", irs, count), _listed_receivers("ers", ers, count)
    if not roles[0]:
        raise InputError("irs must list at least one receiver.")
    receiver, times = Counter(roles[0] + roles[1]).most_common(1)[0]
    if times > 1:
        raise InputError(
            f"irs and ers list receiver {receiver} more than once, but each can have one role."
        )
    return roles


def _without_padding(channels: NDArray[Any]) -> NDArray[Any]:
    """Capture tools allocate more slots than they fill."""
    heard = np.flatnonzero(channels.any(axis=tuple(range(1, channels.ndim))))
    if len(heard) and heard[-1] + 1 < len(channels):
        warnings.warn(
            f"The last {len(channels) - heard[-1] - 1} slots are all zero, and are dropped.",
            stacklevel=4,
        )
        return channels[: heard[-1] + 1]
    return channels


def _warn_of_junk(gains: Floats, subcarriers: list[int] | None) -> None:
    power = gains.mean(axis=(0, 1))
    few = np.argsort(-power)[: len(power) // 32 + 1]
    if (
        len(power) >= 8
        and power[few].sum() > power.sum() / 2
        and power[few[0]] > 100 * np.median(power)
    ):
        named = ", ".join(str(subcarriers[n] if subcarriers else n) for n in few[:5])
        warnings.warn(
            f"A few subcarriers hold most of the power, as DC and guard bins do; the largest are "
            f"{named}. Keep those with signal by passing subcarriers=.",
            stacklevel=4,
        )


def _check_receivers(gains: Floats, includes_path_loss: bool | None, used: Sequence[int]) -> None:
    peaks = gains.max(axis=(0, 2))
    if silent := [str(receiver) for receiver in used if peaks[receiver] == 0]:
        listed = ", ".join(silent[:20]) + (f" and {len(silent) - 20} more" * (len(silent) > 20))
        warnings.warn(f"Receiver {listed} (counted from 0) is all zero.", stacklevel=4)
    if includes_path_loss and gains.max() > 1:
        raise InputError(
            f"The gains reach {gains.max():.3g}, so more power would arrive than was sent. A raw "
            "capture has no true path loss: pass includes_path_loss=False."
        )


def _listed_names(option: str, given: Any) -> list[str]:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not (listed and all(isinstance(name, str) for name in listed)):
        raise InputError(f"{option} must be a name or a list of names, got {checks.shown(given)}.")
    return listed


def _variables(given: Any) -> str | list[str]:
    """A list is stacked, and so a list of one name is only that name."""
    names = _listed_names("variable", given)
    if len(set(names)) < len(names) or (len(names) > 1 and not all(names)):
        raise InputError(f"variable must list distinct names, got {checks.shown(given)}.")
    return names if len(names) > 1 else names[0]


def _cut_into_receivers(channels: NDArray[Any], count: int) -> NDArray[Any]:
    n_slots, n_receivers = channels.shape[:2]
    if n_receivers != 1 or n_slots < count:
        raise InputError(
            f"as_receivers={count} needs one receiver with at least {count} slots, but there are "
            f"{n_receivers} with {n_slots}."
        )
    stretches = channels[: n_slots - n_slots % count].reshape(count, -1, *channels.shape[2:])
    return np.ascontiguousarray(stretches.swapaxes(0, 1))


def _read(path: Any, how: Reading, keep_order: bool) -> tuple[NDArray[Any], Any]:
    """What `arrange.arranged` gives, and the absolute path or paths, or None for an array."""
    if isinstance(path, np.ndarray):
        if how.columns is not None:
            raise InputError("columns= is for CSV files. Use subcarriers= with an array.")
        with explaining("the channel array"):
            return how.arranged(path), None
    if isinstance(path, str | os.PathLike):
        return read_files([path], how, keep_order), os.path.abspath(path)
    if isinstance(path, Sequence) and all(isinstance(one, str | os.PathLike) for one in path):
        paths = path if keep_order else in_numeric_order(path)
        return read_files(paths, how, keep_order), list(map(os.path.abspath, paths))
    raise InputError(
        f"Channels must come as a file, a list of files or an array, got {checks.shown(path)}."
    )


@checks.known_keywords("option")
def load_channels(
    path: PathLike | Sequence[PathLike] | NDArray[Any],
    *,
    variable: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    axes: str | Sequence[str | int] | None = None,
    values: str | None = None,
    includes_path_loss: bool | None = None,
    subcarriers: Iterable[int] | None = None,
    as_receivers: int | None = None,
    irs: Iterable[int | range] | None = None,
    ers: Iterable[int | range] | None = None,
    keep_order: bool = False,
    max_bytes: int = checks.MAX_CHANNEL_BYTES,
) -> Channels:
    """Read recorded channels. No pickle is ever loaded.

    Args:
        path: a `.npy`, `.npz`, `.mat`, HDF5 or CSV file, or an array. In a list of files,
            each gives one receiver; or if each has several receivers, the list gives the slots.
            If `axes` names one axis more than a file has, the files are stacked along the first.
        variable: which array to take from a file that holds several. Dots lead into structs,
            groups and cells, whose elements are stacked along new first axes. A number
            picks one element, from 0. A list of names is stacked along the first of `axes`.
        columns: those of a CSV file that hold the channel: a pattern such as "amplitude_*", or a
            list of names.
        axes: each axis of the stored array: `slot`, `receiver`, `antenna` (of the transmitter),
            `subcarrier`, `iq` (real and imaginary part), or a number, which picks that index. An
            absent axis has length 1. Naming `antenna` keeps the phases, as `coefficients`.
            The default is "slot,receiver,subcarrier".
        values: what real data is: "power", "amplitude" or "db". Complex data needs none.
        includes_path_loss: True takes the gains as they are. False scales each receiver to unit
            mean over the whole file, as fading under the scenario's path loss. An env needs one
            of the two.
        subcarriers: the indices to keep.
        as_receivers: cut one link's recording into this many equal stretches, one per receiver.
        irs: the receivers that may be IRs, as indices and ranges. Each episode draws its own from
            them, so the file may hold more receivers than a slot can.
        ers: likewise for the ERs. Give both or neither.
        keep_order: read a list of files as it stands. Otherwise slot_2 comes before slot_10.
        max_bytes: refuse data that unpacks to more than this.

    Examples:
        >>> stored = np.full((100, 30, 8), 2.0)
        >>> channels = load_channels(stored, axes="slot,subcarrier,receiver", values="amplitude")
        >>> channels[:80].gains.shape, float(channels.gains.max())
        ((80, 8, 30), 4.0)
    """
    if includes_path_loss is not None:
        includes_path_loss = checks.flag("includes_path_loss", includes_path_loss)
    if (irs is None) != (ers is None):
        raise InputError("Give both irs and ers, or neither.")
    most_receivers = checks.MAX_RECEIVERS if irs is None else math.inf
    if as_receivers is not None:
        as_receivers = checks.integer("as_receivers", as_receivers, 1, most_receivers)
    options: dict[str, Any] = {
        "variable": None if variable is None else _variables(variable),
        "columns": None if columns is None else _listed_names("columns", columns),
        "axes": arrange.parse_axes(arrange.DEFAULT_AXES if axes is None else axes),
        "values": None if values is None else checks.one_of("values", values, arrange.VALUES),
        "subcarriers": _listed_subcarriers(subcarriers),
        "max_bytes": checks.integer("max_bytes", max_bytes, 1),
    }
    how = Reading(**options, most_receivers=most_receivers, has_default_axes=axes is None)
    keep_order = checks.flag("keep_order", keep_order)
    channels, where = _read(path, how, keep_order)
    channels = _without_padding(channels)
    if as_receivers is not None:
        channels = _cut_into_receivers(channels, as_receivers)
    gains = arrange.power_gains(channels)
    origin = {"path": where, "as_receivers": as_receivers, "keep_order": keep_order, **options}
    roles = None if irs is None else _roles(irs, ers, gains.shape[1])
    used = range(gains.shape[1]) if roles is None else roles[0] + roles[1]
    _warn_of_junk(gains, how.subcarriers)
    _check_receivers(gains, includes_path_loss, used)
    coefficients = channels if channels.ndim == 4 else None
    recording = Recording(gains, includes_path_loss, origin if where else None, coefficients, roles)
    return Channels(recording, range(len(gains)))
