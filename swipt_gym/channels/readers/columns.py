"""CSV with one row per value, under a header that names the columns."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.arrange import DEFAULT_AXES, NAMED_AXES, Axes
from swipt_gym.channels.readers.grid import axis_columns, in_grid, index_of, noting_cells
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.header import column_patterns
from swipt_gym.support.tables.numbers import is_numeric
from swipt_gym.support.tables.table import Table

_ALIASES = {"re": "real", "im": "imag", "imaginary": "imag", "magnitude": "amplitude"}
_MAGNITUDES = ("amplitude", "power", "db")
_VALUES = ("real", "imag", *_MAGNITUDES, "phase", "phase_rad", "phase_deg")


def _names(cells: list[str]) -> list[str]:
    words = (re.sub(r"^phase[\W_]*(rad|deg)[a-z]*\W*$", r"phase_\1", c.lower()) for c in cells)
    return [_ALIASES.get(word, word) for word in words]


def count_known_names(cells: list[str]) -> int:
    """Those of axes, of values and of numbered columns. One alone could be a word in a title."""
    words = [cell for cell in set(cells) if re.match(r"[^\W\d]", cell) and not is_numeric(cell)]
    n_numbered = sum(count for count in column_patterns(words).values() if count > 1)
    n_axes, n_values = len(axis_columns(cells)), len(set(_names(cells)) & set(_VALUES))
    return n_numbered + (n_axes + n_values if n_axes and n_axes + n_values + n_numbered > 1 else 0)


def has_row_per_value(header: list[str]) -> bool:
    return bool(axis_columns(header) and set(_names(header)) & set(_VALUES))


class Columns:
    """Each column of values, as an array along the axes that the header names."""

    def __init__(self, table: Table, max_bytes: int) -> None:
        used, self._axes = _value_columns(table), axis_columns(table.header.names)
        self._is_all_read = len(used) + len(self._axes) == table.header.width
        cells: dict[int, list[str]] = {column: [] for column in self._axes.values()}
        columns = list(used.values())
        numbers, lines = table.read(noting_cells(table.rows(columns), cells), columns, max_bytes)
        for row, column in np.argwhere(np.iscomplex(numbers))[:1]:
            name = list(used)[column]
            raise InputError(f"line {lines[row]} has a complex {name}. Use real and imag columns.")
        indices = {a: index_of(a, cells[i], lines, is_counted=True) for a, i in self._axes.items()}
        grid = np.moveaxis(in_grid(numbers.real, indices, lines), -1, 0)
        arrays = self._arrays = dict(zip(used, grid, strict=True))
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
        agrees = self._is_all_read and {*self._axes} <= {*axes} <= {*NAMED_AXES, "iq"}
        if not agrees and axes not in (list(DEFAULT_AXES), list(NAMED_AXES)):
            raise InputError("its header names the axes, so leave out axes=, or pass columns=.")
        if values is None and len(self.kinds) == 1:
            values = next(iter(self.kinds))
        if values not in self.kinds:
            offered = " or ".join(f'values="{kind}"' for kind in self.kinds)
            raise InputError(f"its header offers {offered}, and values={values!r} was given.")
        array = self.kinds[values]
        lengths = dict(zip(self._axes, array.shape, strict=True))
        has_antennas = "antenna" in axes or lengths.get("antenna", 1) > 1
        if has_antennas and array.dtype.kind != "c" and (phases := self._phases()) is not None:
            array, values = _with_phases(array, values, phases), None
        named = NAMED_AXES if has_antennas else DEFAULT_AXES
        return array.reshape([lengths.get(axis, 1) for axis in named]), list(named), values


def _with_phases(magnitudes: Floats, kind: str, phases: Floats) -> NDArray[Any]:
    if kind != "db" and magnitudes.min() < 0:
        raise InputError(f"its {kind} column holds {magnitudes.min():g}, which is negative.")
    with np.errstate(all="ignore"):  # What is not finite is refused later, by its position.
        if kind != "amplitude":
            magnitudes = np.sqrt(magnitudes if kind == "power" else 10 ** (magnitudes / 10))
        return magnitudes * np.exp(1j * phases)


def _value_columns(table: Table) -> dict[str, int]:
    line, names = table.header.line, _names(table.header.names)
    if repeated := [name for name in (*NAMED_AXES, *_VALUES) if names.count(name) > 1]:
        raise InputError(f"the header on line {line} names {repeated[0]} twice.")
    if ("real" in names) != ("imag" in names) or not set(names) & {"real", *_MAGNITUDES}:
        raise InputError(
            f"the header on line {line} is {checks.shown(table.header.names)}, but must name real "
            "and imag, magnitude and phase, power, or db."
        )
    return {name: names.index(name) for name in _VALUES if name in names}
