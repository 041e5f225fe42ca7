"""From an array as it was stored to channels in our order of axes.

These are power gains of shape (slots, receivers, subcarriers). Where the axes name an antenna, they
are complex coefficients of shape (slots, receivers, antennas, subcarriers) instead.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.support import checks
from swipt_gym.support.arrays import Flags, Floats
from swipt_gym.support.checks import InputError

Axes = list[str | int]  # each stored axis's name, or the index to pick from it
DEFAULT_AXES = ("slot", "receiver", "subcarrier")
NAMED_AXES = ("slot", "receiver", "antenna", "subcarrier")
VALUES = ("power", "amplitude", "db")
_ALL_AXES = (*NAMED_AXES, "iq")
_IMAGINARY = re.compile(r"imag|(?<![a-z])h?(im|q)(?![a-z])")


def is_imaginary(name: str) -> bool:
    """Whether a column, a variable or a file is named as an imaginary part, such as `h_im`."""
    return _IMAGINARY.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()) is not None


def parse_axes(axes: str | Sequence[str | int]) -> Axes:
    if not isinstance(axes, str | Sequence):
        raise InputError(f'axes must be like "slot,receiver,subcarrier", got {checks.shown(axes)}.')
    words = [
        str(word).strip().lower() for word in (axes.split(",") if isinstance(axes, str) else axes)
    ]
    parsed = [
        int(word) if word.isdecimal() else checks.one_of("axis", word, _ALL_AXES) for word in words
    ]
    for name in parsed:
        if isinstance(name, str) and parsed.count(name) > 1:
            raise InputError(f"axes names {name!r} more than once: {axes!r}.")
    return parsed


def _pick_axes(array: NDArray[Any], axes: Axes) -> NDArray[Any]:
    """A view with the axes (slot, receiver, antenna, subcarrier, iq)."""
    if len(axes) == 1 and array.ndim == 2 and 1 in array.shape:  # a vector, in MATLAB or CSV
        array = array.ravel()
    if array.ndim != len(axes):
        raise InputError(
            f"the array has shape {array.shape}, but axes={','.join(map(str, axes))!r} names "
            f"{len(axes)}. Name each of its {array.ndim} axes with axes=: slot, receiver, "
            "antenna, subcarrier, iq, or a number to pick that index."
        )
    for position, (axis, length) in enumerate(zip(axes, array.shape, strict=True)):
        if isinstance(axis, int) and axis >= length:
            raise InputError(
                f"axes picks index {axis} of axis {position}, whose length is {length}."
            )
        if axis == "iq" and (length != 2 or array.dtype.kind == "c"):
            raise InputError(
                f"an iq axis must hold a real and an imaginary part, but axis {position} has "
                f"{length} values of type {array.dtype}."
            )
    picked = array[(*(axis if isinstance(axis, int) else slice(None) for axis in axes), ...)]
    names = [axis for axis in axes if isinstance(axis, str)]
    absent = [name for name in _ALL_AXES if name not in names]
    padded = picked[(..., *[None] * len(absent))]
    return padded.transpose([(names + absent).index(name) for name in _ALL_AXES])


def _keep_subcarriers(array: NDArray[Any], subcarriers: list[int] | None) -> NDArray[Any]:
    if subcarriers is None:
        return array
    if max(subcarriers) >= array.shape[3]:
        raise InputError(
            f"subcarriers lists {max(subcarriers)}, but they run from 0 to {array.shape[3] - 1}."
        )
    return array[:, :, :, subcarriers]


def _refuse_first(bad: Flags, values: Floats, kept: list[int] | None, why: str) -> None:
    if bad.any():
        slot, receiver, antenna, column = place = np.unravel_index(bad.argmax(), bad.shape)
        named_antenna = f"antenna {antenna}, " if bad.shape[2] > 1 else ""
        raise InputError(
            f"slot {slot}, receiver {receiver}, {named_antenna}subcarrier "
            f"{kept[column] if kept else column} (counted from 0) holds {values[place]:g}, but "
            f"{why}."
        )


def _complex_parts(array: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """The real and the imaginary parts, or None for real data."""
    if array.dtype.kind == "c":
        return array.real[..., 0], array.imag[..., 0]
    return (array[..., 0], array[..., 1]) if array.shape[-1] == 2 else None


def _power(array: NDArray[Any], values: str | None, kept: list[int] | None) -> Floats:
    """float64 comes before squaring, as int8 and int16 would overflow."""
    if (parts := _complex_parts(array)) is not None:
        if values not in (None, "amplitude"):
            raise InputError(
                f"the data is complex, so values={values!r} cannot apply. Leave it out."
            )
        gains: Floats = np.square(parts[0], dtype=np.float64, order="C")
        gains += np.square(parts[1], dtype=np.float64)
        return gains
    if array.shape[2] > 1:
        raise InputError(
            f"the data is real, with {array.shape[2]} antennas, but beams need phases. Give "
            "complex data or an iq axis, or pick one antenna by its number in axes=."
        )
    if values is None:
        raise InputError(
            'the data is real, so say what it is: values="power", "amplitude" or "db".'
        )
    gains = np.array(array[..., 0], dtype=np.float64, order="C")
    if values == "db":
        gains /= 10.0
        return np.power(10.0, gains, out=gains)
    why = (
        f'no {values} is negative. For decibels, pass values="db"; for real and imaginary parts, '
        "name an iq axis"
    )
    _refuse_first(gains < 0, gains, kept, why)
    return gains if values == "power" else np.square(gains, out=gains)


def _coefficients(array: NDArray[Any], gains: Floats) -> NDArray[np.complex128]:
    """One antenna needs no phase, so real data gives its amplitudes."""
    coefficients = np.empty(gains.shape, np.complex128)
    coefficients.real, coefficients.imag = _complex_parts(array) or (np.sqrt(gains), 0.0)
    return coefficients


def _check_sizes(n_receivers: int, n_subcarriers: int, most_receivers: float) -> None:
    advice = ""
    try:
        checks.integer("The number of subcarriers", n_subcarriers, 1, checks.MAX_SUBCARRIERS)
        advice = " If so, say with irs= and ers= which receivers to draw from."
        checks.integer("The number of receivers", n_receivers, 1, most_receivers)
    except InputError as error:
        raise InputError(
            f"{error} Does axes= name the axes in their stored order?{advice}"
        ) from None


def arranged(
    array: NDArray[Any],
    axes: Axes,
    values: str | None,
    subcarriers: list[int] | None,
    max_bytes: int,
    most_receivers: float,
) -> NDArray[Any]:
    """The complex coefficients if `axes` names an antenna, and otherwise the power gains."""
    if array.dtype.kind not in "fiuc":
        raise InputError(f"it must hold numbers, but holds {array.dtype}.")
    if array.size == 0:
        raise InputError(f"the array is empty: its shape is {array.shape}.")
    array, keeps_phases = _pick_axes(array, axes), "antenna" in axes
    shape = *array.shape[:3], array.shape[3] if subcarriers is None else len(subcarriers)
    _check_sizes(shape[1], shape[3], most_receivers)
    what, size = ("its coefficients", 16) if keeps_phases else ("its gains", 8)
    checks.channel_bytes(what, size * math.prod(shape), max_bytes, "Raise max_bytes=.")
    array = _keep_subcarriers(array, subcarriers)
    with np.errstate(over="ignore", invalid="ignore"):
        gains = _power(array, values, subcarriers)
    why = f"a power gain must be a number up to {checks.LARGEST:g}"
    _refuse_first(~(gains <= checks.LARGEST), gains, subcarriers, why)
    return _coefficients(array, gains) if keeps_phases else gains[:, :, 0]


def power_gains(channels: NDArray[Any]) -> Floats:
    """The gains of what `arranged` gave: with antennas, the mean of |coefficient|² over them."""
    if channels.ndim == 3:
        return channels
    gains: Floats = (np.square(channels.real) + np.square(channels.imag)).mean(axis=2)
    return gains
