"""Checks a run of `swipt-gym solve` as a whole: its list of slots, and the tables beside it."""

import csv
import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from swipt_experiments.solutions.writing import (
    ALLOCATION,
    BEAMS,
    CERTIFICATES,
    FIGURES,
    GAINS,
    LATER_FIGURES,
    SETTINGS,
    SPLIT,
    tables_of,
)
from swipt_gym.internal import checks, files, read_json_table

_IN_TABLES = ("slot", *FIGURES, "demand_prices", *LATER_FIGURES, *ALLOCATION, *BEAMS, SPLIT)
_DIGITS_KEPT = 1e-13  # a spreadsheet that saves a table again keeps 15


class Run:
    """Gathers the records of one proof file, and then says what is wrong with them together."""

    def __init__(self, path: Path) -> None:
        self._path, self._settings = path, dict[str, Any]()
        if (settings := path.with_name(SETTINGS)).is_file():
            with checks.prefixed(f"Cannot read {settings}: "), files.reading_text(settings) as text:
                self._settings = read_json_table(text.read())
        self.solve_options = checks.table("solve_options", self._settings.get("solve_options", {}))
        self._rows, self._digests = list[dict[str, Any]](), list[bytes]()

    def add(self, record: dict[str, Any]) -> None:
        """For a record that `check_record` has passed."""
        self._rows.append({k: record[k] for k in (*_IN_TABLES, "slot_count") if k in record})
        gains = b"".join(np.asarray(record[name], float).tobytes() for name in GAINS)
        self._digests.append(hashlib.sha256(gains).digest())

    def faults(self) -> Iterator[str]:
        yield from self._faults_of_slots()
        if self._path.name == CERTIFICATES:
            yield from self._faults_of_tables()

    def _faults_of_slots(self) -> Iterator[str]:
        slots = [int(row["slot"]) for row in self._rows]
        slot, times = Counter(slots).most_common(1)[0]
        if times > 1:
            yield f"Slot {slot} is listed {times} times."
        if missing := next(
            (a + 1 for a, b in itertools.pairwise(sorted(slots)) if b > a + 1), None
        ):
            yield f"Slot {missing} is lost."
        if stated := {int(row.get("slot_count", len(slots))) for row in self._rows} - {len(slots)}:
            yield f"The run had {min(stated):,} slots, but {len(slots):,} are listed."
        # A recording may start anywhere, and may hold one slot twice.
        if self._settings and not self._settings.get("env_options", {}).get("channels"):
            if min(slots) > 0:
                yield "Slot 0 is lost."
            if times == 1 and len(set(self._digests)) < len(slots):
                yield "Two slots have the same gains, so one is a copy of the other."

    def _faults_of_tables(self) -> Iterator[str]:
        try:
            columns = {name: np.array([row[name] for row in self._rows]) for name in self._rows[0]}
            tables = tables_of(columns)
        except (KeyError, ValueError):
            yield "Its lines do not all have the same fields and sizes."
            return
        for name, (header, rows) in tables.items():
            if not (path := self._path.with_name(name)).is_file():
                continue
            with files.reading_text(path) as text:
                stored, proven = filter(None, csv.reader(text)), itertools.chain([header], rows)
                pairs = enumerate(itertools.zip_longest(stored, proven, fillvalue=()), 1)
                if line := next((n for n, pair in pairs if not _is_same_row(*pair)), None):
                    yield f"{name} differs from what is proven, first in its line {line}."


def _is_same_cell(text: str, value: Any) -> bool:
    if value is None or isinstance(value, str):
        return text == (value or "")
    try:
        return math.isclose(float(text), value, rel_tol=_DIGITS_KEPT)
    except ValueError:
        return False


def _is_same_row(cells: Any, values: Any) -> bool:
    return len(cells) == len(values) and all(map(_is_same_cell, cells, values))
