"""MATLAB's `.mat` up to version 7. Version 7.3 is HDF5."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from swipt_gym.channels.readers.contents import CellArray, Node, not_numbers
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

_HEADER_BYTES, _COMPRESSED, _OPAQUE = 128, 15, 17
_NOT_NUMBERS = {
    "char": "text",
    "logical": "logical",
    "sparse": "sparse",
    "function": "a function",
    "object": "an object, such as a string or a table",
}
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


def _described(header: bytes, start: bytes, tag: struct.Struct, whosmat: Any) -> tuple[Any, ...]:
    """`whosmat` fails on the objects of newer MATLABs, which have a name but no shape."""
    if tag.unpack_from(start, 16)[0] & 0xFF != _OPAQUE:
        return tuple(whosmat(io.BytesIO(header + start))[0])
    kind, length = tag.unpack_from(start, 24)
    name = start[28 : 28 + (kind >> 16)] if kind >> 16 else start[32 : 32 + length]
    return name.decode("latin-1"), (), "object"


def _version_5_variables(file: IO[bytes], whosmat: Any) -> Iterator[tuple[Any, ...]]:
    """Each name, shape, class and unpacker. On the whole file, `whosmat` would unpack 100 MB
    apiece."""
    end, start = file.seek(0, 2), _HEADER_BYTES
    file.seek(0)
    header = file.read(_HEADER_BYTES)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    while start < end:
        chunks = partial(_unpacked, file, tag, start)
        yield *_described(header, next(chunks())[:_CHUNK], tag, whosmat), chunks
        file.seek(start)
        start += tag.size + tag.unpack(file.read(tag.size))[1]
    if start > end:
        raise InputError(f"it is truncated: it needs {start:,} bytes, and has {end:,}.")


def _node(value: Any) -> Node:
    if type(value) is not np.ndarray:  # objects and functions come as subclasses
        not_numbers("an object" if isinstance(value, np.ndarray) else "sparse")
    if fields := value.dtype.names:
        items = [{name: partial(_node, item[name]) for name in fields} for item in value.flat]
        return CellArray(value.shape, items)
    if value.dtype.hasobject:
        return CellArray(value.shape, [partial(_node, item) for item in value.flat])
    return value


@contextmanager
def open_mat(path: Path, max_bytes: int) -> Iterator[Node]:
    from scipy.io import matlab  # slow to import, and most users need none of it

    @lru_cache(maxsize=1)  # Several fields of one variable may be read in turn.
    def read(name: str, shape: tuple[int, ...], kind: str, chunks: Any) -> Node:
        if kind in _NOT_NUMBERS:
            not_numbers(_NOT_NUMBERS[kind])
        size = 8 * math.prod(shape)
        if chunks and size <= max_bytes:
            size = _size_up_to(chunks(), max_bytes)
        checks.channel_bytes(name, size, max_bytes, "Raise max_bytes=.")
        file.seek(0)
        return _node(matlab.loadmat(file, variable_names=[name])[name])

    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 1:
            found = list(_version_5_variables(file, matlab.whosmat))
        else:  # version 4, which is never compressed
            found = [(*described, None) for described in matlab.whosmat(file)]
        yield {
            one[0]: partial(read, *one) for one in found if one[0] and not one[0].startswith("__")
        }
