"""torch's common operations as NumPy calls, which write their result into a given array.

On small arrays those take a third of the time. Any other operation stays with torch.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.linalg.lapack import sgesv
from torch import Tensor

Step = Callable[[], Any]
Steps = list[Step]

_UFUNCS: dict[str, np.ufunc] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "reciprocal": np.reciprocal,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "tanh": np.tanh,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "clamp_min": np.maximum,
    "clamp_max": np.minimum,
}


def tensors_in(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from tensors_in(item)


def _each(ufunc: Any, out: Any, *operands: Any) -> Step:
    """NumPy is quickest if the operands have no needless axes, and numbers are arrays already."""
    arrays = [x if isinstance(x, np.ndarray) else np.array(float(x), out.dtype) for x in operands]
    arrays = [
        (array if array.size == 1 else np.broadcast_to(array, out.shape)).squeeze()
        for array in arrays
    ]
    if ufunc in (
        np.maximum,
        np.minimum,
    ):  # which take `out` only as a keyword, though that is slower
        return partial(ufunc, *arrays, out=out.squeeze())
    return partial(ufunc, *arrays, out.squeeze())


def _product(out: Any, left: Any, right: Any) -> Steps:
    if out.ndim == 3 and len(out) == 1:
        out, left, right = out[0], left[0], right[0]
    is_plain = out.ndim == 2 and out.flags.c_contiguous
    return [partial(left.dot, right, out) if is_plain else partial(np.matmul, left, right, out)]


def _sum(out: Any, x: Any, axes: list[int], keepdim: bool = False) -> Steps:
    if (
        len(axes) == 1
        and x.size
        and x.dtype == out.dtype
        and x.flags.c_contiguous
        and out.flags.c_contiguous
    ):
        # A product with ones is several times as quick.
        before, length = math.prod(x.shape[: axes[0]]), x.shape[axes[0]]
        ones = np.ones(length, x.dtype)
        if before * length == x.size:
            return [partial(x.reshape(before, length).dot, ones, out.reshape(before))]
        return [partial(np.matmul, ones, x.reshape(before, length, -1), out.reshape(before, -1))]
    return [partial(np.add.reduce, x, tuple(axes), None, out, keepdim)]


def _largest(out: Any, x: Any, axes: list[int], keepdim: bool = False) -> Steps:
    return [partial(np.maximum.reduce, x, tuple(axes), None, out, keepdim)]


def _copy(out: Any, x: Any) -> Step:
    return partial(out.__setitem__, ..., x)


def _joined(out: Any, parts: list[Any], axis: int = 0) -> Steps:
    places = np.split(out, np.cumsum([part.shape[axis] for part in parts])[:-1], axis)
    return list(map(_copy, places, parts))


def _where(out: Any, condition: Any, x: Any, y: Any) -> Steps:
    return [_copy(out, y), partial(np.copyto, out, x, where=condition)]


def _over_one_plus_exp(out: Any, numerator: Any, x: Any) -> Steps:
    """numerator/(1 + exp(−x))"""
    denominator = _each(np.negative, out, x), _each(np.exp, out, out), _each(np.add, out, out, 1)
    return [*denominator, _each(np.divide, out, numerator, out)]


def _normalised(outs: list[Any], x: Any, shape: Any, weight: Any, bias: Any, eps: float) -> Steps:
    """Layer normalisation: (x − mean)/√(variance + eps). Products give the quickest means."""
    if len(shape) > 1 or weight is not None or bias is not None or not x.flags.c_contiguous:
        return []
    out, x = outs[0].reshape(-1, *shape), x.reshape(-1, *shape)
    means, squares = np.full((*shape, 1), 1 / shape[0], x.dtype), np.empty_like(x)
    each = np.empty((len(x), 1), x.dtype)
    return [
        *_product(each, x, means),
        _each(np.subtract, out, x, each),
        _each(np.square, squares, out),
        *_product(each, squares, means),
        _each(np.add, each, each, eps),
        _each(np.sqrt, each, each),
        _each(np.divide, out, out, each),
    ]


def _solved(outs: list[Any], matrices: Any, vectors: Any) -> Steps:
    def solve() -> None:
        outs[0][0] = sgesv(matrices[0], vectors[0])[2]

    return [solve] if vectors.ndim == 3 and len(vectors) == 1 and vectors.size else []


# Each takes the result and then the operation's arguments, and gives no steps if it cannot do it.
# Of several results only the first is written.
_COMPOSED: dict[str, Callable[..., Steps]] = {
    "clone": lambda out, x: [_copy(out, x)],
    "rsub": lambda out, x, y: [_each(np.subtract, out, y, x)],
    "relu": lambda out, x: [_each(np.maximum, out, x, np.zeros_like(out))],
    "pow": lambda out, x, power: (
        [_each(np.square, out, x)] if np.isscalar(power) and power == 2 else []
    ),
    "sigmoid": lambda out, x: _over_one_plus_exp(out, 1, x),
    "silu": lambda out, x: _over_one_plus_exp(out, x, x),
    "softplus": lambda out, x: [_each(np.logaddexp, out, x, 0)],
    "clamp": lambda out, x, low, high: [
        _each(np.maximum, out, x, low),
        _each(np.minimum, out, out, high),
    ],
    "rsqrt": lambda out, x: [_each(np.sqrt, out, x), _each(np.reciprocal, out, out)],
    "where": _where,
    "masked_fill": lambda out, x, mask, value: _where(out, mask, value, x),
    "addcmul": lambda out, x, y, z: [_each(np.multiply, out, y, z), _each(np.add, out, out, x)],
    "mm": _product,
    "bmm": _product,
    "addmm": lambda out, bias, x, y: [*_product(out, x, y), _each(np.add, out, out, bias)],
    "sum": _sum,
    "mean": lambda out, x, *how: [
        *_sum(out, x, *how),
        _each(np.divide, out, out, x.size / out.size),
    ],
    "cumsum": lambda out, x, axis: [partial(np.add.accumulate, x, axis, None, out)],
    "amax": _largest,
    "sort": lambda outs, x, axis: [_copy(outs[0], x), partial(outs[0].sort, axis)],
    "cat": _joined,
    "stack": lambda out, parts, axis=0: _joined(
        out, [np.expand_dims(p, axis) for p in parts], axis
    ),
    "native_layer_norm": _normalised,
    "_linalg_solve_ex": _solved,
}


def _arrays(value: Any) -> Any:
    """With each tensor as an array on the same memory."""
    if isinstance(value, list | tuple):
        return [_arrays(item) for item in value]
    return value.detach().numpy() if isinstance(value, Tensor) else value


def _with_torch(operation: Any, args: Any, kwargs: Any, result: Any) -> Step:
    kept = _arrays(list(tensors_in(result)))

    def step() -> None:
        for array, tensor in zip(kept, tensors_in(operation(*args, **kwargs)), strict=True):
            array[...] = tensor.numpy()

    return step


def _with_numpy(name: str, args: Any, result: Any) -> Steps:
    arrays = _arrays([result, *args])
    if name in _UFUNCS and len(args) == _UFUNCS[name].nin:
        return [_each(_UFUNCS[name], *arrays)]
    try:
        return _COMPOSED[name](*arrays)
    except (KeyError, TypeError):  # another operation, or another form of this one
        return []


def steps_of(operation: Any, args: Any, kwargs: Any, used: list[Tensor], result: Any) -> Steps:
    """Steps that do the operation again on the same tensors. Only the `used` results matter."""
    first, steps = next(tensors_in(result)), []
    if len(used) == 1 and used[0] is first and first.dtype == torch.float32 and first.numel():
        is_plain = kwargs.keys() <= {"memory_format"}
        steps = _with_numpy(operation.overloadpacket.__name__, args, result) if is_plain else []
    return steps or [_with_torch(operation, args, kwargs, result)]
