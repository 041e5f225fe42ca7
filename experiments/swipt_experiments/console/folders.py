"""Claims the folder that a command writes to, so that two runs never share one.

A claim is a lock of the operating system's, and so ends with its process, however that ends.
"""

import itertools
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from swipt_gym import InputError
from swipt_gym.internal import files

_CLAIMS, _CLAIMED = ExitStack(), set[Path]()


class FolderInUseError(InputError):
    pass


@contextmanager
def claiming() -> Iterator[None]:
    """Around a command. Afterwards its claims are gone, and so are the folders that it left
    empty."""
    with _CLAIMS:
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _claim(folder: Path, name: str) -> None:
    """`name` is the one entry that is claimed, or "*" for the whole folder."""
    path = folder.resolve() / f".{'swipt-gym' if name == '*' else name}.lock"
    if path in _CLAIMED:
        return
    try:
        for missing in reversed([one for one in (folder, *folder.parents) if not one.exists()]):
            _CLAIMS.callback(_remove_if_empty, missing.absolute())
        folder.mkdir(parents=True, exist_ok=True)
        _CLAIMS.enter_context(FileLock(path, timeout=0))
    except Timeout:
        raise FolderInUseError(
            f"Another run is writing to {folder}. Choose another --out."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    _CLAIMED.add(path)
    _CLAIMS.callback(_CLAIMED.remove, path)
    _CLAIMS.callback(_unlink_quietly, path)


def _unlink_quietly(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _clear_leftovers(folder: Path, name: str) -> None:
    """What a killed run was writing."""
    for leftover in folder.glob(files.scratch_pattern(name)):
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()


def prepare(folder: Path, names: Iterable[str], force: bool, *, is_shared: bool = False) -> Path:
    """Fail now, and not after the work, if the results could not be written.

    In a folder that `is_shared`, other runs may write under other names.
    """
    listed = list(names)
    for name in [one.replace("/", "-") for one in listed] if is_shared else ["*"]:
        _claim(folder, name)
        _clear_leftovers(folder, name)
    if not force:
        files.refuse_existing(*(folder / name for name in listed), how_to_force="--force")
    return folder


def default_folder(name: str, force: bool) -> Path:
    """`runs/NAME`, or `runs/NAME-2` and so on if that is taken."""

    def is_free(folder: Path) -> bool:
        return force or not any(folder.glob("[!.]*"))

    for number in itertools.count(1):
        folder = Path("runs", name + (f"-{number}" if number > 1 else ""))
        with suppress(FolderInUseError):
            if is_free(folder):
                _claim(folder, "*")
                if is_free(folder):  # a run may have ended there meanwhile
                    break
    return folder
