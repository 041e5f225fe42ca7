"""Describes all that a kernel's machine code depends on, and nothing else.

numba's own cache looks at one file's date. It misses a change to a callee or a constant in another
file, and compiles again after an edit to a comment. Here we follow the bytecode instead: from the
kernel to each global that it reads, and on through the functions among those.
"""

import dis
import functools
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types

_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")


@functools.cache
def _read(code: CodeType) -> tuple[str, list[list[str]]]:
    """The instructions as text, and the globals that they load, each with its attributes.

    A docstring is never loaded, so it is in neither. Nor are line numbers.
    """
    lines, paths, is_in_path = [repr(code.co_varnames[: code.co_argcount])], [], False
    for instruction in dis.get_instructions(code):
        name, value = instruction.opname, instruction.argval
        if isinstance(value, CodeType):  # a comprehension
            value, inner_paths = _read(value)
            paths += inner_paths
        elif name == "KW_NAMES":  # which Python 3.11 leaves unresolved
            value = code.co_consts[instruction.arg or 0]
        lines.append(f"{name} {value!r}")
        if name == "LOAD_GLOBAL":
            paths.append([value])
        elif is_in_path and name in _ATTRIBUTE_LOADS:
            paths[-1].append(value)
        is_in_path = name == "LOAD_GLOBAL" or (is_in_path and name in _ATTRIBUTE_LOADS)
    return "\n".join(lines), paths


def _globals_of(function: FunctionType) -> Iterator[Any]:
    for name, *attributes in _read(function.__code__)[1]:
        value = function.__globals__.get(name)  # None for a builtin, whose name says enough
        while attributes and isinstance(value, ModuleType):
            value = getattr(value, attributes.pop(0))
        yield value


def _describe_value(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype!r} {value.shape} {value.tobytes().hex()}"
    if isinstance(value, type) and hasattr(value, "_fields"):  # a NamedTuple
        return f"{value!r} {value._fields} {value._field_defaults}"  # type: ignore[attr-defined]
    if callable(value):  # a library's, whose version is part of the key
        return str(getattr(value, "__name__", value))
    return repr(value)


def describe_function(function: Any) -> str:
    """The function, and all that it calls or reads. Ours carry their `compile_options`."""
    parts, reached = [], [function]
    for current in reached:  # the list grows as callees turn up
        parts += [current.__module__, current.__qualname__]  # numba imports that module on loading
        parts += [repr(current.__defaults__), _read(current.__code__)[0]]
        parts += [_describe_value(cell.cell_contents) for cell in current.__closure__ or ()]
        for value in _globals_of(current):
            if hasattr(value, "compile_options"):
                if value.__wrapped__ not in reached:
                    reached.append(value.__wrapped__)
                parts.append(f"{reached.index(value.__wrapped__)} {value.compile_options}")
            else:
                parts.append(_describe_value(value))
    return "\n".join(parts)


def describe_type(kind: Any) -> str:
    """numba's name for a named tuple leaves out its fields' names, though their order matters."""
    if isinstance(kind, types.BaseTuple):
        named = _describe_value(kind.instance_class) if hasattr(kind, "fields") else ""
        return f"{named}({', '.join(map(describe_type, kind.types))})"
    return str(kind)


def digest(*parts: Any) -> str:
    """Of those parts, and of the versions and the setting that change all machine code."""
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    text = repr((versions, numba.config.BOUNDSCHECK, parts))
    return hashlib.sha256(text.encode()).hexdigest()[:24]
