"""CSV with one row per value, under a header that names the columns."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.arrange import DEFAULT_AXES, NAMED_AXES, Axes
from swipt_gym.channels.readers.grid import Index, grid_order
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.table import Table

_ALIASES = {"re": "real", "im": "imag", "imaginary": "imag", "magnitude": "amplitude"}
_MAGNITUDES = ("amplitude", "power", "db")
_VALUES = ("real", "imag", *_MAGNITUDES, "phase", "phase_rad", "phase_deg")


def _names(cells: list[str]) -> list[str]:
    words = (
        re.sub(r"^phase[\W_]*(rad|deg)[a-z]*\W*$", r"phase_\1", cell.lower()) for cell in cells
    )
    return [_ALIASES.get(word, word) for word in words]


def count_known_names(cells: list[str]) -> int:
    """One `slot` column beside unknown names could be a word in a title, so it counts as none."""
    known = set(_names(cells)) & {*NAMED_AXES, *_VALUES}
    return len(known) if len(known) >= 2 and known & set(NAMED_AXES) else 0


def has_row_per_value(header: list[str]) -> bool:
    return bool(count_known_names(header) and set(_names(header)) & set(_VALUES))


class Columns:
    """Each column of values, as an array along the axes that the header names."""

    def __init__(self, arrays: dict[str, Floats], axes: list[str]) -> None:
        self._arrays, self._axes = arrays, axes
        self.kinds: dict[str, NDArray[Any]] = {k: arrays[k] for k in _MAGNITUDES if k in arrays}
        if "real" in arrays:
            self.kinds["amplitude"] = arrays["real"] + 1j * arrays["imag"]

    def _phases(self) -> Floats | None:
        """In radians."""
        if "phase_deg" in self._arrays:
            return np.deg2rad(self._arrays["phase_deg"])
        if "phase_rad" in self._arrays:
            return self._arrays["phase_rad"]
        phases = self._arrays.get("phase")
        if phases is not None and (largest := np.abs(phases).max()) > 6.3:  # 2π, rounded up
            raise InputError(
                f"its phase reaches {largest:g}, which may be degrees or radians. Name the column "
                "phase_deg or phase_rad."
            )
        return phases

    def arranged(self, axes: Axes, values: str | None) -> tuple[NDArray[Any], Axes, str | None]:
        """The array, with the `axes` and `values` that describe it."""
        if axes not in (list(DEFAULT_AXES), list(NAMED_AXES)):
            raise InputError("its header names the axes, so leave out axes=.")
        if values is None and len(self.kinds) == 1:
            values = next(iter(self.kinds))
        if values not in self.kinds:
            offered = " or ".join(f'values="{kind}"' for kind in self.kinds)
            raise InputError(f"its header offers {offered}, and values={values!r} was given.")
        array = self.kinds[values]
        lengths = dict(zip(self._axes, array.shape, strict=True))
        if "antenna" in axes or lengths.get("antenna", 1) > 1:
            axes = list(NAMED_AXES)
            if array.dtype.kind != "c" and (phases := self._phases()) is not None:
                array, values = _with_phases(array, values, phases), None
        return array.reshape([lengths.get(str(axis), 1) for axis in axes]), axes, values


def _with_phases(magnitudes: Floats, kind: str, phases: Floats) -> NDArray[Any]:
    if kind != "db" and magnitudes.min() < 0:
        raise InputError(f"its {kind} column holds {magnitudes.min():g}, which is negative.")
    with np.errstate(all="ignore"):  # What is not finite is refused later, by its position.
        if kind != "amplitude":
            magnitudes = np.sqrt(magnitudes if kind == "power" else 10 ** (magnitudes / 10))
        return magnitudes * np.exp(1j * phases)


def _used_columns(line: int, header: list[str]) -> dict[str, int]:
    names = _names(header)
    used = {name: names.index(name) for name in (*NAMED_AXES, *_VALUES) if name in names}
    if repeated := [name for name in used if names.count(name) > 1]:
        raise InputError(f"the header on line {line} names {repeated[0]} twice.")
    if ("real" in used) != ("imag" in used) or not used.keys() & {"real", *_MAGNITUDES}:
        raise InputError(
            f"the header on line {line} is {checks.shown(header)}, but must name real and imag, "
            "magnitude and phase, power, or db."
        )
    return used


def _counted_index(name: str, column: Floats, lines: Ints) -> Index:
    bad = ~((column >= 0) & (column <= 2**31) & (column == np.floor(column)))
    if bad.any():
        raise InputError(
            f"line {lines[bad.argmax()]} has {name} {column[bad.argmax()]:g}, but it must be a "
            "whole number, counted from 0 or 1."
        )
    origin = min(int(column.min()), 1)
    return Index(column.astype(np.int64) - origin, range(origin, int(column.max()) + 1))


def read_columns(table: Table, max_bytes: int) -> Columns:
    used = _used_columns(table.header.line, table.header.names)
    value_columns = [column for name, column in used.items() if name in _VALUES]
    numbers, lines = table.read(table.rows(value_columns), list(used.values()), max_bytes)
    for row, column in np.argwhere(np.iscomplex(numbers))[:1]:
        raise InputError(
            f"line {lines[row]} has a complex {list(used)[column]}. Use real and imag columns."
        )
    data = dict(zip(used, numbers.real.T, strict=True))
    indices = {axis: _counted_index(axis, data[axis], lines) for axis in NAMED_AXES if axis in used}
    order, shape = grid_order(indices, lines)
    arrays = {name: data[name][order].reshape(shape) for name in used if name in _VALUES}
    return Columns(arrays, list(indices))
