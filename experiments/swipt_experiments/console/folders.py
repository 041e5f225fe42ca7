"""The folder that a command writes to: its claim on it, and which earlier results it replaces.

A claim is a lock of the operating system's, and so ends with its process, however that ends.
"""

import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from swipt_experiments.console.reads import watching_reads
from swipt_experiments.console.runs import REPORTS_ON, files_named, runs_in
from swipt_experiments.console.swapping import recover, swapping
from swipt_gym import InputError
from swipt_gym.internal import files

_CLAIMS, _CLAIMED = ExitStack(), set[Path]()
_INPUTS = set[str]()  # every file that the command has read


class FolderInUseError(InputError):
    pass


@contextmanager
def claiming() -> Iterator[None]:
    """Around a command. Afterwards its claims are gone, and so are the folders that it left
    empty."""
    _INPUTS.clear()
    with _CLAIMS, watching_reads(_INPUTS.add):
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def claim(folder: Path) -> None:
    """Keep other runs out of it, and put right what a killed one left."""
    path = folder.resolve() / ".swipt-gym.lock"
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
    recover(folder)


def _unlink_quietly(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _inputs_among(paths: set[Path]) -> set[Path]:
    read = set(map(os.path.realpath, tuple(_INPUTS))) if paths else set()
    return {path for path in paths if os.path.realpath(path) in read}


@dataclass(frozen=True)
class Destination:
    """A claimed folder, with the patterns of the files that the command may write there."""

    folder: Path
    names: tuple[str, ...]

    def replaced_files(self) -> set[Path]:
        """The files of these names, the rest of their runs, and the reports on those runs.

        Other runs stay, and so does any file under another name that the command has read.
        """
        named, runs = set(files_named(self.folder, self.names)), runs_in(self.folder)
        going = {name for name, paths in runs.items() if paths & named}
        going |= {report for name in going for report in REPORTS_ON.get(name, ())} & runs.keys()
        others = set().union(*(runs[name] for name in going))
        return named | (others - _inputs_among(others))

    def writing(self) -> AbstractContextManager[Path]:
        """Yields a folder to write the whole run to, which then takes the old one's place."""
        return swapping(self.folder, self.replaced_files())


def prepare(
    folder: Path, names: Iterable[str], force: bool, *, carries_on: bool = False
) -> Destination:
    """Fail now, and not after the work, if the results could not be written.

    A command that `carries_on` its own run needs no `force` to replace that run's files.
    """
    claim(folder)
    listed = tuple(names)
    if in_the_way := [folder / name for name in listed if (folder / name).is_dir()]:
        raise InputError(f"{in_the_way[0]} is a folder. Choose another --out.")
    if not (force or carries_on):
        files.refuse_existing(*files_named(folder, listed), how_to_force="--force")
    return Destination(folder, listed)


def default_folder(name: str, force: bool) -> Path:
    """`runs/NAME`, or `runs/NAME-2` and so on if that is taken."""

    def is_free(folder: Path) -> bool:
        return force or not any(folder.glob("[!.]*"))

    for number in itertools.count(1):
        folder = Path("runs", name + (f"-{number}" if number > 1 else ""))
        with suppress(FolderInUseError):
            if is_free(folder):
                claim(folder)
                if is_free(folder):  # a run may have ended there meanwhile
                    break
    return folder
