"""What a channel file holds, and the options that would read each part of it.

An option that the file does not settle is left out, with a note, so that loading asks for it.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from swipt_experiments.console.terminal import command_line
from swipt_gym.internal import is_imaginary, stored_arrays

_SAMPLE = 100_000
_VALUE_WORDS = {
    "db": r"(?<![a-z])dbm?(?![a-z])",
    "amplitude": r"amp(?![a-z])|ampl|mag(?![a-z])|magn|abs",
    "power": r"pow|pwr|gain",
}
_NO_CHANNEL = re.compile(r"phase|angle|\bdeg\b|rssi|time|noise|agc|freq")
# What numbered columns run along, by their name.
_COLUMN_WORDS = {
    "antenna": r"(?<![a-z])(ant|antenna|tx)(?![a-z])",
    "receiver": r"(?<![a-z])(rx|user|ue|receiver)(?![a-z])",
    "subcarrier": r"(?<![a-z])(sc|sub|subcarrier|tone|bin)(?![a-z])",
}
_LOGGED = re.compile(r"(csi|amplitude|power|data)[_\d]*")  # as radios log each subcarrier
_REAL_WORDS = {"imaginary": "real", "imag": "real", "im": "re", "q": "i"}
_SLOT_FILE = re.compile(r"(slot|frame|snapshot|packet)[ _-]?\d+$", re.IGNORECASE)
_SIONNA = "for Sionna's cir_to_ofdm_channel, 0,receiver,0,0,antenna,slot,subcarrier"


def _axes_note(n_axes: int) -> str:
    """A shape never settles the axes: 14 may count the antennas, the symbols or the subcarriers."""
    if n_axes == 3:
        return "add --axes unless they are slot,receiver,subcarrier"
    example = {2: ", such as slot,subcarrier or slot,receiver", 7: f"; {_SIONNA}"}.get(n_axes, "")
    return f"add --axes to name {f'its {n_axes} axes' if n_axes > 1 else 'its axis'}{example}"


def _named_axes(stored: Any, paths: list[Path], is_iq: bool) -> tuple[list[str], str]:
    """A table's axes, where the names of its columns or of its files give them; and a note."""
    words = "".join(stored.table.names[:1]).lower()
    across = [axis for axis, word in _COLUMN_WORDS.items() if re.search(word, words)]
    is_slot_file = len(paths) > 1 and _SLOT_FILE.search(paths[0].stem)
    rows = stored.table.row_axes or ("receiver" if is_slot_file else "slot",)
    note, iq = "", ["iq"] * is_iq
    if not across and (is_slot_file or _LOGGED.fullmatch(words)):
        across, note = ["subcarrier"], "these axes hold if the columns are subcarriers"
    if len(across) == 1 and across[0] not in rows:
        return ["--axes", ",".join([*rows, *across, *iq])], note
    known = ",".join(stored.table.row_axes) or "what the rows are"
    return [], ", then ".join([f"add --axes: {known}", "what the columns are", *iq])


def _are_raw_pairs(stored: Any, sample: Any) -> bool:
    """A list of whole numbers of both signs, in pairs, is a radio's real and imaginary parts."""
    is_list = stored.option == "columns" and len(stored.table.names) == 1
    is_even = is_list and stored.array.dtype.kind != "c" and stored.array.shape[-1] % 2 == 0
    return bool(is_even and not np.any(sample % 1) and 0.2 < np.mean(sample < 0) < 0.8)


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


def _likely_options(
    stored: Any, parts: list[str], paths: list[Path]
) -> tuple[list[str] | None, str]:
    """The flags that would read an array, or None if it cannot be channels; and a note."""
    array, name = stored.array, ",".join(parts) or stored.name
    options = [f"--{stored.option}", name] if name else []
    if stored.value_kinds:
        has_choice = len(stored.value_kinds) > 1
        return options + (["--values", stored.value_kinds[0]] if has_choice else []), ""
    is_complex = array.dtype.kind == "c"
    is_other = not is_complex and _NO_CHANNEL.search(stored.name.lower().split(".")[-1])
    if array.dtype.kind not in "fiuc" or array.size < 2 or is_other:
        return None, ""
    are_part_files = len(paths) == 2 and sum(is_imaginary(path.name) for path in paths) == 1
    if not is_complex and (are_part_files or (parts and not stored.table)):
        return (
            options,
            f"the two parts are stacked: add --axes with iq and then its {array.ndim} axes",
        )
    sample = array.flat[:_SAMPLE]
    is_iq = bool(parts) or _are_raw_pairs(stored, sample)
    axes, note = _named_axes(stored, paths, is_iq) if stored.table else ([], _axes_note(array.ndim))
    options, notes = options + axes, [note]
    if not (is_complex or is_iq):
        values, note = _likely_values(stored.name, sample)
        options += values
        notes.append(note)
    return options, "; ".join(filter(None, notes))


def _parts_of(name: str, names: list[str]) -> list[str]:
    """The names of a real and an imaginary part, if `name` is one of two such, as H_real is."""
    for imaginary in filter(is_imaginary, names):
        real = re.sub(
            r"imag(inary)?|(im|q)(?![a-z])", lambda word: _REAL_WORDS[word[0]], imaginary.lower()
        )
        for other in names:
            if other.lower() == real and name in (other, imaginary):
                return [other, imaginary]
    return []


def inventory(paths: list[Path], max_bytes: int) -> list[dict[str, Any]]:
    """An entry for each array of the first file."""
    entries = []
    for stored in stored_arrays(paths[0], max_bytes):
        if stored.array is None:
            shape, kind, options, note = (), "unreadable", None, stored.error
        else:
            shape = stored.array.shape
            kind = "rows" if stored.value_kinds else str(stored.array.dtype)
            options, note = _likely_options(stored, _parts_of(stored.name, stored.siblings), paths)
        flags = None if options is None else command_line(options)
        entries.append(
            {"variable": stored.name, "shape": shape, "type": kind, "options": flags, "note": note}
        )
    return entries
