"""Spares a routine the optimising and the machine code that only the kernels need.

numba builds each function as if Python might call it, together with all that it calls. So the
innermost loops would be built again at every level above them, which took half of the compile time.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

# This leans on numba's private methods, so other versions get its usual, slower way.
_TESTED = (0, 61) <= numba.version_info.short <= (0, 68)


class _LinkedOnly(codegen.JITCodeLibrary):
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


ROUTINE_PIPELINE = _RoutineCompiler if _TESTED else compiler.Compiler
