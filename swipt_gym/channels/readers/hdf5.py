"""HDF5: plain, MATLAB's version 7.3, and Octave's. The last two store their axes reversed."""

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
_MATLAB_NUMBERS = (
    b"double",
    b"single",
    b"cell",
    *(b"%sint%d" % (u, n) for u in (b"", b"u") for n in (8, 16, 32, 64)),
)
_OCTAVE_NUMBERS = re.compile(
    r"(u?int\d+ |(float )?(complex )?)(matrix|scalar)|(scalar )?struct|null_matrix"
)


def _check_matlab_class(item: Any, allowed: tuple[bytes, ...]) -> None:
    """An object is stored as a few integers that point elsewhere."""
    kind = item.attrs.get("MATLAB_class", allowed[0])
    if (kind := kind.encode() if isinstance(kind, str) else kind) not in allowed:
        not_numbers(f"of MATLAB's class {kind.decode()}")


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
        if isinstance(item, self._h5py.Dataset):
            return self._dataset(item, reverse or self._is_matlab or "MATLAB_class" in item.attrs)
        if "MATLAB_sparse" in item.attrs:
            not_numbers("sparse")
        _check_matlab_class(item, (b"struct",))
        if "OCTAVE_NEW_FORMAT" in item.attrs or (
            set(item) == {"type", "value"} and item["type"].dtype.kind == "S"
        ):
            return self._octave(item)
        return {name: partial(self._child, item, name) for name in item if not name.startswith("#")}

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
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{dataset.name} keeps its data in other files. Save it into one.")
        if dataset.attrs.get("MATLAB_empty") or dataset.shape is None:
            return np.empty((0, 0))
        _check_matlab_class(dataset, _MATLAB_NUMBERS)
        size = max(dataset.size, int(np.prod(dataset.chunks or 1))) * dataset.dtype.itemsize
        checks.channel_bytes(dataset.name, size, self._max_bytes, "Raise max_bytes=.")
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
