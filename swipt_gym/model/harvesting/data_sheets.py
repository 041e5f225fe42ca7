"""Reads a harvester's measured curve from a CSV file. No unit is ever guessed."""

import itertools
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import NumberReader, parse
from swipt_gym.support.tables.rows import Row, is_comment, reading_rows

MOST_POINTS = 512
_MAX_BYTES = 32 * 2**20
_WATTS = {"w": 1.0, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9, "pw": 1e-12}
_DECIBELS = {"dbm": 1e-3, "dbw": 1.0}
_SHARES = {"percent": 0.01, "fraction": 1.0}
_POWER_UNITS = (*_DECIBELS, *_WATTS)
_INPUT_WORDS = {"in", "input", "pin", "rf", "prf", "received", "incident", "level"}
_OUTPUT_WORDS = {"out", "output", "pout", "dc", "pdc", "harvested"}
_EFFICIENCY_WORDS = {"efficiency", "eff", "eta", "η", "pce"}


class _Column(NamedTuple):
    number: int
    name: str
    words: set[str]
    unit: str | None


def _words(text: str) -> list[str]:
    # The one prefix outside ASCII is µ, so whatever an encoding has made of it, that is what it is.
    text = re.sub(r"(?:[^\x00-\x7f]+|\?)[wW]\b", " uw", text).replace("%", " percent ")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    return ["percent" if word == "pct" else word for word in re.findall(r"[a-zη]+", text.lower())]


def _column(number: int, name: str, first_cell: str) -> _Column:
    words = set(_words(name)) | ({"percent"} if first_cell.endswith("%") else set())
    units = [unit for unit in (*_POWER_UNITS, *_SHARES) if unit in words]
    is_density = bool(words & {"cm", "hz"}) and "/" in name
    return _Column(number, name, words, units[0] if len(units) == 1 and not is_density else None)


def _names_a_curve(cells: list[str]) -> bool:
    words = [set(_words(cell)) for cell in cells]
    return any(
        one & _INPUT_WORDS and other & (_OUTPUT_WORDS | _EFFICIENCY_WORDS)
        for one, other in itertools.permutations(words, 2)
    ) and not any(re.search(r"[;\t]", cell) for cell in cells)


def _is_data(row: Row, least: int) -> bool:
    count = sum(parse(cell.removesuffix("%").strip()) is not None for cell in row[1])
    return count >= least and not is_comment(row)


def _split_header(rows: list[Row]) -> tuple[list[_Column], list[Row]]:
    """The header is the row before the numbers, or the two before if the second has the units."""
    is_data = (_is_data(row, least=2) for row in rows)
    first = next(itertools.compress(itertools.count(), is_data), None)
    if first is None:
        raise InputError("it has no row with two numbers.")
    named = [i for i, (_, cells) in enumerate(rows[:first]) if _names_a_curve(cells)]
    while named and first - 1 > named[-1] and _is_data(rows[first - 1], least=1):
        first -= 1  # a first row with a gap in it is still data
    titles = [cells for _, cells in rows[:first] if len(cells) > 1][-2:]
    if titles and (_names_a_curve(titles[-1]) or not _names_a_curve(titles[0])):
        titles = titles[-1:]
    data = [row for row in rows[first:] if not is_comment(row)]
    stacked = list(itertools.zip_longest(*titles, data[0][1], fillvalue=""))
    stacked = stacked[: max(map(len, titles), default=None)]
    columns = [
        _column(i, " ".join(names).strip("# "), cell) for i, (*names, cell) in enumerate(stacked)
    ]
    return columns, data


def _named(columns: list[_Column], option: str, wanted: Any) -> _Column:
    if not isinstance(wanted, str):
        return columns[checks.integer(option, wanted, 0, len(columns) - 1)]
    name = checks.one_of(option, wanted, [column.name for column in columns])
    return next(column for column in columns if column.name == name)


def _find(columns: list[_Column], side: str, wanted: Any) -> _Column:
    if wanted is not None:
        return _named(columns, f"{side}_column", wanted)
    shares = [c for c in columns if c.words & _EFFICIENCY_WORDS]
    own, other = (_INPUT_WORDS, _OUTPUT_WORDS)[:: 1 if side == "input" else -1]
    named = [c for c in columns if c.words & own and not c.words & other and c not in shares]
    ranks = [[c for c in named if c.unit in _POWER_UNITS], shares * (side == "output"), named]
    if len(columns) == 2:  # then one that is plainly the other's leaves no doubt
        ranks.append([c for c in columns if not c.words & other and c not in shares])
    best = next((rank for rank in ranks if rank), [])
    if len(best) != 1:
        listed = ", ".join(repr(c.name) if c.name else str(c.number) for c in columns[:30])
        raise InputError(
            f"it is unclear which column is the {side}. Set {side}_column to one of {listed}."
        )
    return best[0]


def _unit_of(column: _Column, side: str, given: Any) -> str:
    allowed = (*_POWER_UNITS, *_SHARES) if side == "output" else _POWER_UNITS
    place = repr(column.name) if column.name else column.number
    if given is None:
        if column.unit not in allowed:
            raise InputError(
                f"the column {place} names no unit. Add one to the header, or set {side}_unit to "
                f"one of {', '.join(allowed)}."
            )
        return column.unit
    unit = checks.one_of(f"{side}_unit", " ".join(_words(str(given))), allowed)
    if column.unit not in (None, unit):
        raise InputError(f"{side}_unit is {given!r}, but the column is {place}.")
    return unit


def _cell(row: Row, column: _Column) -> str:
    return row[1][column.number] if column.number < len(row[1]) else ""


def _values(rows: list[Row], column: _Column, numbers: NumberReader) -> Floats:
    cells = ((_cell(row, column).removesuffix("%").strip(), row[0]) for row in rows)
    values = [numbers.read(cell, line, column.number) for cell, line in cells]
    return checks.real_array(f"the column {column.name!r}", values)


def _as_watts(values: Floats, unit: str) -> Floats:
    with np.errstate(over="ignore"):
        return _DECIBELS[unit] * 10 ** (values / 10) if unit in _DECIBELS else values * _WATTS[unit]


def _kept(rows: list[Row], columns: list[_Column], where: dict[str, Any]) -> list[Row]:
    for row in rows:
        if len(row[1]) > len(columns):
            raise InputError(
                f"line {row[0]} has {len(row[1])} cells, but the header has {len(columns)}. With "
                "decimal commas, put semicolons between the cells."
            )
    for name, wanted in where.items():
        column = _named(columns, "column in where", name)
        rows = [row for row in rows if wanted in (_cell(row, column), parse(_cell(row, column)))]
        if not rows:
            raise InputError(f"no row is left that has {name} = {wanted!r}.")
    return rows


def check_points(inputs: Floats, outputs: Floats, places: list[str]) -> tuple[Floats, Floats]:
    """In the order of their inputs, and without (0, 0). `places` name them in messages."""
    order = np.argsort(inputs, kind="stable")
    inputs, outputs, places = inputs[order], outputs[order], [places[i] for i in order]
    for i, (given, got) in enumerate(zip(inputs, outputs, strict=True)):
        if not (0 <= given <= checks.LARGEST and got >= 0):
            raise InputError(
                f"{places[i]} has an input of {given:g} W and an output of {got:g} W, but each "
                "must be a finite power, from 0 up. Is a column in dBm?"
            )
        if got > given * (1 + 1e-9):
            raise InputError(
                f"{places[i]} gives {got:.4g} W from {given:.4g} W, more than arrives. Check the "
                "units, and whether an efficiency is in percent."
            )
        if i and given == inputs[i - 1]:
            raise InputError(
                f"{places[i - 1]} and {places[i]} both have an input of {given:.4g} W. Keep one "
                'curve, in a file with an option such as where={"frequency_mhz": 915}.'
            )
        if i and got < outputs[i - 1] * (1 - 1e-12):
            raise InputError(
                f"{places[i]} gives {got:.4g} W, less than the {outputs[i - 1]:.4g} W of "
                f"{places[i - 1]}, from a higher input. The output must not fall: remove that "
                "row, or raise its output to the one before."
            )
    if not outputs.any():
        raise InputError("the output is 0 everywhere.")
    return inputs[inputs > 0], np.maximum.accumulate(outputs)[inputs > 0]


def read_points(
    path: Path, wanted: tuple[Any, Any], units: tuple[Any, Any], where: dict[str, Any]
) -> tuple[Floats, Floats]:
    """`wanted` and `units` are the options for the input and for the output."""
    try:
        with checks.prefixed(f"Cannot use {path}: "):
            checks.integer("its size in bytes", path.stat().st_size, 0, _MAX_BYTES)
            with reading_rows(path, _names_a_curve) as (rows, numbers):
                columns, data = _split_header(list(rows))
                given, got = _find(columns, "input", wanted[0]), _find(columns, "output", wanted[1])
                given_unit, unit = (
                    _unit_of(given, "input", units[0]),
                    _unit_of(got, "output", units[1]),
                )
                data = _kept(data, columns, where)
                inputs = _as_watts(_values(data, given, numbers), given_unit)
                values = _values(data, got, numbers)
            outputs = (
                inputs * values * _SHARES[unit] if unit in _SHARES else _as_watts(values, unit)
            )
            points = check_points(inputs, outputs, [f"line {line}" for line, _ in data])
            checks.integer("its number of points", len(points[0]), 1, MOST_POINTS)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return points
