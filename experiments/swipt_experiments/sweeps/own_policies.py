"""A user's `file.py:name` or SB3 zip, in a form that can travel to a worker."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from swipt_experiments.comparison.contenders import Word, load_zip, zip_files
from swipt_experiments.comparison.user_code import import_policy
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

    def load(self, scratch: Path) -> Any:
        """From its own place if this machine has it, as it may import the files beside it."""
        places = []
        for origin, content in self.files.items():
            path = Path(origin)
            if not (os.path.isfile(path) and path.read_bytes() == content):
                path = scratch / PureWindowsPath(origin).name  # which splits at either slash
                path.write_bytes(content)
            places.append(path)
        if self.name is None:
            return load_zip("+".join(map(str, places)), trust_pickle=True)
        return import_policy(f"{places[0]}:{self.name}")
