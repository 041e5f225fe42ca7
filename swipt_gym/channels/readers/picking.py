"""Which columns of a table hold the channel."""

import fnmatch
import itertools
import re
import warnings

from swipt_gym.channels.arrange import NAMED_AXES
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.header import ROW_LABELS, column_patterns
from swipt_gym.support.tables.numbers import is_list, is_numeric
from swipt_gym.support.tables.rows import Row
from swipt_gym.support.tables.table import SUMMARY, cell_of


def matching_columns(names: list[str], patterns: list[str]) -> list[int]:
    """In the order of the patterns, each in the file's own order. Empty unless each matches."""
    found = [
        [i for i, name in enumerate(names) if name == pattern]
        or [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name, pattern)]
        or [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name.lower(), pattern.lower())]
        for pattern in patterns
    ]
    return list(dict.fromkeys(itertools.chain(*found))) if all(found) else []


def axis_columns(names: list[str]) -> dict[str, int]:
    """The columns that say which slot, receiver, antenna or subcarrier a row belongs to."""
    words = [re.sub(r"[ _]?(index|idx|id|number|no\.?|#)$", "", name.lower()) for name in names]
    words = ["receiver" if word in ("rx", "user") else word for word in words]
    return {axis: words.index(axis) for axis in NAMED_AXES if axis in words}


def _listed(names: list[str]) -> str:
    return ", ".join(itertools.islice(column_patterns(names), 30)) or "no names"


def _cure(picked: list[str]) -> str:
    return f"The columns are {_listed(picked)}. Pick the channel's with columns=."


def _without_labels(names: list[str], columns: list[int], patterns: list[str]) -> list[int]:
    """Labels and summaries are no part of the channel, unless they are asked for by full name."""
    leading = itertools.takewhile(lambda name: name.lower() in ("", *ROW_LABELS), names)
    labels = {*range(len(list(leading))), *axis_columns(names).values()}
    columns = [i for i in columns if i not in labels or names[i] in patterns]
    summaries = [i for i in columns if SUMMARY.fullmatch(names[i]) and names[i] not in patterns]
    if 0 < len(summaries) < len(columns):
        warnings.warn(
            f"The column {names[summaries[0]]} is a summary, and is left out.", stacklevel=1
        )
        return [i for i in columns if i not in summaries]
    return columns


def _check_one_kind(names: list[str], columns: list[int], first_row: Row) -> None:
    """Without `columns=`, all columns are read as the channel, so they must look alike."""
    picked = [names[i] for i in columns]
    cure = _cure(picked)
    if len(column_patterns(picked)) == 1:
        return
    if len(first_row[1]) < len(names):
        raise InputError(
            f"its header names {len(names)} columns, but the rows fill {len(first_row[1])}: the "
            f"column {names[len(first_row[1])]} is empty on line {first_row[0]}. {cure}"
        )
    if texts := [names[i] for i in columns if not is_numeric(cell_of(first_row, i))]:
        raise InputError(f"its column {texts[0]} does not hold numbers. {cure}")
    if len(axis_columns(names)) > 1:  # They may be one value's parts, under names that we lack.
        raise InputError(f"its columns differ in kind. {cure}")


def warn_of_mixed_kinds(picked: list[str]) -> None:
    """Numbered columns beside others, such as sc0 and sc1 beside rssi, suggest several things."""
    patterns = column_patterns(picked)
    if len(patterns) > 1 and max(patterns.values()) > 1:
        warnings.warn(
            f"All columns are read as the channel, but they differ in kind. {_cure(picked)}",
            stacklevel=1,
        )


def channel_columns(names: list[str], first_row: Row, patterns: list[str] | None) -> list[int]:
    """Those that `patterns` match; or else the one with lists in it, or all of a named table."""
    if patterns is None:
        lists = [i for i, cell in enumerate(first_row[1]) if is_list(cell) and is_numeric(cell)]
        columns = lists or _without_labels(names, list(range(len(names))), [])
        if names and not lists:
            _check_one_kind(names, columns, first_row)
    elif columns := matching_columns(names, patterns):
        columns = _without_labels(names, columns, patterns)
    else:
        raise InputError(
            f"no header has the columns {checks.shown(patterns)}. It has {_listed(names)}."
        )
    if names and not columns:
        raise InputError(f"its columns {_listed(names)} only label the rows.")
    return columns
