"""`load_channels`."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels import arrange
from swipt_gym.channels.readers import explaining, open_file
from swipt_gym.channels.readers.columns import Columns
from swipt_gym.channels.readers.contents import Selection, select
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


def _read_gains(
    source: PathLike | NDArray[Any], picked: dict[str, Any], how: dict[str, Any]
) -> Floats:
    if isinstance(source, np.ndarray):
        with explaining("the channel array"):
            return arrange.to_gains(source, **how)
    with (
        explaining(f"the channel file {source}"),
        open_file(Path(source), how["max_bytes"], picked.get("columns")) as content,
    ):
        stored = select(content, picked["variable"], Selection(how["max_bytes"], how["axes"]))
        if isinstance(stored, Columns):
            if how["axes"] != list(arrange.ORDER):
                raise InputError("its header names the axes, so leave out axes=.")
            array, values = stored.choose(how["values"])
            stored, how = array, how | {"values": values}
        return arrange.to_gains(stored, **how)


def _without_padding(gains: Floats) -> Floats:
    """Capture tools allocate more slots than they fill."""
    heard = np.flatnonzero(gains.any(axis=(1, 2)))
    if len(heard) and heard[-1] + 1 < len(gains):
        warnings.warn(
            f"The last {len(gains) - heard[-1] - 1} slots are all zero, and are dropped.",
            stacklevel=4,
        )
        return gains[: heard[-1] + 1]
    return gains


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


def _warn_of_odd_receivers(gains: Floats, includes_path_loss: bool | None) -> None:
    if silent := np.flatnonzero(~gains.any(axis=(0, 2))).tolist():
        warnings.warn(
            f"Receiver {', '.join(map(str, silent))} (counted from 0) is all zero.", stacklevel=4
        )
    if includes_path_loss and gains.max() > 1:
        warnings.warn(
            f"The gains reach {gains.max():.3g}, so more power would arrive than was sent. A raw "
            "capture has no true path loss: pass includes_path_loss=False.",
            stacklevel=4,
        )


def _listed_columns(columns: Any) -> list[str]:
    listed = list(columns) if isinstance(columns, list | tuple) else [columns]
    if not (listed and all(isinstance(name, str) for name in listed)):
        raise InputError(
            f"columns must be a pattern or a list of names, got {checks.shown(columns)}."
        )
    return listed


def _read_several(paths: Sequence[PathLike], picked: dict[str, Any], how: dict[str, Any]) -> Floats:
    checks.integer("The number of channel files", len(paths), 1)
    parts: list[Floats] = []
    for path in paths:
        parts.append(part := _read_gains(path, picked, how))
        gives_slots = parts[0].shape[1] > 1
        if part.shape[gives_slots:] != parts[0].shape[gives_slots:]:
            raise InputError(
                f"{path} gives (slots, receivers, subcarriers) = {part.shape}, but the first file "
                f"gives {parts[0].shape}. Files of one receiver each must agree in all three, and "
                "files of several in the last two."
            )
        if not gives_slots:
            checks.integer(
                "The number of files with one receiver", len(paths), 1, checks.MAX_RECEIVERS
            )
        needed = part.nbytes * len(paths)
        checks.channel_bytes("These files", needed, how["max_bytes"], "Raise max_bytes=.")
    return np.concatenate(parts, axis=0 if gives_slots else 1)


def _cut_into_receivers(gains: Floats, count: int) -> Floats:
    n_slots, n_receivers, n_subcarriers = gains.shape
    if n_receivers != 1 or n_slots < count:
        raise InputError(
            f"as_receivers={count} needs one receiver with at least {count} slots, but there are "
            f"{n_receivers} with {n_slots}."
        )
    stretches = gains[: n_slots - n_slots % count].reshape(count, -1, n_subcarriers)
    return np.ascontiguousarray(stretches.transpose(1, 0, 2))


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
        axes: each axis of the stored array: `slot`, `receiver`, `subcarrier`, `iq` (real and
            imaginary part), or a number, which picks that index. An absent axis has length 1.
        values: what real data is: "power", "amplitude" or "db". Complex data needs none.
        includes_path_loss: True takes the gains as they are. False scales each receiver to unit
            mean over the whole file, as fading under the scenario's path loss. Unset acts as
            False, and an env made from it warns.
        subcarriers: the indices to keep.
        as_receivers: cut one link's recording into this many equal stretches, one per receiver.
        max_bytes: refuse data that unpacks to more than this.
    """
    if not isinstance(variable, str | None):
        raise InputError(f"variable must be a name, got {checks.shown(variable)}.")
    if includes_path_loss is not None:
        includes_path_loss = checks.flag("includes_path_loss", includes_path_loss)
    if as_receivers is not None:
        as_receivers = checks.integer("as_receivers", as_receivers, 1, checks.MAX_RECEIVERS)
    how: dict[str, Any] = {
        "axes": arrange.parse_axes(axes),
        "values": None if values is None else checks.one_of("values", values, arrange.VALUES),
        "subcarriers": _listed_subcarriers(subcarriers),
        "max_bytes": checks.integer("max_bytes", max_bytes, 1),
    }
    picked: dict[str, Any] = {"variable": variable}
    if columns is not None:  # and else left out, as the first release stored it
        picked["columns"] = _listed_columns(columns)
    where: str | list[str] | None = None
    if isinstance(path, np.ndarray):
        if columns is not None:
            raise InputError("columns= is for CSV files. Use subcarriers= with an array.")
        gains = _read_gains(path, picked, how)
    elif isinstance(path, str | os.PathLike):
        gains, where = _read_gains(path, picked, how), os.path.abspath(path)
    elif isinstance(path, Sequence) and all(isinstance(one, str | os.PathLike) for one in path):
        gains, where = _read_several(path, picked, how), [os.path.abspath(one) for one in path]
    else:
        raise InputError(
            f"Channels must come as a file, a list of files or an array, got {checks.shown(path)}."
        )
    gains = _without_padding(gains)
    _warn_of_junk(gains, how["subcarriers"])
    if as_receivers is not None:
        gains = _cut_into_receivers(gains, as_receivers)
    _warn_of_odd_receivers(gains, includes_path_loss)
    origin = {"path": where, **picked, "as_receivers": as_receivers, **how}
    recording = Recording(gains, includes_path_loss, origin if where else None)
    return Channels(recording, range(len(gains)))
