"""Reads the TOML files that users write: scenarios, training plans and sweeps."""

import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from swipt_gym.support import checks

_MAX_BYTES = 2**20


@contextmanager
def settings_from(
    path: Path, kind: str, keys: Iterable[str], newest_version: int
) -> Iterator[dict[str, Any]]:
    """The file's settings. A ValueError raised while they are used gains the file's name."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read the {kind} file {path}: {error.strerror}.") from None
    try:
        if len(content) > _MAX_BYTES:
            raise ValueError("it is past the limit of 1 MiB.")
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        try:
            text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        except UnicodeDecodeError as error:
            line = content[: error.start].count(b"\n") + 1
            raise ValueError(f"line {line} is not UTF-8. Save the file as UTF-8.") from None
        settings = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        if not settings:
            raise ValueError("it is empty.")
        checks.format_version(settings.pop("format_version", 1), newest_version)
        for name in settings:
            checks.one_of("key", name, keys)
        yield settings
    except (ValueError, RecursionError) as error:
        raise ValueError(f"Cannot use the {kind} file {path}: {error}") from None
