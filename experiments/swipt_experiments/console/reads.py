"""Tells which files this process reads, through Python's audit events.

No list of a command's flags could: a user's policy opens what it likes.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_LISTENERS: list[Callable[[str], None]] = []


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open":
        return
    path, mode, _ = arguments
    if mode and "r" in mode and not isinstance(path, int):  # `os.open` gives no mode
        for listener in _LISTENERS:
            listener(os.path.abspath(os.fsdecode(path)))


@cache
def _add_hook() -> None:
    """Once, as a hook cannot be taken away."""
    sys.addaudithook(_audit)


@contextmanager
def watching_reads(listener: Callable[[str], None]) -> Iterator[None]:
    """`listener` gets each file's absolute path just before it is opened, found or not."""
    _add_hook()
    _LISTENERS.append(listener)
    try:
        yield
    finally:
        _LISTENERS.remove(listener)
