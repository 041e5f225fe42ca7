"""Checks on users' input. Each error names the argument, what was given and what is allowed."""

import difflib
import functools
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from swipt_gym.support.arrays import Complexes, Floats

MAX_SUBCARRIERS = 16_384
MAX_ANTENNAS = 64
MAX_RECEIVERS = 256
MAX_SLOTS = 20_000_000  # that one call plays or labels; each leaves a row in memory
MAX_CHANNEL_BYTES = 2 * 2**30
# Products of several inputs must stay far from the ends of float64.
SMALLEST, LARGEST = 1e-30, 1e30

_FLAGS, _INTEGERS = bool | np.bool_, int | np.integer
_Callable = TypeVar("_Callable", bound=Callable[..., Any])


class InputError(ValueError):
    """Bad input. The message names the cause, and where it can, the cure."""


class UnfitError(InputError):
    """A policy was made for other sizes than the env has."""


def shown(value: Any) -> str:
    """A short one-line form of a value, for messages."""
    if isinstance(value, np.generic):
        value = value.item()
    return " ".join(reprlib.repr(value).split())


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Say where any bad input within was found."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}{error}") from None


def one_of(what: str, value: Any, allowed: Iterable[str]) -> str:
    """Return `value` if it is allowed; otherwise raise, with the nearest valid name."""
    names = allowed if isinstance(allowed, tuple) else list(allowed)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Unknown {what} {shown(value)}.{hint} Allowed: {', '.join(names)}.")


def known_keywords(what: str) -> Callable[[_Callable], _Callable]:
    """Make a function or a class refuse a misspelt keyword as bad input, with the nearest name."""

    def decorate(target: Any) -> Any:
        if isinstance(target, type):
            target.__init__ = decorate(target.__init__)  # type: ignore[misc]
            return target
        names = dict.fromkeys(
            name for name in inspect.signature(target).parameters if name != "self"
        )

        @functools.wraps(target)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords:
                if name not in names:
                    one_of(what, name, names)
            return target(*arguments, **keywords)

        return checked

    return decorate


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, _FLAGS):
        raise InputError(f"{name} must be True or False, got {shown(value)}.")
    return bool(value)


def table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table of names and values, got {shown(value)}.")
    return value


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, _INTEGERS):
        raise InputError(f"{name} must be a whole number, got {shown(value)}.")
    if value < low:
        raise InputError(f"{name} must be at least {low}, got {value}.")
    if value > high:
        raise InputError(f"{name} is {value:,}, past the limit of {high:,}.")
    return int(value)


def number(name: str, value: Any, low: float, high: float, *, or_inf: bool = False) -> float:
    if type(value) is float and low <= value <= high:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_real = isinstance(value, float | numbers.Real) and not isinstance(value, bool)
    if not (is_real and (low <= value <= high or (or_inf and value == math.inf))):
        raise InputError(
            f"{name} must be a number from {low:g} to {high:g}{', or inf' if or_inf else ''}, "
            f"got {shown(value)}."
        )
    return float(value)


def real_array(name: str, value: Any, complex_hint: str = "") -> Floats:
    """A fresh C-ordered float64 copy of `value`."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, got complex numbers.{complex_hint}")
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers, got {shown(value)}.")
    return np.array(array, dtype=np.float64, order="C")


def complex_array(name: str, value: Any) -> Complexes:
    """A new array of finite complex numbers."""
    try:
        array = np.array(value, np.complex128, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, got {shown(value)}.") from None
    within(f"The magnitude of {name}", np.abs(array), 0.0, LARGEST)
    return array


def within(name: str, array: Floats, low: float, high: float) -> Floats:
    """Return `array` if all of it lies in [low, high]; otherwise name the first that does not."""
    if array.size and not (array.min() >= low and array.max() <= high):
        index = tuple(np.argwhere(~((array >= low) & (array <= high)))[0].tolist())
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {array[index]:g}, but must be from {low:g} to {high:g}.")
    return array


def per_receiver(name: str, value: Any, count: int, kind: str, high: float = LARGEST) -> Floats:
    """Expand one number, or check one per receiver, to shape (count,)."""
    if type(value) is float and 0.0 <= value <= high:
        return np.array([value] * count)
    array = within(name, real_array(name, value), 0.0, high)
    if array.ndim == 0:
        return np.full(count, array)
    if array.shape != (count,):
        given = f"{len(array)} values" if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(
            f"{name} has {given}, but the number of {kind}s is {count}. "
            f"Set {name} to one number, or to one per {kind}."
        )
    return array


def sizes(n_receivers: int, n_subcarriers: int) -> None:
    integer("The number of subcarriers", n_subcarriers, 1, MAX_SUBCARRIERS)
    integer("The number of receivers", n_receivers, 1, MAX_RECEIVERS)


def _in_units(n_bytes: int) -> str:
    return f"{n_bytes / 2**30:.4g} GiB" if n_bytes >= 2**30 else f"{n_bytes:,} bytes"


def channel_bytes(what: str, n_bytes: int, limit: int, remedy: str) -> None:
    if n_bytes > limit:
        raise InputError(
            f"{what} would take at least {_in_units(n_bytes)}, past the limit of "
            f"{_in_units(limit)} of channel data. {remedy}"
        )


def format_version(found: Any, newest: int) -> None:
    if integer("format_version", found, 1) > newest:
        raise InputError(
            f"its format version is {found}, and this release reads up to {newest}. "
            "Upgrade swipt-gym."
        )
