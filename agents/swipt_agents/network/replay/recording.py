"""Records the operations of one call, and repeats them on new inputs.

Every tensor of the recorded call is kept, so a replay only fills them again in order. A view of a
tensor needs no step, nor does anything that follows from constants alone. The weights are read
where they lie, so a recording stays right while they are trained.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils._python_dispatch import TorchDispatchMode

from swipt_agents.network.replay.operations import Steps, steps_of, tensors_in
from swipt_agents.network.tracing import recording

Function = Callable[..., tuple[Tensor, ...]]
# With more entries than this in an input, the arithmetic outweighs the overhead.
_MOST_ENTRIES = 16_384
_READING_NO_NUMBERS = ("zeros_like", "ones_like", "full_like", "new_zeros")
_HOOKS = ("_forward_pre_hooks", "_forward_hooks")


class _NotRepeatableError(Exception):
    """The call branches on its data, draws random numbers, or writes into a tensor."""


def _memory_of(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


def _identity(argument: Any) -> Any:
    if isinstance(argument, Tensor):
        return argument.data_ptr(), argument.shape, argument.stride(), argument.dtype
    return tuple(map(_identity, argument)) if isinstance(argument, list | tuple) else repr(argument)


def _memories(value: Any) -> set[int]:
    return {_memory_of(tensor) for tensor in tensors_in(value)}


class _Recorder(TorchDispatchMode):
    """torch shows it each operation. It notes those whose results vary from call to call."""

    def __init__(self, varying: list[Tensor]) -> None:
        super().__init__()
        self._varying = _memories(varying)
        self._calls: list[tuple[Any, Any, Any, Any]] = []
        self._done: dict[Any, Any] = {}  # it also keeps each tensor's memory from being used again

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, operation.overloadpacket.__name__
        is_in_place = operation._schema.is_mutable  # noqa: SLF001
        if is_in_place or torch.Tag.nondeterministic_seeded in operation.tags:
            raise _NotRepeatableError
        key = operation, _identity([args, list(kwargs.items())])
        if key in self._done and not operation.is_view:
            return self._done[key][0]
        result = operation(*args, **kwargs)
        self._done[key] = result, args, kwargs
        read, written = _memories([args, list(kwargs.values())]), _memories(result)
        if read & self._varying and name not in _READING_NO_NUMBERS:
            if not written or torch.Tag.dynamic_output_shape in operation.tags:
                raise _NotRepeatableError
            if not written <= read:
                self._varying |= written
                self._calls.append((operation, args, kwargs, result))
        return result

    def steps_towards(self, outputs: tuple[Tensor, ...]) -> Steps:
        steps: Steps = []
        needed = _memories(outputs)
        for operation, args, kwargs, result in reversed(self._calls):
            if used := [tensor for tensor in tensors_in(result) if _memory_of(tensor) in needed]:
                steps += reversed(steps_of(operation, args, kwargs, used, result))
                needed |= _memories([args, list(kwargs.values())])
        return steps[::-1]


class _Recording:
    def __init__(self, module: nn.Module, function: Function, inputs: tuple[Tensor, ...]) -> None:
        # torch's own walk through the layers would take as long as a replay.
        layers = [vars(layer) for layer in module.modules()]
        self._children = [layer["_modules"] for layer in layers if layer["_modules"]]
        self._weights = [layer["_parameters"] for layer in layers if layer["_parameters"]]
        self._hooks = [layer[kind] for layer in layers for kind in _HOOKS]
        self._made_for = self._form(inputs)
        self._inputs, self._lock = [tensor.clone() for tensor in inputs], threading.Lock()
        self._steps: Steps = []
        with suppress(_NotRepeatableError):
            if not any(self._hooks):
                varying = [*self._inputs, *module.parameters(), *module.buffers()]
                with recording(), _Recorder(varying) as recorder:
                    self._outputs = function(*self._inputs)
                self._steps = recorder.steps_towards(self._outputs)

    def _form(self, inputs: tuple[Tensor, ...]) -> tuple[Any, ...]:
        return (
            [(tensor.shape, tensor.dtype) for tensor in inputs],
            [child for children in self._children for child in children.values()],
            [w.data_ptr() for weights in self._weights for w in weights.values() if w is not None],
            any(self._hooks),
        )

    def fits(self, inputs: tuple[Tensor, ...]) -> bool:
        """Not after a layer or a weight was replaced, or a hook added."""
        return self._form(inputs) == self._made_for

    def replay(self, function: Function, inputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        if not self._steps:
            return function(*inputs)
        with self._lock, np.errstate(all="ignore"):
            for own, given in zip(self._inputs, inputs, strict=True):
                own.copy_(given)
            for step in self._steps:
                step()
            return tuple(output.clone() for output in self._outputs)


_RECORDINGS = WeakKeyDictionary[nn.Module, _Recording]()  # apart, so no copy of a module has one


@torch.no_grad()
def replayed(module: nn.Module, function: Function, *inputs: Tensor) -> tuple[Tensor, ...]:
    """`function(*inputs)` to rounding. It may read only those, `module`'s weights and constants."""
    first = inputs[0]
    if len(first) > 1 or first.numel() > _MOST_ENTRIES or not first.is_cpu:
        return function(*inputs)
    kept = _RECORDINGS.get(module)
    if kept is None or not kept.fits(inputs):
        kept = _RECORDINGS[module] = _Recording(module, function, inputs)
    return kept.replay(function, inputs)
