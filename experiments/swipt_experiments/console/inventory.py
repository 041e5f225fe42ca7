"""What a channel file holds, and the options that would read each part of it.

An option that the file does not settle is left out, with a note, so that loading asks for it.
"""

import itertools
import re
import shlex
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from swipt_gym.internal import (
    Columns,
    Selection,
    column_patterns,
    header_of,
    open_text,
    readers,
    select,
    variables,
)

_MOST_VARIABLES = 40
_MOST_RECEIVERS = 16  # rows of a file that are taken for receivers, in a list of files
_SAMPLE = 100_000
_VALUE_WORDS = {
    "db": r"(?<![a-z])dbm?(?![a-z])",
    "amplitude": r"amp(?![a-z])|ampl|mag(?![a-z])|magn|abs",
    "power": r"pow|pwr|gain",
}
_NO_CHANNEL = re.compile(r"phase|angle|rssi|time|noise|agc|freq|^(re|im|real|imag|i|q)[^a-z]*$")


def _likely_axes(array: Any, sample: Any, n_files: int) -> str:
    """Slots first, subcarriers on the longest other axis, and receivers on the next."""
    if n_files > 1 and array.ndim == 2 and 1 < len(array) <= _MOST_RECEIVERS:
        return "receiver,subcarrier"
    names, free = ["0"] * array.ndim, list(range(array.ndim))
    if array.dtype.kind != "c" and array.ndim > 2 and array.shape[-1] == 2 and sample.min() < 0:
        names[free.pop()] = "iq"
    names[free.pop(0)] = "slot"
    by_length = sorted(free, key=lambda axis: (array.shape[axis], axis), reverse=True)
    for axis, name in zip(by_length, ["subcarrier", "receiver"], strict=False):
        names[axis] = name
    return ",".join(names)


def _likely_values(name: str, sample: Any) -> tuple[list[str], str]:
    """The options, and a note where they are not plain."""
    named = next(
        (kind for kind, word in _VALUE_WORDS.items() if re.search(word, name.lower())), None
    )
    if named == "db" or np.mean(sample < 0) > 0.95:
        return ["--values", "db"], ""
    if np.any(sample < 0):
        return [], "some are negative: add --values db only if they are decibels"
    return (["--values", named], "") if named else ([], "add --values power, amplitude or db")


def _entry(name: str, stored: Any, options: list[str], n_files: int) -> dict[str, Any]:
    """`options` is None if this cannot be channels."""
    if isinstance(stored, Columns):
        kind, array = next(iter(stored.kinds.items()))
        options += ["--values", kind] if len(stored.kinds) > 1 else []
        return {
            "variable": name,
            "shape": array.shape,
            "type": "rows",
            "options": shlex.join(options),
            "note": "",
        }
    entry = {
        "variable": name,
        "shape": stored.shape,
        "type": str(stored.dtype),
        "options": None,
        "note": "",
    }
    is_other = stored.dtype.kind != "c" and _NO_CHANNEL.search(name.lower().split(".")[-1])
    if stored.dtype.kind not in "fiuc" or stored.size < 2 or is_other:
        return entry
    sample = stored.flat[:_SAMPLE]
    axes = _likely_axes(stored, sample, n_files)
    if axes == "slot,subcarrier" and stored.shape[1] < 12 and "--columns" not in options:
        axes, entry["note"] = "slot,receiver", "or slot,subcarrier; "
    options += ["--axes", axes] if axes != "slot,receiver,subcarrier" else []
    if stored.dtype.kind != "c" and "iq" not in axes:
        values, note = _likely_values(name, sample)
        options, entry["note"] = options + values, entry["note"] + note
    return entry | {"options": shlex.join(options), "note": entry["note"].strip("; ")}


def _unreadable(name: str, error: Exception) -> dict[str, Any]:
    return {
        "variable": name,
        "shape": (),
        "type": "unreadable",
        "options": None,
        "note": str(error),
    }


def _column_groups(path: Path, max_bytes: int, n_files: int) -> list[dict[str, Any]]:
    """For a table whose columns are numbered under one or more names."""
    patterns, entries = column_patterns(header_of(path)), []
    for pattern in itertools.islice(
        (p for p, count in patterns.items() if count > 1), _MOST_VARIABLES
    ):
        try:
            with readers.open_file(path, max_bytes, [pattern]) as matrix:
                entries.append(_entry(pattern, matrix, ["--columns", pattern], n_files))
        except ValueError as error:
            entries.append(_unreadable(pattern, error))
    return entries


def inventory(paths: list[Path], max_bytes: int) -> list[dict[str, Any]]:
    """Of the first file."""
    with (
        readers.explaining(f"the channel file {paths[0]}"),
        warnings.catch_warnings(action="ignore"),
    ):
        is_text = readers.reader_for(paths[0]) is open_text
        if is_text and (entries := _column_groups(paths[0], max_bytes, len(paths))):
            return entries
        entries = []
        with readers.open_file(paths[0], max_bytes) as content:
            for name in itertools.islice(variables(content), _MOST_VARIABLES):
                try:
                    stored = select(content, name, Selection(max_bytes))
                    entries.append(
                        _entry(name, stored, ["--variable", name] if name else [], len(paths))
                    )
                except ValueError as error:
                    entries.append(_unreadable(name, error))
    return entries
