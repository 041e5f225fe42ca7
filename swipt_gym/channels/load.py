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
from swipt_gym.channels.readers.contents import select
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
    source: PathLike | NDArray[Any], variable: str | None, how: dict[str, Any]
) -> Floats:
    if isinstance(source, np.ndarray):
        with explaining("the channel array"):
            return arrange.to_gains(source, **how)
    with (
        explaining(f"the channel file {source}"),
        open_file(Path(source), how["max_bytes"]) as content,
    ):
        stored = select(content, variable, how["max_bytes"])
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


def _read_receivers(paths: Sequence[PathLike], variable: str | None, how: dict[str, Any]) -> Floats:
    checks.integer("The number of channel files", len(paths), 1, checks.MAX_RECEIVERS)
    links: list[Floats] = []
    for path in paths:
        links.append(link := _read_gains(path, variable, how))
        if link.shape[1] != 1 or link.shape != links[0].shape:
            raise InputError(
                f"Each file of a list must give one receiver, with as many slots and subcarriers "
                f"as the first, but {path} gives shape {link.shape} and the first {links[0].shape}."
            )
        needed = link.nbytes * len(paths)
        checks.channel_bytes("These files", needed, how["max_bytes"], "Raise max_bytes=.")
    return np.concatenate(links, axis=1)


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
    axes: str | Sequence[str | int] = "slot,receiver,subcarrier",
    values: str | None = None,
    includes_path_loss: bool | None = None,
    subcarriers: Iterable[int] | None = None,
    as_receivers: int | None = None,
    max_bytes: int = checks.MAX_CHANNEL_BYTES,
) -> Channels:
    """Read recorded channels. No pickle is ever loaded.

    Args:
        path: a `.npy`, `.npz`, `.mat`, HDF5 or CSV file, a list of files with one receiver
            each, or an array.
        variable: which array to take from a file that holds several. Dots lead into structs,
            groups and cells, whose elements are stacked along new first axes.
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
    where: str | list[str] | None = None
    if isinstance(path, np.ndarray):
        gains = _read_gains(path, variable, how)
    elif isinstance(path, str | os.PathLike):
        gains, where = _read_gains(path, variable, how), os.path.abspath(path)
    elif isinstance(path, Sequence) and all(isinstance(one, str | os.PathLike) for one in path):
        gains, where = _read_receivers(path, variable, how), [os.path.abspath(one) for one in path]
    else:
        raise InputError(
            f"Channels must come as a file, a list of files or an array, got {checks.shown(path)}."
        )
    gains = _without_padding(gains)
    _warn_of_junk(gains, how["subcarriers"])
    if as_receivers is not None:
        gains = _cut_into_receivers(gains, as_receivers)
    origin = {"path": where, "variable": variable, "as_receivers": as_receivers, **how}
    recording = Recording(gains, includes_path_loss, origin if where else None)
    return Channels(recording, range(len(gains)))
