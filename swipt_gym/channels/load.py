"""`load_channels`."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels import arrange
from swipt_gym.channels.readers import explaining, open_file
from swipt_gym.channels.readers.columns import Columns
from swipt_gym.channels.readers.contents import Selection, select
from swipt_gym.channels.readers.file_order import check_slots_are_in_order, in_numeric_order
from swipt_gym.channels.readers.wide import Matrix
from swipt_gym.channels.recorded import Channels, Recording
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError

PathLike = str | os.PathLike[str]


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


def _read_one(
    source: PathLike | NDArray[Any], picked: dict[str, Any], how: dict[str, Any]
) -> NDArray[Any]:
    if isinstance(source, np.ndarray):
        with explaining("the channel array"):
            return arrange.arranged(source, **how)
    with (
        explaining(f"the channel file {source}"),
        open_file(Path(source), how["max_bytes"], picked["columns"]) as content,
    ):
        stored = select(content, picked["variable"], Selection(how["max_bytes"], how["axes"]))
        if isinstance(stored, Columns | Matrix):
            stored, axes, values = stored.arranged(how["axes"], how["values"])
            how = how | {"axes": axes, "values": values}
        return arrange.arranged(stored, **how)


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


def _listed_columns(columns: Any) -> list[str]:
    listed = list(columns) if isinstance(columns, list | tuple) else [columns]
    if not (listed and all(isinstance(name, str) for name in listed)):
        raise InputError(
            f"columns must be a pattern or a list of names, got {checks.shown(columns)}."
        )
    return listed


def _read_several(
    paths: Sequence[PathLike], picked: dict[str, Any], how: dict[str, Any], keep_order: bool
) -> NDArray[Any]:
    checks.integer("The number of channel files", len(paths), 1)
    parts: list[NDArray[Any]] = []
    for path in paths:
        parts.append(part := _read_one(path, picked, how))
        gives_slots = parts[0].shape[1] > 1
        if part.shape[gives_slots:] != parts[0].shape[gives_slots:]:
            raise InputError(
                f"{path} gives (slots, receivers, {'antennas, ' * (part.ndim > 3)}subcarriers) = "
                f"{part.shape}, but the first file gives {parts[0].shape}. Files of one receiver "
                "each must agree in all of these, and files of several in all but the slots."
            )
        if not gives_slots:
            checks.integer(
                "The number of files with one receiver", len(paths), 1, how["most_receivers"]
            )
        needed = part.nbytes * len(paths)
        checks.channel_bytes("These files", needed, how["max_bytes"], "Raise max_bytes=.")
    if gives_slots and not keep_order:
        check_slots_are_in_order(paths)
    return np.concatenate(parts, axis=0 if gives_slots else 1)


def _cut_into_receivers(channels: NDArray[Any], count: int) -> NDArray[Any]:
    n_slots, n_receivers = channels.shape[:2]
    if n_receivers != 1 or n_slots < count:
        raise InputError(
            f"as_receivers={count} needs one receiver with at least {count} slots, but there are "
            f"{n_receivers} with {n_slots}."
        )
    stretches = channels[: n_slots - n_slots % count].reshape(count, -1, *channels.shape[2:])
    return np.ascontiguousarray(stretches.swapaxes(0, 1))


def _read(
    path: Any, picked: dict[str, Any], how: dict[str, Any], keep_order: bool
) -> tuple[NDArray[Any], Any]:
    """What `arrange.arranged` gives, and the absolute path or paths, or None for an array."""
    if isinstance(path, np.ndarray):
        if picked["columns"] is not None:
            raise InputError("columns= is for CSV files. Use subcarriers= with an array.")
        return _read_one(path, picked, how), None
    if isinstance(path, str | os.PathLike):
        return _read_one(path, picked, how), os.path.abspath(path)
    if isinstance(path, Sequence) and all(isinstance(one, str | os.PathLike) for one in path):
        paths = path if keep_order else in_numeric_order(path)
        return _read_several(paths, picked, how, keep_order), list(map(os.path.abspath, paths))
    raise InputError(
        f"Channels must come as a file, a list of files or an array, got {checks.shown(path)}."
    )


@checks.known_keywords("option")
def load_channels(
    path: PathLike | Sequence[PathLike] | NDArray[Any],
    *,
    variable: str | None = None,
    columns: str | Sequence[str] | None = None,
    axes: str | Sequence[str | int] = "slot,receiver,subcarrier",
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
        variable: which array to take from a file that holds several. Dots lead into structs,
            groups and cells, whose elements are stacked along new first axes. A number
            picks one element, from 0.
        columns: those of a CSV file that hold the channel: a pattern such as "amplitude_*", or a
            list of names.
        axes: each axis of the stored array: `slot`, `receiver`, `antenna` (of the transmitter),
            `subcarrier`, `iq` (real and imaginary part), or a number, which picks that index. An
            absent axis has length 1. Naming `antenna` keeps the phases, as `coefficients`.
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
    """
    if not isinstance(variable, str | None):
        raise InputError(f"variable must be a name, got {checks.shown(variable)}.")
    if includes_path_loss is not None:
        includes_path_loss = checks.flag("includes_path_loss", includes_path_loss)
    if (irs is None) != (ers is None):
        raise InputError("Give both irs and ers, or neither.")
    most_receivers = checks.MAX_RECEIVERS if irs is None else math.inf
    if as_receivers is not None:
        as_receivers = checks.integer("as_receivers", as_receivers, 1, most_receivers)
    how: dict[str, Any] = {
        "axes": arrange.parse_axes(axes),
        "values": None if values is None else checks.one_of("values", values, arrange.VALUES),
        "subcarriers": _listed_subcarriers(subcarriers),
        "max_bytes": checks.integer("max_bytes", max_bytes, 1),
    }
    picked = {
        "variable": variable,
        "columns": None if columns is None else _listed_columns(columns),
    }
    keep_order = checks.flag("keep_order", keep_order)
    channels, where = _read(path, picked, how | {"most_receivers": most_receivers}, keep_order)
    channels = _without_padding(channels)
    if as_receivers is not None:
        channels = _cut_into_receivers(channels, as_receivers)
    gains = arrange.power_gains(channels)
    origin = {
        "path": where,
        **picked,
        "as_receivers": as_receivers,
        "keep_order": keep_order,
        **how,
    }
    roles = None if irs is None else _roles(irs, ers, gains.shape[1])
    used = range(gains.shape[1]) if roles is None else roles[0] + roles[1]
    _warn_of_junk(gains, how["subcarriers"])
    _check_receivers(gains, includes_path_loss, used)
    coefficients = channels if channels.ndim == 4 else None
    recording = Recording(gains, includes_path_loss, origin if where else None, coefficients, roles)
    return Channels(recording, range(len(gains)))
