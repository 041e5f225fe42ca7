"""Reads the TOML files that users write: scenarios, training plans and sweeps."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from swipt_gym.support import checks, files
from swipt_gym.support.checks import InputError

_MAX_BYTES = 2**20


def _line_at_fault(text: str, error: Exception) -> str:
    """Spelled out, so that a no-break space or a curly quote shows."""
    place = re.search(r"at line (\d+)", str(error))
    return " in " + ascii(text.split("\n")[int(place[1]) - 1][:100]) + "." if place else ""


@contextmanager
def settings_from(
    path: Path, kind: str, keys: Iterable[str], newest_version: int
) -> Iterator[dict[str, Any]]:
    """The file's settings. An InputError raised while they are used gains the file's name."""
    try:
        with files.reading_text(path) as file:
            text = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {kind} file {path}: {error.strerror}.") from None
    try:
        if len(text) > _MAX_BYTES:
            raise InputError("it is past the limit of 1 MiB.")
        if "\ufffd" in text:
            line = text.count("\n", 0, text.index("\ufffd")) + 1
            raise InputError(f"line {line} is not UTF-8. Save the file as UTF-8.")
        try:
            settings = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{error}{_line_at_fault(text, error)}") from None
        if not settings:
            raise InputError("it is empty.")
        checks.format_version(settings.pop("format_version", 1), newest_version)
        for name in settings:
            checks.one_of("key", name, keys)
        yield settings
    except InputError as error:
        raise InputError(f"Cannot use the {kind} file {path}: {error}") from None
