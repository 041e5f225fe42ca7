"""Support for tracing the network's code into plain operations, to export or to replay them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

_IS_RECORDED = ContextVar("is_recorded", default=False)


@contextmanager
def recording() -> Iterator[None]:
    token = _IS_RECORDED.set(True)
    try:
        yield
    finally:
        _IS_RECORDED.reset(token)


def _is_exported() -> bool:
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def is_traced() -> bool:
    """Whether the code is being traced. It can then neither branch on data nor call a kernel."""
    return _is_exported() or _IS_RECORDED.get()


def solve_by_elimination(system: Tensor) -> Tensor:
    """The solution of A·y = c, (B, n, 1), from `system` = [A | c]. No pivot of A may be 0.

    The rows [−I | 0] are stacked beneath the system. Once Gaussian elimination has cleared A's
    columns, the last column of those rows is A⁻¹c, so no back substitution is needed.
    """
    size = system.shape[1]
    beneath = -torch.eye(size, size + 1, dtype=system.dtype, device=system.device)
    system = torch.cat([system, beneath.expand_as(system)], dim=1)
    # onnxruntime runs `index_select` three times as fast as a slice.
    for k in torch.arange(size, device=system.device)[:, None]:
        row = system.index_select(1, k)
        system = system - system.index_select(2, k) * (row / row.index_select(2, k))
    return system[:, size:, size:]


def solve_linear(matrix: Tensor, vector: Tensor) -> Tensor:
    """matrix⁻¹·vector, for a positive definite matrix. ONNX has no operator for this."""
    if _is_exported():
        return solve_by_elimination(torch.cat([matrix, vector], dim=2))
    solution: Tensor = torch.linalg.solve_ex(matrix, vector).result
    return solution
