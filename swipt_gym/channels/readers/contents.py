"""A file's contents as a tree, and how a dotted `variable` picks an array from it.

A node is an array, `Columns`, a dict of named nodes, a `CellArray`, or a function that reads one.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.support import checks
from swipt_gym.support.checks import InputError

Node = Any
_DEEPEST = 16  # references in HDF5 can form a loop
_MOST_LISTED = 30


class CellArray(NamedTuple):
    """A cell or struct array. `items` are in C order."""

    shape: tuple[int, ...]
    items: Sequence[Node]


def _opened(node: Node) -> Node:
    return node() if callable(node) else node


def _pick(names: dict[str, Node], wanted: str, trail: str) -> tuple[str, str]:
    """The entry that `wanted` starts with, and the rest of `wanted`."""
    if not wanted:
        if len(names) == 1:
            return next(iter(names)), ""
        listed = ", ".join(f"{trail}{name}" for name in list(names)[:_MOST_LISTED]) or "nothing"
        holder = f"{trail[:-1]} has the fields" if trail else "it holds"
        raise InputError(f"{holder} {listed}. Pick one with variable=.")
    for name in sorted(names, key=len, reverse=True):  # a name may itself hold a dot
        if wanted == name or wanted.startswith((f"{name}.", f"{name}/")):
            return name, wanted[len(name) + 1 :]
    what = f"field of {trail[:-1]}:" if trail else "variable"
    return checks.one_of(what, re.split(r"[./]", wanted)[0], names), ""


def _stack(cell: CellArray, wanted: str, trail: str, max_bytes: int, depth: int) -> Any:
    name, stacked = trail[:-1], None
    if not len(cell.items):
        raise InputError(f"{name} is empty.")
    for index, item in enumerate(cell.items):
        array = select(item, wanted, max_bytes, trail, depth + 1)
        if stacked is None:
            needed = len(cell.items) * array.nbytes
            checks.channel_bytes(f"the elements of {name}", needed, max_bytes, "Raise max_bytes=.")
            stacked = np.empty((len(cell.items), *array.shape), array.dtype)
        if array.shape != stacked.shape[1:]:
            raise InputError(
                f"element {index} of {name} (counted from 0) has shape {array.shape}, but the "
                f"first has {stacked.shape[1:]}."
            )
        # MATLAB stores a complex array whose imaginary part is zero as a real one.
        stacked = stacked.astype(np.result_type(stacked, array), copy=False)
        stacked[index] = array
    assert stacked is not None
    return stacked.reshape(*(length for length in cell.shape if length != 1), *stacked.shape[1:])


def select(
    node: Node, variable: str | None, max_bytes: int, trail: str = "", depth: int = 0
) -> Any:
    node, wanted = _opened(node), (variable or "").lstrip("/")
    if depth > _DEEPEST:
        raise InputError(f"{trail[:-1]} is nested more than {_DEEPEST} deep.")
    if isinstance(node, dict):
        name, rest = _pick(node, wanted, trail)
        return select(node[name], rest, max_bytes, f"{trail}{name}.", depth + 1)
    if isinstance(node, CellArray):
        return _stack(node, wanted, trail, max_bytes, depth)
    if wanted:
        holder = f"{trail[:-1]} is an array" if trail else "it holds one unnamed array"
        raise InputError(f"{holder}, with no {wanted!r} in it. Change or leave out variable=.")
    return node


def variables(node: Node, trail: str = "", depth: int = 0) -> Iterator[str]:
    """The dotted name of every array, and of every entry that cannot be read."""
    try:
        node = _opened(node) if depth <= _DEEPEST else None
    except ValueError:
        node = None
    if isinstance(node, dict):
        for name, child in node.items():
            yield from variables(child, f"{trail}{name}.", depth + 1)
    elif isinstance(node, CellArray) and len(node.items):
        yield from variables(node.items[0], trail, depth + 1)
    else:
        yield trail[:-1]
