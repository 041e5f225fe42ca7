"""The four places where we lean on numba's private parts, for which we cap its version.

docs/architecture.md says what each of them gains.
"""

import functools
import pickle
import uuid
from typing import Any

import llvmlite.binding
from numba.core import caching, codegen, compiler, serialize

from swipt_gym.support.compiling import store
from swipt_gym.support.compiling.fingerprint import describe_function, describe_type, digest

# To hand back an array or a named tuple, a kernel looks its class up through this Python function.
# A Ctrl-C that lands there is a SystemError or a crash. Behind a cache, Python runs once.
serialize._numba_unpickle = functools.cache(serialize._numba_unpickle)


class _KernelCache(caching.NullCache):
    """Takes the place of a dispatcher's cache, with one file for each signature."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def _file_name(self, signature: Any, generator: Any) -> str:
        arguments = [describe_type(kind) for kind in signature]
        processor = generator.magic_tuple()  # the system, the processor and its features
        key = digest(describe_function(self._function), self._options, arguments, processor)
        return f"{self._function.__name__}-{key}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        stored = store.load(self._file_name(signature, context.codegen()))
        return stored and compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses, which hold in this process alone
            name = self._file_name(signature, result.codegen)
            store.save(name, serialize.dumps(result._reduce()))


def use_our_cache(compiled: Any, options: dict[str, Any]) -> None:
    compiled._cache = _KernelCache(compiled.py_func, options)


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


class RoutineCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, target_context: Any, _: Any, *rest: Any) -> None:
        library = _LinkedOnly(target_context.codegen(), "routine")
        super().__init__(typing_context, target_context, library, *rest)


class _SelfContained(codegen.JITCodeLibrary):
    """Tells LLVM that only this kernel calls the routines that were linked into it.

    numba passes each array as seven words, so a call with a few named tuples copies hundreds of
    them. LLVM drops those that a routine never reads, but only if it knows all of its callers.

    A routine that has lost some arguments needs a name of its own. The loader keeps one table of
    names for the whole process, and would give it to other code that passes all the arguments.
    """

    def _optimize_final_module(self) -> None:
        suffix = uuid.uuid4().hex
        for function in self._final_module.functions:
            is_linked_in = function.linkage == llvmlite.binding.Linkage.linkonce_odr
            if is_linked_in and function.name.startswith("_Z"):  # and not numba's own runtime
                function.linkage, function.name = "internal", f"{function.name}_{suffix}"
        super()._optimize_final_module()


class KernelCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, target_context: Any, _: Any, *rest: Any) -> None:
        library = _SelfContained(target_context.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing_context, target_context, library, *rest)
