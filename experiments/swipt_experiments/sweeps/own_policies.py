"""A user's `file.py:name` or SB3 zip, in a form that can travel to a worker."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

from swipt_experiments.comparison.contenders import Word, load_zip, zip_files
from swipt_experiments.comparison.user_code import import_policy
from swipt_experiments.sweeps.sources import Sources, fresh_imports
from swipt_gym import InputError


@dataclass(frozen=True)
class OwnPolicy:
    # The code; or the zip, and then any statistics. The paths are text, as a pickled `Path` of
    # Windows does not load on Linux.
    files: dict[str, bytes]
    name: str | None  # in the code

    @classmethod
    def read(cls, word: Word, folder: Path, trust_pickle: bool) -> "OwnPolicy":
        """Paths count from `folder`."""
        if word.is_zip:
            target = ".zip+".join(str(folder / part) for part in word.target.split(".zip+"))
            paths, name = zip_files(target, trust_pickle), None
        else:
            place, _, name = word.target.rpartition(":")
            paths = [folder / place]
            if not (place.endswith(".py") and paths[0].is_file()):
                raise InputError(f"{paths[0]} is no Python file. A sweep takes file.py:name.")
        return cls({str(path.resolve()): path.read_bytes() for path in paths}, name)

    @property
    def digest(self) -> str:
        return hashlib.sha256(b"".join(self.files.values()) + str(self.name).encode()).hexdigest()

    @property
    def folder(self) -> str:
        return os.path.dirname(next(iter(self.files)))

    @cached_property
    def action_space(self) -> Any:
        with self.loaded({}) as policy:
            return getattr(policy, "action_space", None)

    @contextmanager
    def loaded(self, sources: Sources) -> Iterator[Any]:
        """The policy, as its files are now. Afterwards `sources` has the others that it used.

        It is loaded from its own place if this machine has that, for the files beside it.
        """
        with tempfile.TemporaryDirectory() as scratch:
            places = [_place(*file, Path(scratch)) for file in self.files.items()]
            with fresh_imports(self.folder) as digests:
                if self.name is None:
                    yield load_zip("+".join(places), trust_pickle=True)
                else:
                    yield import_policy(f"{places[0]}:{self.name}")
        for path, digest in sorted(digests.items()):
            if path not in places:
                with suppress(ValueError):  # on another drive of Windows
                    path = os.path.relpath(path, self.folder)
                sources[path] = digest


def _place(origin: str, content: bytes, scratch: Path) -> str:
    if os.path.isfile(origin) and Path(origin).read_bytes() == content:
        return origin
    copy = scratch.resolve() / PureWindowsPath(origin).name  # which splits at either slash
    copy.write_bytes(content)
    return str(copy)
