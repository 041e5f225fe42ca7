"""Reads the TOML files that users write: scenarios, training plans and sweeps."""

import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from swipt_gym.support import checks, files

_MAX_BYTES = 2**20


@contextmanager
def settings_from(
    path: Path, kind: str, keys: Iterable[str], newest_version: int
) -> Iterator[dict[str, Any]]:
    """The file's settings. A ValueError raised while they are used gains the file's name."""
    try:
        with files.reading_text(path) as file:
            text = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read the {kind} file {path}: {error.strerror}.") from None
    try:
        if len(text) > _MAX_BYTES:
            raise ValueError("it is past the limit of 1 MiB.")
        if "\ufffd" in text:
            line = text.count("\n", 0, text.index("\ufffd")) + 1
            raise ValueError(f"line {line} is not UTF-8. Save the file as UTF-8.")
        settings = tomllib.loads(text)
        if not settings:
            raise ValueError("it is empty.")
        checks.format_version(settings.pop("format_version", 1), newest_version)
        for name in settings:
            checks.one_of("key", name, keys)
        yield settings
    except (ValueError, RecursionError) as error:
        raise ValueError(f"Cannot use the {kind} file {path}: {error}") from None
