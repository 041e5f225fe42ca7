"""The finished cells in a sweep's folder. None is ever deleted.

A cell's name is its key. If its policy used other files, a digest of those follows, so each state
of them has a cell of its own.
"""

import hashlib
import json
import os
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from swipt_experiments.console import output
from swipt_experiments.console.runs import WEIGHTS
from swipt_experiments.console.swapping import swapping
from swipt_experiments.sweeps.cells import Cell, Folder
from swipt_experiments.sweeps.sources import digest_of
from swipt_gym.internal import checks, files

CELLS = "cells"


class Finished(NamedTuple):
    name: str
    record: dict[str, Any]


def _read(path: Path) -> dict[str, Any] | None:
    """None if it is damaged."""
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        version, _ = record["format_version"], (record["figures"]["share"], record["sources"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    with checks.prefixed(f"Cannot read {path}: "):
        checks.format_version(version, output.FORMAT_VERSION)
    return record


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder, self._digest_of = folder, cache(digest_of)
        self._paths = defaultdict(list)
        for path in sorted((folder / CELLS).glob("*.json")):
            self._paths[path.stem.partition("-")[0]].append(path)

    def find(self, cell: Cell) -> Finished | None:
        """One that was there at the start, and whose sources are as they were when it ran."""
        home = cell.method.own.folder if cell.method.own else ""
        for path in self._paths[cell.key]:
            if (record := _read(path)) and all(
                self._digest_of(os.path.normpath(os.path.join(home, source))) == digest
                for source, digest in record["sources"].items()
            ):
                return Finished(path.stem, record)
        return None

    def add(self, cell: Cell, record: dict[str, Any], agent: Folder) -> Finished:
        name = cell.key
        if sources := record["sources"]:
            name += "-" + hashlib.sha256(json.dumps(sources).encode()).hexdigest()[:12]
        with swapping(self._folder, (self._folder / CELLS / name).glob(WEIGHTS)) as new:
            for file, content in agent.items():
                files.write_bytes(new / CELLS / name / file, content)
            output.write_json(new / CELLS / f"{name}.json", record)
        return Finished(name, record)
