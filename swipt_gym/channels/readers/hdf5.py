"""HDF5: plain, MATLAB's version 7.3, and Octave's. The last two store their axes reversed."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.channels.readers.contents import CellArray, Node, not_numbers
from swipt_gym.support import checks, extras
from swipt_gym.support.checks import InputError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))
_MATLAB_NUMBERS = re.compile(r"double|single|cell|u?int\d+")
_OCTAVE_NUMBERS = re.compile(
    r"(u?int\d+ |(float )?(complex )?)(matrix|scalar)|(scalar )?struct|null_matrix"
)


def _matlab_class(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def is_hdf5(start: bytes) -> bool:
    return start.startswith(_SIGNATURE) or start.startswith(_SIGNATURE, 512)


def _joined(array: NDArray[Any]) -> NDArray[Any]:
    """Complex numbers from a compound type with a real and an imaginary part."""
    fields = {name.lower(): name for name in array.dtype.names or ()}
    for real, imaginary in _PARTS:
        if fields.keys() == {real, imaginary}:
            joined = np.empty(array.shape, np.result_type(array[fields[real]], np.complex64))
            joined.real, joined.imag = array[fields[real]], array[fields[imaginary]]
            return joined
    return array


class _Reader:
    def __init__(self, h5py: Any, file: Any, max_bytes: int, is_matlab: bool) -> None:
        self._h5py, self._file, self._max_bytes, self._is_matlab = h5py, file, max_bytes, is_matlab

    def node(self, item: Any, reverse: bool = False) -> Node:
        kind, marks = _matlab_class(item), set(item.attrs)
        if "MATLAB_empty" in marks and item.attrs["MATLAB_empty"]:
            return np.empty((0, 0))
        if "MATLAB_sparse" in marks:
            not_numbers("sparse")
        if kind not in ("", "struct") and not _MATLAB_NUMBERS.fullmatch(kind):
            not_numbers(f"of MATLAB's class {kind}")  # a few integers that point elsewhere
        if isinstance(item, self._h5py.Dataset):
            return self._dataset(item, reverse or self._is_matlab or bool(kind))
        names = [name for name in item if not name.startswith("#")]
        if "OCTAVE_NEW_FORMAT" in marks or (
            set(names) == {"type", "value"} and not kind and item["type"].dtype.kind == "S"
        ):
            return self._octave(item)
        fields = {name: partial(self._child, item, name) for name in names}
        if kind != "struct":
            return fields
        # A struct array is stored field by field, each like a cell array but with no class.
        is_array = bool(names) and not _matlab_class(item[names[0]])
        if not (is_array and isinstance(first := fields[names[0]](), CellArray)):
            return CellArray((1, 1), [fields])
        elements = zip(*(read().items for read in fields.values()), strict=True)
        return CellArray(first.shape, [dict(zip(names, one, strict=True)) for one in elements])

    def _child(self, group: Any, name: str, reverse: bool = False) -> Node:
        if isinstance(group.get(name, getlink=True), self._h5py.ExternalLink):
            raise InputError(f"{name} is a link to another file. Load that file instead.")
        return self.node(group[name], reverse)

    def _octave(self, variable: Any) -> Node:
        if "OCTAVE_EMPTY_MATRIX" in variable.attrs:  # its value is then its shape
            return np.empty((0, 0))
        if (kind := variable["type"][()].decode()) != "cell":
            if not _OCTAVE_NUMBERS.fullmatch(kind):
                not_numbers(f"of Octave's type {kind!r}" + " (save it as x(:))" * ("range" in kind))
            return self._child(variable, "value", reverse=True)
        cell = variable["value"]
        shape = tuple(self._dataset(cell["dims"], False).tolist()[::-1])
        names = sorted((name for name in cell if name != "dims"), key=lambda name: int(name[1:]))
        in_c_order = np.reshape(names, shape, order="F").ravel()
        return CellArray(shape, [partial(self._child, cell, str(name)) for name in in_c_order])

    def _dataset(self, dataset: Any, reverse: bool) -> Node:
        """It never asks for `dataset.name`, which searches the whole file after a reference."""
        if dataset.external or dataset.is_virtual:
            raise InputError("the array keeps its data in other files. Save it into one.")
        if dataset.shape is None:
            return np.empty((0, 0))
        size = max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize
        checks.channel_bytes("the array", size, self._max_bytes, "Raise max_bytes=.")
        is_cell = self._h5py.check_ref_dtype(dataset.dtype) is not None
        if dataset.dtype.hasobject and not is_cell:
            not_numbers("text")
        array = np.asarray(dataset[()]).T if reverse else np.asarray(dataset[()])
        if is_cell:
            return CellArray(array.shape, [partial(self._follow, link) for link in array.flat])
        return _joined(array)

    def _follow(self, reference: Any) -> Node:
        return self.node(self._file[reference])


@contextmanager
def open_hdf5(path: Path, max_bytes: int) -> Iterator[Node]:
    h5py = extras.require("h5py", "Reading HDF5 and MATLAB 7.3 files")
    with path.open("rb") as start:
        is_matlab = start.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        yield _Reader(h5py, file, max_bytes, is_matlab).node(file)
