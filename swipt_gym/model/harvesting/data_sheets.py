"""Reads a harvester's measured curve from a CSV file. No unit is ever guessed."""

import cmath
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from swipt_gym.model.harvesting.points import MOST_POINTS, mended_points
from swipt_gym.model.harvesting.units import POWER_UNITS, SHARES, as_watts, unit_in, words_of
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.numbers import is_numeric, parse
from swipt_gym.support.tables.rows import Row
from swipt_gym.support.tables.table import Table, cell_of, reading_table

_MAX_BYTES = 32 * 2**20
_MOST_LISTED = 30
_INPUT_WORDS = {"in", "input", "pin", "rf", "prf", "received", "incident", "level"}
_OUTPUT_WORDS = {"out", "output", "pout", "dc", "pdc", "harvested"}
_EFFICIENCY_WORDS = {"efficiency", "eff", "eta", "η", "pce"}


class _Column(NamedTuple):
    number: int
    heading: str  # its cell in the header
    name: str  # with the unit, where that has a row of its own
    words: set[str]
    unit: str | None


def _count_curve_names(cells: list[str]) -> int:
    """2 if one cell names an input and another an output, and otherwise 0."""
    words = [words_of(cell) for cell in cells]
    inputs = {i for i, own in enumerate(words) if own & _INPUT_WORDS}
    outputs = {i for i, own in enumerate(words) if own & (_OUTPUT_WORDS | _EFFICIENCY_WORDS)}
    return 2 if inputs and outputs and len(inputs | outputs) > 1 else 0


def _columns_of(table: Table) -> list[_Column]:
    """A row of units beneath the header is part of the names, and so is a % after the numbers."""
    header, columns = table.header, []
    if table.first_row is None or header.width < 2:
        raise InputError("it has no row with two numbers.")
    headings, units = (cells + [""] * header.width for cells in (header.names, header.units))
    for number in range(header.width):
        heading, unit = headings[number], units[number]
        is_repeated = unit_in(heading) and unit_in(heading) == unit_in(f"({unit.strip('()[]')})")
        name = heading if is_repeated else f"{heading} {unit}".strip()
        sign = "percent" if cell_of(table.first_row, number).endswith("%") else None
        columns.append(_Column(number, heading, name, words_of(name), unit_in(name) or sign))
    return columns


def _named(columns: list[_Column], option: str, wanted: Any) -> _Column:
    if not isinstance(wanted, str):
        return columns[checks.integer(option, wanted, 0, len(columns) - 1)]
    exact = [column for column in columns if column.name == wanted]
    found = exact or [column for column in columns if column.heading.lower() == wanted.lower()]
    if not found:
        checks.one_of(option, wanted, [column.name for column in columns])
    return found[0]


def _find(columns: list[_Column], side: str, wanted: Any) -> _Column:
    if wanted is not None:
        return _named(columns, f"{side}_column", wanted)
    shares = [c for c in columns if c.words & _EFFICIENCY_WORDS]
    own, other = (_INPUT_WORDS, _OUTPUT_WORDS)[:: 1 if side == "input" else -1]
    named = [c for c in columns if c.words & own and not c.words & other and c not in shares]
    ranks = [[c for c in named if c.unit in POWER_UNITS], shares * (side == "output"), named]
    if len(columns) == 2:  # then one that is plainly the other's leaves no doubt
        ranks.append([c for c in columns if not c.words & other and c not in shares])
    best = next((rank for rank in ranks if rank), [])
    if len(best) != 1:
        listed = ", ".join(repr(c.name or c.number) for c in columns[:_MOST_LISTED])
        raise InputError(
            f"it is unclear which column is the {side}. Give the file a header with the names and "
            f"units, such as 'input (dBm),efficiency (%)', or set {side}_column to one of {listed}."
        )
    return best[0]


def _unit_of(column: _Column, side: str, given: Any) -> str:
    allowed = (*POWER_UNITS, *SHARES) if side == "output" else POWER_UNITS
    place = f"'{column.name}'" if column.name else column.number
    if given is None:
        if column.unit not in allowed:
            raise InputError(
                f"the column {place} names no unit that is known. Write one in the header, or set "
                f"{side}_unit to one of {', '.join(allowed)}."
            )
        return column.unit
    unit = checks.one_of(f"{side}_unit", unit_in(f"({given})") or str(given), allowed)
    if column.unit not in (None, unit):
        raise InputError(f"{side}_unit is {given!r}, but the column is {place}.")
    return unit


def _kept(rows: list[Row], columns: list[_Column], where: dict[str, Any]) -> list[Row]:
    for name, wanted in where.items():
        column = _named(columns, "column in where", name)
        cells = list(dict.fromkeys(cell_of(row, column.number) for row in rows))
        is_number = not isinstance(wanted, str)
        for row in rows:  # A spreadsheet saves merged cells as one value and then empty cells.
            cell = cell_of(row, column.number)
            number = parse(cell)
            is_missing = not cell or (number is not None and cmath.isnan(number))
            if is_missing or (is_number and not is_numeric(cell)):
                raise InputError(
                    f"line {row[0]} has {name} {checks.shown(cell)}, so it is unclear whether "
                    "where= keeps it. Give each row its value."
                )
        matching = {cell for cell in cells if wanted in (cell, parse(cell))}
        if not matching:
            listed = ", ".join(cells[:_MOST_LISTED])
            raise InputError(f"no row left has {name} = {wanted!r}. The rows have {listed}.")
        rows = [row for row in rows if cell_of(row, column.number) in matching]
    return rows


def _repeats_cure(rows: list[Row], given: int, others: list[_Column], where: dict[str, Any]) -> str:
    """Suggests only values that keep every input, which those of a measured column do not."""
    inputs, found = {parse(cell_of(row, given)) for row in rows}, {}
    for column in others:
        counts = Counter(cell_of(row, column.number) for row in rows)
        cell = max(counts, key=counts.__getitem__)
        kept = [row for row in rows if cell_of(row, column.number) == cell]
        is_whole = {parse(cell_of(row, given)) for row in kept} == inputs
        if is_whole and len(inputs) > 1 and len(counts) > 1 and column.name and all(counts):
            rows, found[column.name] = kept, int(cell) if re.fullmatch(r"-?\d+", cell) else cell
    if found:
        return f"Keep one curve, with an option such as where={where | found}."
    return "Keep one of the two, or pick a curve with where= on a column that names each curve."


def _curve_rows(rows: list[Row], given: int, got: int, is_percent: bool) -> Iterator[Row]:
    """Without the percent signs, and without the rows in which only a longer curve goes on."""
    for row in rows:
        if cell_of(row, given) or cell_of(row, got):
            line, cells = row
            if is_percent and got < len(cells):
                cells = [*cells[:got], cells[got].removesuffix("%").strip(), *cells[got + 1 :]]
            yield line, cells


def _read_curve(
    table: Table,
    wanted: tuple[Any, Any],
    units: tuple[Any, Any],
    where: dict[str, Any],
    flatten: bool,
) -> tuple[Floats, Floats]:
    columns = _columns_of(table)
    given, got = _find(columns, "input", wanted[0]), _find(columns, "output", wanted[1])
    input_unit, output_unit = _unit_of(given, "input", units[0]), _unit_of(got, "output", units[1])
    used = given.number, got.number
    rows = _kept(list(table.rows(used)), columns, where)
    curve = _curve_rows(rows, *used, is_percent=output_unit == "percent")
    numbers, lines = table.read(curve, used, checks.MAX_CHANNEL_BYTES)
    table.numbers.finish()  # A doubtful decimal mark is the cause of whatever else is amiss.
    inputs, outputs = checks.real_array("its curve", numbers).T
    inputs = as_watts(inputs, input_unit)
    if output_unit in SHARES:
        outputs = inputs * outputs * SHARES[output_unit]
    else:
        outputs = as_watts(outputs, output_unit)
    cure = _repeats_cure(rows, given.number, [c for c in columns if c.number not in used], where)
    return mended_points((inputs, outputs, [f"line {line}" for line in lines]), flatten, cure)


def read_points(
    path: Path,
    wanted: tuple[Any, Any],
    units: tuple[Any, Any],
    where: dict[str, Any],
    flatten: bool,
) -> tuple[Floats, Floats]:
    """`wanted` and `units` are the options for the input's column and for the output's."""
    try:
        with checks.prefixed(f"Cannot use {path}: "):
            checks.integer("its size in bytes", path.stat().st_size, 0, _MAX_BYTES)
            with reading_table(path, _count_curve_names) as table:
                points = _read_curve(table, wanted, units, where, flatten)
            checks.integer("its number of points", len(points[0]), 1, MOST_POINTS)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return points
