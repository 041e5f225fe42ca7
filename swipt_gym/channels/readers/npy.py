"""NumPy's `.npy` and `.npz`."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from swipt_gym.channels.readers.contents import Node
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError


def _check_header(file: IO[bytes], stored_bytes: int, max_bytes: int) -> None:
    """Refuse pickles, short files and huge arrays unread."""
    try:
        version = npy_format.read_magic(file)
        is_first = version == (1, 0)
        header = npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
        shape, _, dtype = header(file)
    except Exception as error:  # the header is Python text, and its parser raises many kinds
        raise InputError(f"it is truncated, or not a .npy file ({error}).") from None
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save a numeric array.")
    needed = math.prod(shape) * dtype.itemsize
    checks.channel_bytes(f"its array of shape {shape}", needed, max_bytes, "Raise max_bytes=.")
    if stored_bytes - file.tell() < needed:
        raise InputError(
            f"it is truncated: shape {shape} needs {needed:,} bytes, and it has "
            f"{stored_bytes - file.tell():,}."
        )


@contextmanager
def open_npy(path: Path, max_bytes: int) -> Iterator[Node]:
    with path.open("rb") as file:
        _check_header(file, path.stat().st_size, max_bytes)
    yield np.asarray(np.load(path, mmap_mode="r"))  # so the limits on its gains come first too


@contextmanager
def open_npz(path: Path, max_bytes: int) -> Iterator[Node]:
    def read_member(member: zipfile.ZipInfo) -> Node:
        with archive.open(member) as file:
            _check_header(file, member.file_size, max_bytes)
            file.seek(0)
            return npy_format.read_array(file, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        yield {one.filename.removesuffix(".npy"): partial(read_member, one) for one in members}
