"""A file's contents as a tree, and how a dotted `variable` picks an array from it.

A node is an array, a table's `Columns` or `Matrix`, a dict of named nodes, a `CellArray`, or a
function that reads one of these.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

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


def not_numbers(kind: str) -> NoReturn:
    raise InputError(f"it is {kind}, and not numbers. Pick or save a full numeric array.")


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


class Selection(NamedTuple):
    max_bytes: int
    axes: Sequence[str | int] = ()  # if they are known; a part of the result has the last ones


def _cropped(array: Any, axes: Sequence[str | int]) -> Any:
    """Up to each index that is to be picked, so that elements may differ beyond it."""
    if array.ndim > len(axes):
        return array
    own = axes[len(axes) - array.ndim :]
    return array[(*(slice(axis + 1 if isinstance(axis, int) else None) for axis in own), ...)]


def _is_empty(node: Node) -> bool:
    return isinstance(node, np.ndarray) and not node.size


def _stack(cell: CellArray, wanted: str, how: Selection, trail: str, depth: int) -> Any:
    name, shape = trail[:-1], [length for length in cell.shape if length != 1]
    arrays, empty = dict[int, Any](), []
    for index, item in enumerate(map(_opened, cell.items)):
        if _is_empty(item) or _is_empty(array := select(item, wanted, how, trail, depth + 1)):
            empty.append(index)
            continue
        array = arrays[index] = np.array(_cropped(array, how.axes))
        first = next(iter(arrays))
        if array.shape != arrays[first].shape:
            raise InputError(
                f"element {index} of {name} (counted from 0) has shape {array.shape}, but element "
                f"{first} has {arrays[first].shape}. Pick an index in axes= that they all have, or "
                f'one element with variable="{name}.{index}".'
            )
        needed = len(cell.items) * array.nbytes
        checks.channel_bytes(f"the elements of {name}", needed, how.max_bytes, "Raise max_bytes=.")
    if not arrays:
        return np.empty((0, 0))
    stacked = np.stack(list(arrays.values()))
    if empty:
        which = f"{len(empty)} of the elements of {name} are empty, the first at {empty[0]}"
        # Dropping any other would give a receiver, or an index, another's channels.
        are_slots = list(how.axes[-stacked.ndim :][:1]) in ([], ["slot"])
        if len(shape) > 1 or (not are_slots and empty[0] < len(arrays)):
            raise InputError(f"{which}. Only a list of slots may have gaps.")
        warnings.warn(f"{which}, and are dropped.", stacklevel=1)
        shape = [len(arrays)]
    return stacked.reshape(*shape, *stacked.shape[1:])


def _one_element(cell: CellArray, index: str, trail: str) -> Node:
    if sum(length > 1 for length in cell.shape) > 1:
        raise InputError(f"{trail[:-1]} has shape {cell.shape}. Pick its elements in axes=.")
    what, last = f"the index into {trail[:-1]}, from 0,", len(cell.items) - 1
    return cell.items[checks.integer(what, int(index), 0, last)]


def select(
    node: Node, variable: str | None, how: Selection, trail: str = "", depth: int = 0
) -> Any:
    node, wanted = _opened(node), (variable or "").lstrip("/")
    if depth > _DEEPEST:
        raise InputError(f"{trail[:-1]} is nested more than {_DEEPEST} deep.")
    if isinstance(node, dict):
        name, rest = _pick(node, wanted, trail)
        return select(node[name], rest, how, f"{trail}{name}.", depth + 1)
    if isinstance(node, CellArray):
        index, _, rest = wanted.partition(".")
        if index.isdecimal() and len(index) < 10:
            element = _one_element(node, index, trail)
            return select(element, rest, how, f"{trail}{index}.", depth + 1)
        return _stack(node, wanted, how, trail, depth)
    if wanted:
        holder = f"{trail[:-1]} is an array" if trail else "it holds one unnamed array"
        raise InputError(f"{holder}, with no {wanted!r} in it. Change or leave out variable=.")
    return node


def variables(node: Node, trail: str = "", depth: int = 0) -> Iterator[str]:
    """The dotted name of every array, and of every entry that cannot be read."""
    try:
        node = _opened(node) if depth <= _DEEPEST else None
        if isinstance(node, CellArray):  # Its first element with anything in it stands for all.
            first = next((item for item in map(_opened, node.items) if not _is_empty(item)), None)
            yield from variables(first, trail, depth + 1)
            return
    except ValueError:
        node = None
    if isinstance(node, dict):
        for name, child in node.items():
            yield from variables(child, f"{trail}{name}.", depth + 1)
    else:
        yield trail[:-1]
