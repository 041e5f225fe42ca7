"""Opens channel files. A reader gives a `tree.Node`, and raises InputError with the cause."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from swipt_gym.channels.readers.contents import Node
from swipt_gym.channels.readers.hdf5 import is_hdf5, open_hdf5
from swipt_gym.channels.readers.mat import open_mat
from swipt_gym.channels.readers.npy import open_npy, open_npz
from swipt_gym.channels.readers.text import open_text
from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

READERS = {
    ".npy": open_npy,
    ".npz": open_npz,
    ".mat": open_mat,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), open_hdf5),
    **dict.fromkeys((".csv", ".tsv", ".txt"), open_text),
}


def open_file(path: Path, max_bytes: int) -> AbstractContextManager[Node]:
    if is_hdf5(path):  # whatever its name: MATLAB and Octave both call theirs .mat
        return open_hdf5(path, max_bytes)
    return READERS[checks.one_of("file type", path.suffix.lower(), READERS)](path, max_bytes)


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
