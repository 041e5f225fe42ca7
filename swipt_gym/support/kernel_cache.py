"""Where compiled kernels are kept, and what happens when that place is damaged or full."""

import hashlib
import os
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numba
from numba.core import caching

_PACKAGE = Path(__file__).parent.parent


def _sources_digest() -> str:
    """Hash all the source: numba alone misses a change to a callee or a constant elsewhere."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> str | None:
    """The first writable place for compiled code, or None if there is none."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = f"swipt-gym-kernels-{_sources_digest()}"
    for root in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache):
        if not root or str(root).startswith("~"):
            continue
        folder = Path(root) / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


CACHE_FOLDER = _cache_folder()


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)


def _is_whole(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return len(content) > 4 and _checksum(content[:-4]) == content[-4:]


class _CheckedFiles(caching.IndexDataCacheFile):
    """numba would run damaged machine code. Here a file ends in a checksum, which pickle ignores,
    and one that fails it counts as missing."""

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[IO[bytes]]:
        yield (content := BytesIO())
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + _checksum(content.getvalue()))

    def _load_index(self) -> Any:
        return super()._load_index() if _is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    def save(self, key: Any, data: Any) -> None:
        try:
            super().save(key, data)
        except OSError as error:
            warnings.warn(
                f"The kernels cannot be kept in {CACHE_FOLDER} ({error.strerror}), so the next "
                "run will compile them again.",
                stacklevel=1,
            )


def cached(function: Any, **options: Any) -> Any:
    """`numba.njit`, with the machine code kept in our folder if there is one."""
    if CACHE_FOLDER is None:
        return numba.njit(**options)(function)
    # numba reads the setting while decorating, so the user's own kernels are unaffected.
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, CACHE_FOLDER
    try:
        compiled = numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    compiled._cache._cache_file.__class__ = _CheckedFiles
    return compiled
