"""CSV with one row per value, under a header that names the columns."""

from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.arrange import ORDER
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import NumberReader
from swipt_gym.support.tables.rows import Row

_ALIASES = {"re": "real", "im": "imag", "imaginary": "imag", "magnitude": "amplitude"}
_VALUES = ("real", "imag", "amplitude", "phase", "power", "db")


def _names(cells: list[str]) -> list[str]:
    words = (cell.lstrip("# ").lower() for cell in cells)
    return [_ALIASES.get(word, word) for word in words]


def is_header(cells: list[str]) -> bool:
    """One `slot` column beside unknown names is the row labels of a matrix."""
    names = set(_names(cells))
    return len(names & {*ORDER, *_VALUES}) >= 2 and bool(names & set(ORDER))


class Columns:
    """Each value column, as an array of shape (slots, receivers, subcarriers)."""

    def __init__(self, arrays: dict[str, NDArray[Any]]) -> None:
        self.kinds = {name: arrays[name] for name in ("amplitude", "power", "db") if name in arrays}
        if "real" in arrays:
            self.kinds["amplitude"] = arrays["real"] + 1j * arrays["imag"]

    def choose(self, values: str | None) -> tuple[NDArray[Any], str]:
        if values is None and len(self.kinds) == 1:
            values = next(iter(self.kinds))
        if values not in self.kinds:
            offered = " or ".join(f'values="{kind}"' for kind in self.kinds)
            raise InputError(f"its header offers {offered}, and values={values!r} was given.")
        return self.kinds[values], values


def _used_columns(header: Row) -> dict[str, int]:
    line, names = header[0], _names(header[1])
    used = {name: names.index(name) for name in (*ORDER, *_VALUES) if name in names}
    if repeated := [name for name in used if names.count(name) > 1]:
        raise InputError(f"the header on line {line} names {repeated[0]} twice.")
    if ("real" in used) != ("imag" in used) or not used.keys() & {
        "real",
        "amplitude",
        "power",
        "db",
    }:
        raise InputError(
            f"the header on line {line} is {checks.shown(header[1])}, but must name real and imag, "
            "magnitude and phase, power, or db."
        )
    return used


def _counted_from_zero(name: str, column: NDArray[Any], lines: NDArray[Any]) -> tuple[Any, int]:
    bad = ~((column >= 0) & (column <= 2**31) & (column == np.floor(column)))
    if bad.any():
        raise InputError(
            f"line {lines[bad.argmax()]} has {name} {column[bad.argmax()]:g}, but it must be a "
            "whole number, counted from 0 or 1."
        )
    origin = min(int(column.min()), 1)
    return column.astype(np.int64) - origin, origin


def _grid_order(data: dict[str, NDArray[Any]], lines: NDArray[Any]) -> tuple[Any, tuple[int, ...]]:
    """The order of the rows that fills the grid, if each place has just one."""
    counted = [_counted_from_zero(name, data.get(name, 0.0 * lines), lines) for name in ORDER]
    indices = np.array([index for index, _ in counted])
    order, shape = np.lexsort(indices[::-1]), tuple((indices.max(axis=1) + 1).tolist())
    indices = indices[:, order]

    def place(position: Iterable[int]) -> str:
        parts = zip(ORDER, position, counted, strict=True)
        return ", ".join(
            f"{name} {index + origin}" for name, index, (_, origin) in parts if name in data
        )

    for at in np.flatnonzero(~np.diff(indices).any(axis=0))[:1]:
        raise InputError(
            f"lines {lines[order[at]]} and {lines[order[at + 1]]} both give "
            f"{place(indices[:, at])}. "
            "The columns that tell rows apart must be named slot, receiver and subcarrier."
        )
    steps = np.arange(len(order) + 1)
    expected = np.array(
        [steps // shape[2] // shape[1], steps // shape[2] % shape[1], steps % shape[2]]
    )
    if shape[0] * shape[1] * shape[2] != len(order):
        gap = np.append((expected[:, :-1] != indices).any(axis=0), True).argmax()
        raise InputError(f"the row for {place(expected[:, gap])} is missing.")
    return order, shape


def read_columns(
    header: Row, rows: Iterable[Row], numbers: NumberReader, max_bytes: int
) -> Columns:
    used, width = _used_columns(header), len(header[1])
    data, lines = {name: array("d") for name in used}, array("q")
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"line {line} has {len(cells)} cells, but the header has {width}. With decimal "
                "commas, put semicolons between the cells."
            )
        for name, column in used.items():
            value = numbers.read(cells[column] if column < len(cells) else "", line, column)
            if isinstance(value, complex):
                raise InputError(f"line {line} has a complex {name}. Use real and imag columns.")
            data[name].append(value)
        lines.append(line)
        if 8 * len(lines) * len(used) > max_bytes:
            checks.channel_bytes(
                "its rows", 8 * len(lines) * len(used), max_bytes, "Raise max_bytes=."
            )
    if not lines:
        raise InputError(f"it has no rows under the header on line {header[0]}.")
    arrays = {name: np.frombuffer(column) for name, column in data.items()}
    order, shape = _grid_order(arrays, np.frombuffer(lines, np.int64))
    return Columns({name: arrays[name][order].reshape(shape) for name in used if name in _VALUES})
