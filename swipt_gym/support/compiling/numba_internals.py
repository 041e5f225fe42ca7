"""The two places where we lean on numba's private parts. Untested versions get its public ways."""

import functools
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, codegen, compiler, serialize

from swipt_gym.support.compiling import store
from swipt_gym.support.compiling.fingerprint import describe_function, describe_type

_IS_TESTED = (0, 61) <= numba.version_info.short <= (0, 68)


def _digest(*parts: Any) -> str:
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    text = repr((versions, numba.config.BOUNDSCHECK, parts))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class _KernelCache(caching.NullCache):
    """Takes the place of a dispatcher's cache, with one file for each signature."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def _file_name(self, signature: Any, generator: Any) -> str:
        arguments = [describe_type(kind) for kind in signature]
        processor = generator.magic_tuple()  # the system, the processor and its features
        digest = _digest(describe_function(self._function), self._options, arguments, processor)
        return f"{self._function.__name__}-{digest}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        stored = store.load(self._file_name(signature, context.codegen()))
        return stored and compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses, which hold in this process alone
            name = self._file_name(signature, result.codegen)
            store.save(name, serialize.dumps(result._reduce()))


@functools.cache
def _folder_for_all_source(parent: str) -> str:
    """numba's own cache is safe in a folder that only this source and this processor use."""
    sources = [path.read_bytes() for path in sorted(store.PACKAGE.rglob("*.py"))]
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features()
    return str(Path(parent, _digest(sources, processor, numba.config.CPU_NAME)))


def cached(function: Any, **options: Any) -> Any:
    """`numba.njit`, with the machine code kept in our folder."""
    if _IS_TESTED:
        compiled = numba.njit(**options)(function)
        compiled._cache = _KernelCache(function, options)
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


class _LinkedOnly(codegen.JITCodeLibrary):
    """Spares a routine the optimising and the machine code that only the kernels need.

    numba builds each function as if Python might call it, together with all that it calls. So the
    innermost loops would be built again at every level above them, which doubles the compile time.
    """

    def _optimize_final_module(self) -> None:
        self._whole = self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which LLVM emits no code

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        self._final_module: Any = self._whole
        return super()._get_module_for_linking()


class _RoutineCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, target_context: Any, _: Any, *rest: Any) -> None:
        library = _LinkedOnly(target_context.codegen(), "routine")
        super().__init__(typing_context, target_context, library, *rest)


ROUTINE_PIPELINE = _RoutineCompiler if _IS_TESTED else compiler.Compiler
