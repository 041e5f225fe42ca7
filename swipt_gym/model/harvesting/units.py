"""The unit in a column's name. It counts only if all of it is one that we know."""

import re
import unicodedata

import numpy as np

from swipt_gym.support.arrays import Floats

_WATTS = {"w": 1.0, "mw": 1e-3, "uw": 1e-6, "nw": 1e-9, "pw": 1e-12}
_DECIBELS = {"dbm": 1e-3, "dbw": 1.0, "dbuw": 1e-6}  # the power in watts at 0 dB
SHARES = {"percent": 0.01, "fraction": 1.0}
POWER_UNITS = (*_DECIBELS, *_WATTS)
_UNITS = (*POWER_UNITS, *SHARES)

# Each usual spelling, and ours for it. They are tried in turn, on text in lower case.
_SPELLINGS = {
    r"\\(?:text)?(?:up)?(?:mu|micro)\b": "μ",  # LaTeX
    r"\\(?:mathrm|text|rm|si|unit)\b|\\[,; ]|\\(?=%)|[${}]": "",
    # A lost µ reads as U+FFFD or "?". The forms with â and î are UTF-8 read as Windows-1252.
    r"(?:â?μ|î1⁄4|\ufffd+|\?) ?(?=w)": " u",
    r"watts?\b": "w",
    r"\bmilli[ -]?w\b": "mw",
    r"\b(?:micro|mu)[ -]?w\b": "uw",
    r"\bnano[ -]?w\b": "nw",
    r"\bpico[ -]?w\b": "pw",
    r"\bdb ?(?:\( ?([mu]?w) ?\)|([mu]?w)\b)": r"db\1\2",
    r"\bdbmw\b": "dbm",
    r"%|\b(?:pct|per ?cent(?:age)?)\b": " percent ",
    r"\(0 ?(?:-|to) ?1\)|\bratio\b(?= ?[)\]])": " fraction ",
}
# A condition of the measurement, such as 915 MHz or 1 kΩ, says nothing of the column's unit.
_CONDITION = re.compile(
    r"(?<![\w/^.,])[\d.,]+ ?[kmg]?(?:hz|ω|ohms?|v)\b|(?:\bat|@) ?[\d.,]+ ?[cm]?m\b|= ?[\d.,]+"
)
# What would change a unit beside it.
_MODIFIER = re.compile(
    r"[*^×·]|\bx ?\d|\d ?x\b"  # a product or a power
    r"|\de[-+−]?\d|\b10 ?[-−] ?\d|\b10{2,}\b|\b0[.,]0*1\b|\b(?:thousand|million)"  # a power of ten
    r"|\b(?:milli|micro|mu|nano|pico|kilo|mega)\b"  # a prefix
    r"|\b(?:db\w*|log\w*|ln)\b"  # a logarithm
    r"|^[ )\]]*/|/ ?\d|\d ?/|\b(?:per|[cm]?m\d?|sq|hz|density)\b"  # a divisor
)


def _plain(name: str) -> str:
    """In lower case, with our spelling of each unit and with spaces between the words."""
    text = unicodedata.normalize("NFKC", name)
    if not text.isupper():  # Unless all is in capitals, MW is a megawatt and PW a petawatt.
        text = re.sub(r"(?<![A-Za-z])([MP])W\b", r"mega \1W", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).replace("_", " ").lower()
    for spelling, ours in _SPELLINGS.items():
        text = re.sub(spelling, ours, text)
    return text


def words_of(name: str) -> set[str]:
    return set(re.findall(r"[a-zη]+", _plain(name).replace("\\eta", "η")))


def _stands_alone(before: str, unit: str, after: str) -> bool:
    """Whether the text next to a unit leaves it as it is."""
    if opened := re.search(r"[(\[]([^()\[\]]*)$", before):
        beside = opened[1] + re.split(r"[)\]]", after)[0]
        return re.fullmatch(r"[ ,;@]*(in|at|rms)?[ ,;@]*", beside) is not None
    # Without brackets, a lone letter may belong to the unit, as in "k W" and "mW h".
    has_prefix = re.search(r"(\b[^\W\d]|\d|[^\w ])[ -]*$", before.removeprefix("p "))
    return not (unit == "w" and has_prefix) and not re.match(r"[ -]*[a-z]\b", after)


def unit_in(name: str) -> str | None:
    """The one unit in a name such as `Pin (dBm)`, `Pin / mW` or `pin_uw`; None in any doubt."""
    parts = re.split(rf"(?<![\w\\])({'|'.join(_UNITS)})(?!\w)", _CONDITION.sub(" ", _plain(name)))
    if len(parts) != 3:
        return None
    before, unit, after = parts
    before = re.sub(r"(?<=[^\W\d]) ?/ ?$", " ", before)  # This slash only sets the unit off.
    is_modified = _MODIFIER.search(before) or _MODIFIER.search(after)
    return str(unit) if _stands_alone(before, unit, after) and not is_modified else None


def as_watts(values: Floats, unit: str) -> Floats:
    with np.errstate(over="ignore"):
        return _DECIBELS[unit] * 10 ** (values / 10) if unit in _DECIBELS else values * _WATTS[unit]
