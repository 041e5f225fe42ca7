"""Where compiled kernels are kept, and what happens when that place is damaged or full.

Each file's name holds a digest of all that its machine code depends on. So there is no index for
two processes to race over, and a file is never read for another source or another processor.
"""

import os
import sys
import uuid
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import llvmlite.binding
import numba

from swipt_gym.support.compiling.fingerprint import digest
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
FILES_IN_USE: set[str] = set()  # those that this process has loaded or saved


def name_for_all_source(*others: Path) -> str:
    """It changes with any line of the package or of the `others`, and with the processor."""
    sources = [path.read_bytes() for path in (*sorted(PACKAGE.rglob("*.py")), *others)]
    features = llvmlite.binding.get_host_cpu_features().flatten()
    processor = sys.platform, llvmlite.binding.get_host_cpu_name(), features
    return f"all-{digest(sources, processor, numba.config.CPU_NAME, numba.config.CPU_FEATURES)}"


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def load(name: str) -> bytes | None:
    """A file that fails its checksum counts as missing, as damaged machine code must not run."""
    for folder in _READ_FOLDERS:
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if len(stored) > 4 and _checksum(stored[:-4]) == stored[-4:]:
                FILES_IN_USE.add(name)
                return stored[:-4]
    return None


def save(name: str, content: bytes) -> None:
    if CACHE_FOLDER is None:
        return
    try:
        write_bytes(Path(CACHE_FOLDER, name), content + _checksum(content))
        FILES_IN_USE.add(name)
    except OSError as error:
        warnings.warn(
            f"The kernels cannot be kept in {CACHE_FOLDER} ({error.strerror}), so the next "
            "run will compile them again.",
            stacklevel=1,
        )
