"""Octave's own formats. Only a text file with one plain matrix is read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from swipt_gym.channels.readers.contents import Node
from swipt_gym.support import checks, files
from swipt_gym.support.checks import InputError

_CURE = "In Octave, save it with: save -v7 channels.mat NAME"
_TEXT = re.compile(rb"(\xef\xbb\xbf)?([#%].*[\r\n])?[#%] name: \S+\s+[#%] type: ")
_MATRIX = re.compile(
    r"type: (?:global )?(?:float )?matrix\s+[#%] rows: (\d+)\s+[#%] columns: (\d+)\s"
)


def is_octave_text(start: bytes) -> bool:
    if start.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError(f"it is gzipped, or in Octave's binary format. {_CURE}")
    return _TEXT.match(start) is not None


@contextmanager
def open_octave_text(path: Path, max_bytes: int) -> Iterator[Node]:
    checks.channel_bytes("its text", path.stat().st_size, max_bytes, "Raise max_bytes=.")
    with files.reading_text(path) as file:
        text = file.read()
    names, matrix = re.findall(r"^[#%] name: (\S*)", text, re.MULTILINE), _MATRIX.search(text)
    if len(names) > 1 or matrix is None:
        raise InputError(
            f"it holds {', '.join(names[:10])} in Octave's text format, of which only one real "
            f"matrix of two dimensions can be read. {_CURE}"
        )
    values = np.array(text[matrix.end() :].split(), float)
    if len(values) != int(matrix[1]) * int(matrix[2]):
        raise InputError(f"it is truncated: {matrix[1]} × {matrix[2]} numbers were saved.")
    yield {names[0]: values.reshape(int(matrix[1]), int(matrix[2]))}
