"""Puts a set of new files in the place of a set of old ones, all or none.

The new files are written to a hidden folder, with an empty file for each old one that is to go.
One rename of that folder decides the swap. Before it a stopped run has changed nothing, and after
it anyone can finish the swap. All old files go before any new one comes, so the two never mix.
"""

import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from swipt_experiments.console.interrupts import ctrl_c_deferred
from swipt_gym.internal import files

_DECIDED = ".swipt-gym.swap"
# Users look at these, and Windows cannot replace a file that is open in Excel or Acrobat.
_VIEWED = (".csv", ".png", ".pdf")


def beside(path: Path) -> Path:
    """Where the new content goes if `path` cannot be replaced."""
    return path.with_suffix(f".new{path.suffix}")


def _files_in(folder: Path) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


@contextmanager
def swapping(folder: Path, old: Iterable[Path]) -> Iterator[Path]:
    """Yields an empty folder, whose files then replace `old` and any others of their names.

    The caller must hold the claim on `folder`.
    """
    scratch = files.scratch_name(folder / "run")
    new = scratch / "new"
    try:
        new.mkdir(parents=True)
        yield new
        for name in {*(path.relative_to(folder) for path in old), *_files_in(new)}:
            (scratch / "old" / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / "old" / name).touch()
        with ctrl_c_deferred():
            scratch.rename(folder / _DECIDED)
            _finish(folder)
    except OSError as error:
        if error.filename and Path(error.filename).is_relative_to(new):
            error.filename = str(folder / Path(error.filename).relative_to(new))
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _remove(folder: Path, name: Path) -> None:
    try:
        (folder / name).unlink(missing_ok=True)
    except PermissionError:
        if name.suffix not in _VIEWED:
            raise
        has_successor = (folder / _DECIDED / "new" / name).exists()
        warnings.warn(
            f"{folder / name} cannot be replaced, and may be open in another program. It is now "
            "out of date" + f": the new results are in {beside(name).name}" * has_successor + ".",
            stacklevel=1,
        )
    with suppress(OSError):
        for parent in name.parents[:-1]:
            (folder / parent).rmdir()


def _finish(folder: Path) -> None:
    """The JSON files go first and come last, so a folder that has them has the rest."""
    old, new = (folder / _DECIDED / part for part in ("old", "new"))
    for name in sorted(_files_in(old), key=lambda name: name.suffix != ".json"):
        _remove(folder, name)
        (old / name).unlink()
    for name in sorted(_files_in(new), key=lambda name: name.suffix == ".json"):
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        (new / name).replace(beside(path) if path.exists() else path)
    shutil.rmtree(folder / _DECIDED)


def recover(folder: Path) -> None:
    """After a killed run: finish a swap that it had decided, and clear away what it was writing."""
    if (folder / _DECIDED).exists():
        with ctrl_c_deferred():
            _finish(folder)
    for leftover in folder.glob(files.scratch_pattern("*")):
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
