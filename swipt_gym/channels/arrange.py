"""From an array as it was stored to power gains of shape (slots, receivers, subcarriers)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.support import checks
from swipt_gym.support.arrays import Flags, Floats
from swipt_gym.support.checks import InputError

ORDER = ("slot", "receiver", "subcarrier")
VALUES = ("power", "amplitude", "db")


def parse_axes(axes: str | Sequence[str | int]) -> list[str | int]:
    if not isinstance(axes, str | Sequence):
        raise InputError(f'axes must be like "slot,receiver,subcarrier", got {checks.shown(axes)}.')
    words = [
        str(word).strip().lower() for word in (axes.split(",") if isinstance(axes, str) else axes)
    ]
    parsed = [
        int(word) if word.isdecimal() else checks.one_of("axis", word, (*ORDER, "iq"))
        for word in words
    ]
    for name in parsed:
        if isinstance(name, str) and parsed.count(name) > 1:
            raise InputError(f"axes names {name!r} more than once: {axes!r}.")
    return parsed


def _pick_axes(array: NDArray[Any], axes: list[str | int]) -> NDArray[Any]:
    """A view with the axes (slot, receiver, subcarrier, iq)."""
    if len(axes) == 1 and array.ndim == 2 and 1 in array.shape:  # a vector, in MATLAB or CSV
        array = array.ravel()
    if array.ndim != len(axes):
        raise InputError(
            f"the array has shape {array.shape}, but axes={','.join(map(str, axes))!r} names "
            f"{len(axes)}. Name each of its {array.ndim} axes with axes=: slot, receiver, "
            "subcarrier, iq, or a number to pick that index."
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
    absent = [name for name in (*ORDER, "iq") if name not in names]
    padded = picked[(..., *[None] * len(absent))]
    return padded.transpose([(names + absent).index(name) for name in (*ORDER, "iq")])


def _keep_subcarriers(array: NDArray[Any], subcarriers: list[int] | None) -> NDArray[Any]:
    if subcarriers is None:
        return array
    if max(subcarriers) >= array.shape[2]:
        raise InputError(
            f"subcarriers lists {max(subcarriers)}, but they run from 0 to {array.shape[2] - 1}."
        )
    return array[:, :, subcarriers]


def _refuse_first(bad: Flags, values: Floats, kept: list[int] | None, why: str) -> None:
    if bad.any():
        slot, receiver, column = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"slot {slot}, receiver {receiver}, subcarrier {kept[column] if kept else column} "
            f"(counted from 0) holds {values[slot, receiver, column]:g}, but {why}."
        )


def _power(array: NDArray[Any], values: str | None, kept: list[int] | None) -> Floats:
    """float64 comes before squaring, as int8 and int16 would overflow."""
    if array.dtype.kind == "c" or array.shape[3] == 2:
        if values not in (None, "amplitude"):
            raise InputError(
                f"the data is complex, so values={values!r} cannot apply. Leave it out."
            )
        is_complex = array.dtype.kind == "c"
        parts = (array.real[..., 0], array.imag[..., 0]) if is_complex else np.moveaxis(array, 3, 0)
        gains: Floats = np.square(parts[0], dtype=np.float64, order="C")
        gains += np.square(parts[1], dtype=np.float64)
        return gains
    if values is None:
        raise InputError(
            'the data is real, so say what it is: values="power", "amplitude" or "db".'
        )
    gains = np.array(array[..., 0], dtype=np.float64, order="C")
    if values == "db":
        gains /= 10.0
        return np.power(10.0, gains, out=gains)
    _refuse_first(
        gains < 0, gains, kept, f'no {values} is negative. For decibels, pass values="db"'
    )
    return gains if values == "power" else np.square(gains, out=gains)


def to_gains(
    array: NDArray[Any],
    axes: list[str | int],
    values: str | None,
    subcarriers: list[int] | None,
    max_bytes: int,
) -> Floats:
    if array.dtype.kind not in "fiuc":
        raise InputError(f"it must hold numbers, but holds {array.dtype}.")
    if array.size == 0:
        raise InputError(f"the array is empty: its shape is {array.shape}.")
    array = _pick_axes(array, axes)
    shape = *array.shape[:2], array.shape[2] if subcarriers is None else len(subcarriers)
    try:
        checks.sizes(*shape[1:])
    except InputError as error:
        raise InputError(f"{error} Does axes= name the axes in their stored order?") from None
    checks.channel_bytes("its gains", 8 * math.prod(shape), max_bytes, "Raise max_bytes=.")
    with np.errstate(over="ignore", invalid="ignore"):
        gains = _power(_keep_subcarriers(array, subcarriers), values, subcarriers)
    why = f"a power gain must be a number up to {checks.LARGEST:g}"
    _refuse_first(~(gains <= checks.LARGEST), gains, subcarriers, why)
    return gains
