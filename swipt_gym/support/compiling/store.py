"""Where compiled kernels are kept, and what happens when that place is damaged or full.

Each file's name holds a digest of all that its machine code depends on. So there is no index for
two processes to race over, and a file is never read for another source or another processor.
"""

import os
import uuid
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import numba

from swipt_gym.support.files import write_bytes

PACKAGE = Path(__file__).parents[2]
_FOLDER_NAME = "swipt-gym-kernels"


def _is_writable(folder: Path) -> bool:
    """By trying, as permissions do not tell. `tempfile` can loop for ever under Windows' ACLs."""
    probe = folder / f".probe-{uuid.uuid4().hex}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def _find_folders() -> tuple[list[Path], str | None]:
    """The folders to read, and the one to write: the first that can be written, if any can.

    Those before it may hold kernels too, as an image's does for a user who is not root.
    """
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = []
    for root in (numba.config.CACHE_DIR, PACKAGE / "__pycache__", user_cache):
        if root and not str(root).startswith("~"):
            folders.append(Path(root, _FOLDER_NAME))
            if _is_writable(folders[-1]):
                return folders, str(folders[-1])
    return folders, None


_READ_FOLDERS, CACHE_FOLDER = _find_folders()


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def load(name: str) -> bytes | None:
    """A file that fails its checksum counts as missing, as damaged machine code must not run."""
    for folder in _READ_FOLDERS:
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if len(stored) > 4 and _checksum(stored[:-4]) == stored[-4:]:
                return stored[:-4]
    return None


def save(name: str, content: bytes) -> None:
    if CACHE_FOLDER is None:
        return
    try:
        write_bytes(Path(CACHE_FOLDER, name), content + _checksum(content))
    except OSError as error:
        warnings.warn(
            f"The kernels cannot be kept in {CACHE_FOLDER} ({error.strerror}), so the next "
            "run will compile them again.",
            stacklevel=1,
        )
