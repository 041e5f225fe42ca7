"""Opens channel files. A reader gives a `contents.Node`, and raises InputError with the cause."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from swipt_gym.channels.readers.contents import Node
from swipt_gym.channels.readers.hdf5 import is_hdf5, open_hdf5
from swipt_gym.channels.readers.mat import open_mat
from swipt_gym.channels.readers.npy import open_npy, open_npz
from swipt_gym.channels.readers.octave import is_octave_text, open_octave_text
from swipt_gym.channels.readers.text import open_text
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

READERS: dict[str, Callable[[Path, int], AbstractContextManager[Node]]] = {
    ".npy": open_npy,
    ".npz": open_npz,
    ".mat": open_mat,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), open_hdf5),
    **dict.fromkeys((".csv", ".tsv", ".txt"), open_text),
}


def reader_for(path: Path) -> Callable[[Path, int], AbstractContextManager[Node]]:
    """By the content first, as MATLAB and Octave write any format under any name."""
    with path.open("rb") as file:
        start = file.read(1024)
    if is_hdf5(start):
        return open_hdf5
    if is_octave_text(start):
        return open_octave_text
    if start.startswith(b"MATLAB 5.0 MAT-file"):
        return open_mat
    if path.suffix.lower() == ".mat" and re.fullmatch(rb"[-+.\deE\s]+", start):  # `save -ascii`
        return open_text
    return READERS[checks.one_of("file type", path.suffix.lower(), READERS)]


def open_file(
    path: Path, max_bytes: int, columns: list[str] | None = None
) -> AbstractContextManager[Node]:
    reader = reader_for(path)
    if columns is None:
        return reader(path, max_bytes)
    if reader is not open_text:
        raise InputError("columns= is for CSV files. Use variable= and subcarriers= here.")
    return open_text(path, max_bytes, columns)


@contextmanager
def explaining(name: str) -> Iterator[None]:
    """Turn any failure to read into one InputError that names the file."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"Cannot read {name}: it does not exist.") from None
    except (ImportError, Warning):
        raise
    except ValueError as error:
        raise InputError(f"Cannot use {name}: {error}") from None
    except Exception as error:  # the libraries report damage in many ways
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"Cannot read {name}: {error.strerror}.") from None
        raise InputError(f"Cannot read {name}: it is truncated or damaged ({error}).") from error
