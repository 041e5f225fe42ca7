"""Numbers as people type them: with decimal commas, or as `1.5-2i`."""

import cmath
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

_UNSIGNED = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?"
_REAL = re.compile(rf"[-+]?(?:{_UNSIGNED}|inf|infinity|nan)", re.ASCII)
_COMPLEX = re.compile(
    rf"(?:([-+]?{_UNSIGNED}) ?(?=[-+]))?([-+]{{0,2}}) ?({_UNSIGNED})?\*?[ij]", re.ASCII
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LONGEST = 200


def parse(cell: str) -> float | complex | None:
    text = cell.lower().replace("−", "-")
    if text.startswith("(") and text.endswith("j)"):  # as NumPy writes; (1.5) may mean −1.5
        text = text[1:-1]
    if len(text) > _LONGEST:
        return None
    if _REAL.fullmatch(text):
        return float(text.replace(",", "."))
    parts = _COMPLEX.fullmatch(text.replace(",", "."))
    if parts is None or not (parts[1] or parts[3]):
        return None
    return complex(float(parts[1] or 0), (-1) ** parts[2].count("-") * float(parts[3] or 1))


def is_list(cell: str) -> bool:
    return cell.startswith("[") and cell.endswith("]")


def list_items(cell: str) -> list[str]:
    """The entries of `[1, 2]`, `[1,2]`, `[1; 2]` or `[1 2]`. NumPy may pad `1+2j` to `1 +2j`."""
    text = re.sub(rf"(?<=[\d.]) +(?=[-+]{_UNSIGNED}j)", "", cell[1:-1].strip())
    mark = next((mark for mark in ";," if mark in text), None)
    return [item.strip() for item in text.removesuffix(mark or "").split(mark)]


def is_numeric(cell: str) -> bool:
    """Whether a cell is data: a number, a percentage or a list of numbers."""
    first = "".join(list_items(cell)[:1]) if is_list(cell) else cell
    return parse(first.removesuffix("%").strip()) is not None


def rises_evenly(values: Sequence[Any]) -> bool:
    """Whether numbers rise in equal steps, as indices, times and frequencies do.

    One step of many may be doubled, as where subcarriers are numbered without the one at DC.
    """
    if len(values) < 2 or not all(isinstance(value, float) for value in values):
        return False
    steps = [after - before for before, after in itertools.pairwise(values)]
    step = min(steps)
    odd = [other for other in steps if not math.isclose(other, step, rel_tol=1e-6)]
    return 0 < step < math.inf and (not odd or (len(steps) > 4 and odd == [2 * step]))


class NumberReader:
    """Reads a file's numbers, and refuses a file in which a mark could mean thousands."""

    def __init__(self, delimiter: str | None) -> None:
        self._unusual_mark = "." if delimiter == ";" else ","
        self._first_with: dict[str, str] = {}
        self._could_be_thousands = True

    def read(self, cell: str, line: int, column: int) -> float | complex:
        value = parse(cell)
        if value is None or cmath.isnan(value):
            found = f"holds {checks.shown(cell)}" if cell else "is empty"
            hint = ", with no thousands separator" if re.search(r"\d\D\d{3}[.,]", cell) else ""
            place = f"line {line}, column {column + 1}"
            raise InputError(f"{place} {found}, but must be a number{hint}.")
        for mark in ".,":
            if mark in cell:
                if mark not in self._first_with:
                    self._first_with[mark] = f"line {line} has {cell!r}"
                if self._could_be_thousands and mark == self._unusual_mark:
                    self._could_be_thousands = _GROUPED.fullmatch(cell) is not None
        return value

    def finish(self) -> None:
        if len(self._first_with) == 2:
            both = " and ".join(self._first_with.values())
            raise InputError(f"{both}. Use one decimal mark, and no thousands separator.")
        if self._could_be_thousands and self._unusual_mark in self._first_with:
            raise InputError(
                f"{self._first_with[self._unusual_mark]}, where the mark could be a decimal mark "
                "or separate thousands. Save it with commas between cells, decimal points and no "
                "thousands separator."
            )
