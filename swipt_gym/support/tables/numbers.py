"""Numbers as people type them: with decimal commas, or as `1.5-2i`."""

import cmath
import re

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
            raise InputError(f"line {line}, column {column + 1} {found}, but must be a number.")
        for mark in ".,":
            if mark in cell:
                if mark not in self._first_with:
                    self._first_with[mark] = f"line {line} has {cell!r}"
                if self._could_be_thousands and mark == self._unusual_mark:
                    self._could_be_thousands = _GROUPED.fullmatch(cell) is not None
        return value

    def finish(self) -> None:
        if len(self._first_with) == 2:
            raise InputError(
                "{} and {}. Use one decimal mark, and no thousands separator.".format(
                    *self._first_with.values()
                )
            )
        if self._could_be_thousands and self._unusual_mark in self._first_with:
            raise InputError(
                f"{self._first_with[self._unusual_mark]}, where the mark could be a decimal mark "
                "or separate thousands. Save it with commas between cells, decimal points and no "
                "thousands separator."
            )
