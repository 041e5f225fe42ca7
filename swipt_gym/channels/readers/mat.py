"""MATLAB's `.mat` up to version 7. Version 7.3 is HDF5."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from swipt_gym.channels.readers.contents import CellArray, Node
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

_HEADER_BYTES, _COMPRESSED = 128, 15
_CHUNK = 2048  # holds a variable's name and shape, and unpacks to 2 MiB at most


def _unpacked(file: IO[bytes], tag: struct.Struct, start: int) -> Iterator[bytes]:
    """The variable that is stored from `start` on, a little at a time."""
    file.seek(start)
    kind, left = tag.unpack(opening := file.read(tag.size))
    stream = zlib.decompressobj()
    while chunk := file.read(min(left, _CHUNK)):
        yield stream.decompress(chunk) if kind == _COMPRESSED else opening + chunk
        left, opening = left - len(chunk), b""


def _size_up_to(chunks: Iterator[bytes], limit: int) -> int:
    """Counted without keeping it, since a declared shape does not cover what cells hold."""
    size = 0
    while size <= limit and (chunk := next(chunks, None)) is not None:
        size += len(chunk)
    return size


def _version_5_variables(file: IO[bytes], whosmat: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each name, shape and unpacker. On the whole file, `whosmat` would unpack 100 MB apiece."""
    end, start = file.seek(0, 2), _HEADER_BYTES
    file.seek(0)
    header = file.read(_HEADER_BYTES)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while start < end:
        chunks = partial(_unpacked, file, tag, start)
        name, shape, _ = whosmat(io.BytesIO(header + next(chunks())[:_CHUNK]))[0]
        yield name, shape, chunks
        file.seek(start)
        start += tag.size + tag.unpack(file.read(tag.size))[1]
    if start > end:
        raise InputError(f"it is truncated: it needs {start:,} bytes, and has {end:,}.")


def _node(value: Any) -> Node:
    if not isinstance(value, np.ndarray):
        raise InputError(f"it holds a {type(value).__name__}. Save a full numeric array.")
    if value.dtype.names:
        fields = value.dtype.names
        return CellArray(
            value.shape,
            [{name: partial(_node, item[name]) for name in fields} for item in value.flat],
        )
    return (
        CellArray(value.shape, [partial(_node, item) for item in value.flat])
        if value.dtype.hasobject
        else value
    )


@contextmanager
def open_mat(path: Path, max_bytes: int) -> Iterator[Node]:
    from scipy.io import matlab  # slow to import, and most users need none of it

    def read(name: str, shape: tuple[int, ...], chunks: Any) -> Node:
        size = 8 * math.prod(shape)
        if chunks and size <= max_bytes:
            size = _size_up_to(chunks(), max_bytes)
        checks.channel_bytes(name, size, max_bytes, "Raise max_bytes=.")
        file.seek(0)
        return _node(matlab.loadmat(file, variable_names=[name])[name])

    with path.open("rb") as file:
        if file.read(12) == b"# Created by":
            raise InputError("it is in Octave's text format. Save it with -v7 or -hdf5.")
        if matlab.matfile_version(file)[0] == 1:
            found = list(_version_5_variables(file, matlab.whosmat))
        else:  # version 4, which is never compressed
            found = [(name, shape, None) for name, shape, _ in matlab.whosmat(file)]
        yield {one[0]: partial(read, *one) for one in found if not one[0].startswith("__")}
