"""What a channel file holds, and the options that would read each part of it.

An option that the file does not settle is left out, with a note, so that loading asks for it.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from swipt_experiments.console.terminal import command_line
from swipt_gym.internal import stored_arrays

_MOST_RECEIVERS = 16  # rows of a file that are taken for receivers, in a list of files
_SAMPLE = 100_000
_VALUE_WORDS = {
    "db": r"(?<![a-z])dbm?(?![a-z])",
    "amplitude": r"amp(?![a-z])|ampl|mag(?![a-z])|magn|abs",
    "power": r"pow|pwr|gain",
}
_NO_CHANNEL = re.compile(
    r"phase|angle|\bdeg\b|rssi|time|noise|agc|freq|^(re|im|real|imag|i|q)[^a-z]*$"
)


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


def _likely_table_axes(row_axes: tuple[str, ...], array: Any, sample: Any) -> str:
    """Whole numbers of both signs, in pairs, are a radio's real and imaginary parts."""
    across = [axis for axis in ("subcarrier", "receiver", "slot") if axis not in row_axes][:1]
    is_raw = array.dtype.kind != "c" and not np.any(sample % 1) and 0.2 < np.mean(sample < 0) < 0.8
    return ",".join([*row_axes, *across, *["iq"] * bool(is_raw and array.shape[-1] % 2 == 0)])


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


def _likely_options(stored: Any, n_files: int) -> tuple[list[str] | None, str]:
    """The flags that would read an array, or None if it cannot be channels; and a note."""
    array = stored.array
    options = [f"--{stored.option}", stored.name] if stored.name else []
    if stored.value_kinds:
        has_choice = len(stored.value_kinds) > 1
        return options + (["--values", stored.value_kinds[0]] if has_choice else []), ""
    is_complex = array.dtype.kind == "c"
    is_other = not is_complex and _NO_CHANNEL.search(stored.name.lower().split(".")[-1])
    if array.dtype.kind not in "fiuc" or array.size < 2 or is_other:
        return None, ""
    sample, notes = array.flat[:_SAMPLE], []
    axes = _likely_axes(array, sample, n_files)
    if stored.option == "columns" or set(stored.row_axes) - {"slot"}:
        axes = _likely_table_axes(stored.row_axes or ("slot",), array, sample)
        if array.shape[1:] == (1,) and not stored.row_axes:
            notes.append("or subcarrier,slot, for a sweep over frequency")
    elif axes == "slot,subcarrier" and array.shape[1] < 12:
        axes = "slot,receiver"
        notes.append("or slot,subcarrier")
    if axes != "slot,receiver,subcarrier":
        options += ["--axes", axes]
    if not is_complex and "iq" not in axes:
        values, note = _likely_values(stored.name, sample)
        options += values
        notes.append(note)
    return options, "; ".join(filter(None, notes))


def _entry(stored: Any, n_files: int) -> dict[str, Any]:
    if stored.array is None:
        shape, kind, options, note = (), "unreadable", None, stored.error
    else:
        shape, kind = stored.array.shape, "rows" if stored.value_kinds else str(stored.array.dtype)
        options, note = _likely_options(stored, n_files)
    flags = None if options is None else command_line(options)
    return {"variable": stored.name, "shape": shape, "type": kind, "options": flags, "note": note}


def inventory(paths: list[Path], max_bytes: int) -> list[dict[str, Any]]:
    """An entry for each array of the first file."""
    return [_entry(stored, len(paths)) for stored in stored_arrays(paths[0], max_bytes)]
