"""Cells as they travel to a worker: pickled, with recordings and weights kept apart.

Many cells share those large parts, and Dask would copy them into each cell's task.
"""

import hashlib
import io
import pickle
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from swipt_experiments.sweeps.cells import Cell

_LARGE_BYTES = 2**14


class Parcel(NamedTuple):
    pickled: bytes
    needs: frozenset[str]  # the names of the large parts that it leaves out


class Packer:
    """Collects the `parts` of all that it packs, each once, under a digest of its content."""

    def __init__(self) -> None:
        self.parts: dict[str, Any] = {}
        self._names: dict[int, tuple[str, Any]] = {}  # holding a part keeps its id from reuse

    def _name_of(self, part: Any) -> str:
        if id(part) not in self._names:
            name = hashlib.sha256(pickle.dumps(part)).hexdigest()
            self._names[id(part)] = name, part
            self.parts.setdefault(name, part)
        return self._names[id(part)][0]

    def pack(self, cell: Cell) -> Parcel:
        needs, name_of = set[str](), self._name_of

        class Pickler(pickle.Pickler):
            def persistent_id(self, value: Any) -> str | None:
                if isinstance(value, np.ndarray | bytes) and _size(value) >= _LARGE_BYTES:
                    needs.add(name := name_of(value))
                    return name
                return None

        Pickler(pickled := io.BytesIO()).dump(cell)
        return Parcel(pickled.getvalue(), frozenset(needs))


def _size(value: Any) -> int:
    return len(value) if isinstance(value, bytes) else int(value.nbytes)


def unpack(pickled: bytes, parts: Mapping[str, Any]) -> Cell:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return parts[name]

    cell: Cell = Unpickler(io.BytesIO(pickled)).load()
    return cell
