"""The `info` of a reset, and of a step that plays no slot.

Minari and TorchRL store `info` as columns, so every call must give the same keys, shapes and types.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np


def _zeros_like(value: Any) -> Any:
    return np.zeros_like(value) if isinstance(value, np.ndarray) else np.zeros_like(value)[()]


class IdleInfo:
    """Each call gives fresh zeros in the form of the example, and a copy of any `masks`."""

    def __init__(self, example: Mapping[str, Any], masks: Mapping[str, Any] = {}) -> None:
        self._zeros = {name: _zeros_like(value) for name, value in example.items()}
        self._zeros |= masks
        self._arrays = [one for one in self._zeros.items() if isinstance(one[1], np.ndarray)]

    def __call__(self) -> dict[str, Any]:
        info = self._zeros.copy()
        for name, zeros in self._arrays:
            info[name] = zeros.copy()
        return info
