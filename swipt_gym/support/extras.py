"""Imports the libraries that only some features need."""

import importlib
from typing import Any

from swipt_gym.support.checks import InputError

_EXTRAS = {
    "cvxpy": ("bench", "cvxpy"),
    "distributed": ("sweep", "distributed"),
    "h5py": ("hdf5", "h5py"),
    "minari": ("minari", '"minari[hdf5]"'),
    "onnxruntime": ("onnx", "onnxruntime"),
    "onnxscript": ("onnx", "onnx onnxscript"),
}


class MissingExtraError(ImportError, InputError):
    """An ImportError that is reported as bad input is."""


def require(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        extra, packages = _EXTRAS[module]
        raise MissingExtraError(
            f"{purpose} needs the {extra} extra. Install it with: pip install {packages}"
        ) from error
