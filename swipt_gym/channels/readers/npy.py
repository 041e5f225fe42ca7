"""NumPy's `.npy` and `.npz`."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy_format
from numpy.typing import NDArray

from swipt_gym.channels.readers.contents import Node
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError


def read_stream(file: IO[bytes], stored_bytes: int, max_bytes: int) -> NDArray[Any]:
    """Read the header first, to refuse pickles, short files and huge arrays unread."""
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
    file.seek(0)
    array: NDArray[Any] = npy_format.read_array(file, allow_pickle=False)
    return array


@contextmanager
def open_npy(path: Path, max_bytes: int) -> Iterator[Node]:
    with path.open("rb") as file:
        yield read_stream(file, path.stat().st_size, max_bytes)


@contextmanager
def open_npz(path: Path, max_bytes: int) -> Iterator[Node]:
    def read_member(member: zipfile.ZipInfo) -> Node:
        with archive.open(member) as file:
            return read_stream(file, member.file_size, max_bytes)

    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        yield {one.filename.removesuffix(".npy"): partial(read_member, one) for one in members}
