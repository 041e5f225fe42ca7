"""Reads the files and variables that hold a recording, and joins them into one array."""

import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels import arrange
from swipt_gym.channels.arrange import Axes
from swipt_gym.channels.readers import explaining, open_file
from swipt_gym.channels.readers.columns import Columns
from swipt_gym.channels.readers.contents import Selection, select
from swipt_gym.channels.readers.file_order import check_slots_are_in_order
from swipt_gym.channels.readers.wide import Matrix
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

PathLike = str | os.PathLike[str]
Stored = NDArray[Any] | Columns | Matrix


class Reading(NamedTuple):
    """The checked options of `load_channels` that say how to read each file."""

    variable: str | list[str] | None
    columns: list[str] | None
    axes: Axes
    values: str | None
    subcarriers: list[int] | None
    max_bytes: int
    most_receivers: float
    has_default_axes: bool

    def arranged(self, stored: Stored) -> NDArray[Any]:
        array, axes, values = _described(stored, self.axes, self.values)
        limits = self.max_bytes, self.most_receivers
        return arrange.arranged(array, axes, values, self.subcarriers, *limits)


def _described(
    stored: Stored, axes: Axes, values: str | None
) -> tuple[NDArray[Any], Axes, str | None]:
    """A table's header has a say in the axes and the values."""
    if isinstance(stored, Columns | Matrix):
        return stored.arranged(axes, values)
    return stored, axes, values


def _stacked(names: list[str], arrays: Iterable[NDArray[Any]], how: Reading) -> NDArray[Any]:
    """The arrays of several variables or files, along a new first axis."""
    parts: list[NDArray[Any]] = []
    for name, array in zip(names, arrays, strict=True):
        if how.has_default_axes:
            raise InputError(
                f"{name} has shape {array.shape}, and is stacked with the others along a new first "
                "axis. In axes=, say what that axis is, such as receiver or iq, and then the rest."
            )
        if len(how.axes) == 2 and array.ndim == 2 and 1 in array.shape:  # a vector, in MATLAB
            array = array.ravel()
        if parts and array.shape != parts[0].shape:
            raise InputError(
                f"{name} has shape {array.shape}, but {names[0]} has {parts[0].shape}. Arrays "
                "that are stacked must have one shape."
            )
        needed = array.nbytes * len(names)
        checks.channel_bytes("the stacked arrays", needed, how.max_bytes, "Raise max_bytes=.")
        parts.append(array)
    is_imaginary = [arrange.is_imaginary(os.path.basename(name)) for name in names]
    if sorted(is_imaginary) == [False, True] and "iq" in how.axes:
        if how.axes[-parts[0].ndim - 1 :][0] != "iq":
            raise InputError(
                f"{names[0]} and {names[1]} are a real and an imaginary part, which are stacked "
                "along a new first axis. So put iq first in axes=."
            )
        if is_imaginary[0]:  # A shell's wildcard lists h_imag before h_real.
            parts.reverse()
    return np.stack(parts)


def _stored_in(path: PathLike, how: Reading) -> Stored:
    with (
        explaining(f"the channel file {path}"),
        open_file(Path(path), how.max_bytes, how.columns) as content,
    ):
        selection = Selection(how.max_bytes, how.axes)
        if not isinstance(how.variable, list):
            stored: Stored = select(content, how.variable, selection)
            return stored
        arrays = (select(content, name, selection) for name in how.variable)
        return _stacked(how.variable, arrays, how)


def _lacks_first_axis(stored: Stored, axes: Axes) -> bool:
    """Whether `axes` names one more than a file has, so that its first is that of the files."""
    if isinstance(stored, Columns):
        return False
    if isinstance(stored, Matrix):
        if stored.row_axes:
            return axes[0] == "iq"
        if "iq" in axes[1:]:  # A table's columns may hold that axis beside another.
            return len(axes) == 4
        stored = stored.array
    is_vector = stored.ndim == 2 and 1 in stored.shape
    return len(axes) == stored.ndim + 1 or (is_vector and len(axes) == 2 and axes[0] == "iq")


def _stacked_files(
    paths: Sequence[PathLike], files: Iterable[Stored], how: Reading
) -> NDArray[Any]:
    layouts: list[Axes] = []

    def arrays() -> Iterator[NDArray[Any]]:
        for path, stored in zip(paths, files, strict=True):
            with explaining(f"the channel file {path}"):
                array, axes, _ = _described(stored, how.axes[1:], how.values)
                layouts.append(axes)
                if axes != layouts[0]:
                    raise InputError(f"its header names other axes than that of {paths[0]}.")
            yield array

    stacked = _stacked([os.fspath(path) for path in paths], arrays(), how)
    with explaining(f"the stacked channel files, from {paths[0]} on"):
        return how._replace(axes=[how.axes[0], *layouts[0]]).arranged(stacked)


def _joined_files(
    paths: Sequence[PathLike], files: Iterable[Stored], how: Reading
) -> tuple[NDArray[Any], bool]:
    """Files that each hold all the axes; and whether they give the slots, or else the receivers."""
    parts: list[NDArray[Any]] = []
    for path, stored in zip(paths, files, strict=True):
        with explaining(f"the channel file {path}"):
            parts.append(part := how.arranged(stored))
        gives_slots = parts[0].shape[1] > 1
        if part.shape[gives_slots:] != parts[0].shape[gives_slots:]:
            raise InputError(
                f"{path} gives (slots, receivers, {'antennas, ' * (part.ndim > 3)}subcarriers) = "
                f"{part.shape}, but the first file gives {parts[0].shape}. Files of one receiver "
                "each must agree in all of these, and files of several in all but the slots."
            )
        if not gives_slots:
            what = "The number of files with one receiver"
            checks.integer(what, len(paths), 1, how.most_receivers)
        needed = part.nbytes * len(paths)
        checks.channel_bytes("These files", needed, how.max_bytes, "Raise max_bytes=.")
    return np.concatenate(parts, axis=0 if gives_slots else 1), gives_slots


def read_files(paths: Sequence[PathLike], how: Reading, keep_order: bool) -> NDArray[Any]:
    """What `arrange.arranged` gives, for all the files together."""
    checks.integer("The number of channel files", len(paths), 1)
    first = _stored_in(paths[0], how)
    if len(paths) == 1:
        with explaining(f"the channel file {paths[0]}"):
            return how.arranged(first)
    files = itertools.chain([first], (_stored_in(path, how) for path in paths[1:]))
    if _lacks_first_axis(first, how.axes):
        channels, gives_slots = _stacked_files(paths, files, how), how.axes[0] == "slot"
    else:
        channels, gives_slots = _joined_files(paths, files, how)
    if gives_slots and not keep_order:
        check_slots_are_in_order(paths)
    return channels
