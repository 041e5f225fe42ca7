"""`numba.njit`, in our own way on the versions that we have tested, and plainly on the others."""

import functools
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

from swipt_gym.support.compiling import store
from swipt_gym.support.compiling.fingerprint import digest

_IS_TESTED = (0, 61) <= numba.version_info.short <= (0, 68)
if _IS_TESTED:  # another version may lack the very names that it imports
    from swipt_gym.support.compiling import numba_internals


@functools.cache
def _folder_for_all_source(parent: str) -> str:
    """numba's own cache is safe in a folder that only this source and this processor use."""
    sources = [path.read_bytes() for path in sorted(store.PACKAGE.rglob("*.py"))]
    features = llvmlite.binding.get_host_cpu_features().flatten()
    processor = llvmlite.binding.get_host_cpu_name(), features
    return str(Path(parent, digest(sources, processor, numba.config.CPU_NAME)))


def cached(function: Any, **options: Any) -> Any:
    """For what Python calls. The machine code is kept in our folder."""
    if _IS_TESTED:
        compiled = numba.njit(pipeline_class=numba_internals.KernelCompiler, **options)(function)
        numba_internals.use_our_cache(compiled, options)
        return compiled
    if store.CACHE_FOLDER is None:
        return numba.njit(**options)(function)
    # numba reads the setting while decorating, so the user's own kernels are unaffected.
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _folder_for_all_source(store.CACHE_FOLDER)
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def linked_only(function: Any, **options: Any) -> Any:
    """For what only kernels call. Its machine code is part of theirs."""
    pipeline = {"pipeline_class": numba_internals.RoutineCompiler} if _IS_TESTED else {}
    return numba.njit(no_cpython_wrapper=True, **pipeline, **options)(function)
