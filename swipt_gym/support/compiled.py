"""The decorators that turn functions into compiled kernels."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from swipt_gym.support.compiling.numba_internals import (
    KernelCompiler,
    RoutineCompiler,
    use_our_cache,
)
from swipt_gym.support.compiling.store import CACHE_FOLDER

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Division follows IEEE: checking for zero would stop every loop from vectorising.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
}
KERNELS: list[Any] = []  # numba's dispatcher for each `kernel`


class _CompileNotice(event.Listener):
    """Explains the first long pause. numba sends this event only when its cache misses."""

    said = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__
        if self.said or not module.startswith("swipt_gym."):
            return
        self.said = True
        afterwards = (
            "They are kept, and `swipt-gym compile` compiles all of them at once."
            if CACHE_FOLDER
            else "No folder is writable: set NUMBA_CACHE_DIR to keep them."
        )
        print(f"swipt-gym: compiling kernels (up to a minute). {afterwards}", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:  # as compiled code does, let floats overflow in silence
        return np.errstate(all="ignore")(function)
    options = {"nogil": True} | _OPTIONS
    compiled = numba.njit(pipeline_class=KernelCompiler, **options)(function)
    use_our_cache(compiled, options)
    compiled.compile_options = "kernel"  # so that the key of a kernel that calls this one has it
    KERNELS.append(compiled)
    return cast(_Function, compiled)


class _Routine:
    """Compiled once per signature when a kernel calls it, and plain Python otherwise."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        # For the cache's key. A set's order differs from one process to the next.
        self.compile_options = {k: sorted(v) if type(v) is set else v for k, v in options.items()}
        if numba.config.DISABLE_JIT:
            return
        options = _OPTIONS | options | {"no_cpython_wrapper": True}
        compiled = numba.njit(pipeline_class=RoutineCompiler, **options)(function)
        self._numba_type_ = numba.typeof(compiled)
        self._compiled = compiled  # the type holds only a weak reference

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


def allocating(function: _Function) -> _Function:
    """Let kernels call a function that makes or returns arrays."""
    return cast(_Function, _Routine(function, _nrt=True))


def routine(function: _Function) -> _Function:
    """Let kernels call a function that only borrows arrays, and so counts no references."""
    return cast(_Function, _Routine(function, _nrt=False))


def inlined(function: _Function) -> _Function:
    """A `routine` that is always inlined, so that loops around it can vectorise."""
    return cast(_Function, _Routine(function, _nrt=False, forceinline=True))


def reordered(function: _Function) -> _Function:
    """An `inlined` routine whose sums and products may be reordered and fused."""
    fast = {"reassoc", "contract"}
    return cast(_Function, _Routine(function, _nrt=False, forceinline=True, fastmath=fast))
