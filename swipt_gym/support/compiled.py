"""The decorators that turn functions into compiled kernels, and their cache on disk."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from swipt_gym.support.linking import ROUTINE_PIPELINE

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent.parent
# Division follows IEEE: checking for zero would stop every loop from vectorising.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
}


def _sources_digest() -> str:
    """Hash all the source: numba alone misses a change to a callee or a constant elsewhere."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> str | None:
    """The first writable place for compiled code, or None if there is none."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = f"swipt-gym-kernels-{_sources_digest()}"
    for root in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache):
        if not root or str(root).startswith("~"):
            continue
        folder = Path(root) / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


_CACHE_FOLDER = _cache_folder()


class _CompileNotice(event.Listener):
    """Explains the first long pause. numba sends this event only when its cache misses."""

    said = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__
        if self.said or not module.startswith("swipt_gym."):
            return
        self.said = True
        afterwards = (
            "Later runs load them from disk."
            if _CACHE_FOLDER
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
    users_folder = numba.config.CACHE_DIR
    # numba reads the setting while decorating, so the user's own kernels are unaffected.
    numba.config.CACHE_DIR = _CACHE_FOLDER or users_folder
    try:
        compiled = numba.njit(cache=_CACHE_FOLDER is not None, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    return cast(_Function, compiled)


class _Routine:
    """Compiled once per signature when a kernel calls it, and plain Python otherwise."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        if numba.config.DISABLE_JIT:
            return
        compiled = numba.njit(
            no_cpython_wrapper=True, pipeline_class=ROUTINE_PIPELINE, **_OPTIONS | options
        )(function)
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
