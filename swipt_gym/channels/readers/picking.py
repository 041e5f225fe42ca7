"""Which columns of a table hold the channel."""

import fnmatch
import itertools
import re
import warnings

from swipt_gym.channels.arrange import is_imaginary
from swipt_gym.channels.readers.grid import axis_columns
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError
from swipt_gym.support.tables.header import ROW_LABELS, column_patterns
from swipt_gym.support.tables.numbers import is_list, is_numeric
from swipt_gym.support.tables.rows import Row
from swipt_gym.support.tables.table import SUMMARY, cell_of

_QUANTITY = re.compile(r"rssi|snr|noise|agc|phase|freq|time", re.IGNORECASE)


def matching_columns(names: list[str], patterns: list[str]) -> list[int]:
    """In the order of the patterns, each in the file's own order. Empty unless each matches."""
    found = [
        [i for i, name in enumerate(names) if name == pattern]
        or [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name, pattern)]
        or [i for i, name in enumerate(names) if fnmatch.fnmatchcase(name.lower(), pattern.lower())]
        for pattern in patterns
    ]
    return list(dict.fromkeys(itertools.chain(*found))) if all(found) else []


def _cure(names: list[str]) -> str:
    listed = ", ".join(itertools.islice(column_patterns(names), 30)) or "unnamed"
    return f"The columns are {listed}. Pick the channel's with columns=."


def _without_labels(names: list[str], columns: list[int], patterns: list[str]) -> list[int]:
    """Labels and summaries are no part of the channel, unless they are asked for by full name."""
    leading = itertools.takewhile(lambda name: name.lower() in ("", *ROW_LABELS), names)
    labels = {*range(len(list(leading))), *axis_columns(names).values()}
    columns = [i for i in columns if i not in labels or names[i] in patterns]
    summaries = [i for i in columns if SUMMARY.fullmatch(names[i]) and names[i] not in patterns]
    if 0 < len(summaries) < len(columns):
        name = names[summaries[0]]
        warnings.warn(f"The column {name} is a summary, and is left out.", stacklevel=1)
        return [i for i in columns if i not in summaries]
    return columns


def check_one_kind(names: list[str], picked: list[str]) -> None:
    """Without `columns=`, names must differ only in a number, or all be labels such as alice."""
    kinds, is_other = column_patterns(picked), {bool(_QUANTITY.search(name)) for name in picked}
    are_labels = len(is_other) == 1 and all(n == 1 and "*" not in k for k, n in kinds.items())
    # Beside several axes, labels may be one value's parts, under names that we lack.
    if len(kinds) > 1 and not (are_labels and len(axis_columns(names)) < 2):
        raise InputError(f"its columns differ in kind. {_cure(picked)}")


def channel_columns(names: list[str], first_row: Row, patterns: list[str] | None) -> list[int]:
    """Those that `patterns` match; or else the one with lists in it, or all of a named table."""
    if patterns is None:
        lists = [i for i, cell in enumerate(first_row[1]) if is_list(cell) and is_numeric(cell)]
        columns = lists or _without_labels(names, list(range(len(names))), [])
        texts = [names[i] for i in columns if names and not is_numeric(cell_of(first_row, i))]
        if texts and len(column_patterns([names[i] for i in columns])) > 1:
            where = f"its column {texts[0]} has no number on line {first_row[0]}"
            raise InputError(f"{where}. {_cure(names)}")
    elif columns := matching_columns(names, patterns):
        columns = _without_labels(names, columns, patterns)
    else:
        raise InputError(f"no header has the columns {checks.shown(patterns)}. {_cure(names)}")
    if names and not columns:
        raise InputError(f"its columns only label the rows. {_cure(names)}")
    return columns


def parts_by_name(names: list[str]) -> list[list[int]]:
    """The columns of the real parts and those of the imaginary ones; none if named alike."""
    kinds, is_second = column_patterns(names), list(map(is_imaginary, names))
    if len(kinds) == 2 and len(set(is_second)) == 1:  # as x0, y0, x1, y1
        is_second = [len(column_patterns([names[0], name])) > 1 for name in names]
    parts = [[i for i, own in enumerate(is_second) if own == part] for part in (False, True)]
    real, imaginary = ([re.findall(r"\d+", names[i]) for i in part] for part in parts)
    if len(kinds) > 1 and real != imaginary and len(names) > 2:
        raise InputError(f"iq needs pairs in one order, such as re_0 and im_0. {_cure(names)}")
    return parts if len(kinds) > 1 else []
