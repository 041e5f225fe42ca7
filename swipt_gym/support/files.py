"""Reads users' text, and writes results atomically and never over another unasked."""

import io
import json
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from swipt_gym.support.checks import InputError


def refuse_existing(*paths: Path, how_to_force: str) -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists. Choose another place, or pass {how_to_force}.")


@contextmanager
def reading_text(path: Path) -> Iterator[IO[str]]:
    """A user's text file, in UTF-8, UTF-16 or UTF-32. Any other byte reads as U+FFFD."""
    with (
        path.open("rb") as file,
        io.TextIOWrapper(file, json.detect_encoding(file.peek(4)), "replace") as text,
    ):
        yield text


def scratch_name(path: Path) -> Path:
    """A hidden name beside `path`, so that renaming it stays on one file system."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def scratch_pattern(name: str) -> str:
    """Matches what `scratch_name` gives for a name, or for a pattern of names."""
    return f".{name}.{'[0-9a-f]' * 8}.partial"


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is whole and on the disk.

    It is in memory until then, so that no library meets a full disk halfway.
    """
    yield (content := io.BytesIO())
    write_bytes(path, content.getbuffer())


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    scratch = scratch_name(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def plain(value: Any) -> Any:
    """`value` in strict JSON's types. NaN becomes null, and infinity the text "inf"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "to_dict"):  # a Harvester
        return value.to_dict()
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def json_text(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"
