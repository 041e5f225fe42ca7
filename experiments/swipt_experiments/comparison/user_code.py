"""Imports the `module:name` and `file.py:name` that users give as policies."""

import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from swipt_gym import InputError
from swipt_gym.internal import checks


@cache
def _run_file(path: Path, source: bytes) -> Any:
    """By its path, so that two files of one name stay two, as do the modules beside each."""
    name = f"{path.stem}_{hashlib.sha256(bytes(path) + source).hexdigest()[:8]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None  # noqa: PT018
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    with _importing_from(path.parent, keep=name):
        spec.loader.exec_module(module)
    return module


def forget_policy_files() -> None:
    """Each is run anew when it is next imported."""
    _run_file.cache_clear()


@contextmanager
def _importing_from(folder: Path, keep: str) -> Iterator[None]:
    """Put a folder first on the path, and afterwards forget the modules that came from it."""
    earlier = {*sys.modules, keep}
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.path.append(str(folder))  # for what the policy imports once it plays
        for name in sys.modules.keys() - earlier:
            file, top = getattr(sys.modules[name], "__file__", None), folder / name.split(".")[0]
            if file and (Path(file).with_suffix("") == top or top in Path(file).parents):
                del sys.modules[name]


def import_policy(target: str) -> Any:
    place, _, attribute = target.rpartition(":")
    try:
        if place.endswith(".py"):
            found = _run_file(Path(place).resolve(), Path(place).read_bytes())
        else:
            with _importing_from(Path.cwd(), keep=place):
                found = importlib.import_module(place)
    except (ImportError, SyntaxError, FileNotFoundError) as error:
        raise InputError(f"Cannot import the policy {target}: {error}") from error
    for name in attribute.split("."):
        public = [known for known in dir(found) if known == name or not known.startswith("_")]
        found = getattr(found, checks.one_of(f"name in {place}:", name, public))
    return found
