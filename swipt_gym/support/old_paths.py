"""Keeps a module path resolving after its classes have moved."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any


def keep_path(path: str, *moved: Any) -> None:
    """Make each of `moved` importable from `path`, which may be a module that is gone."""
    parent, _, name = path.rpartition(".")
    module = sys.modules.setdefault(path, module_from_spec(ModuleSpec(path, None)))
    setattr(sys.modules[parent], name, module)
    for thing in moved:
        setattr(module, thing.__name__, thing)
