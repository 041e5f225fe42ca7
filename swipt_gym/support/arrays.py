"""Names for the types of arrays, and a guard against writing to one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Float32s = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]
Flag = bool | np.bool_  # numba compiles a callee anew for each literal, so constants are np.bool_
Size = int | np.int64  # likewise
Record = Any  # one element of a structured array, whose fields numba reads as attributes
Records = Any


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def record_type(fields: list[tuple[Any, ...]]) -> np.dtype[Any]:
    """A structured type whose fields are attributes in plain Python too, as they are in kernels."""
    return np.dtype((np.record, np.dtype(fields, align=True)))
