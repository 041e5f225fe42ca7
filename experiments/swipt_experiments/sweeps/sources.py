"""The files of the user's that a policy imports or reads, found by watching it run.

Reading its code would not do, since what it imports may be decided only as it plays.
"""

import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ExtensionFileLoader, SourceFileLoader
from pathlib import Path
from types import CodeType, SimpleNamespace
from typing import Any
from unittest.mock import patch

import swipt_gym
from swipt_experiments.comparison.user_code import forget_policy_files
from swipt_experiments.console.reads import watching_reads
from swipt_gym.internal import CACHE_FOLDER

Sources = dict[str, str | None]  # digests, by paths from the policy's folder; None for no file
_OUR_PACKAGES = ("swipt_agents", "swipt_experiments")
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "~/.cache", "~/.config")
# A process cannot load an extension module anew, so it goes on with the one that it first loaded.
_EXTENSIONS: dict[str, str | None] = {}


def digest_of(path: str | Path) -> str | None:
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _library_folders(policy_folder: str) -> tuple[str, ...]:
    """Those of the system, of Python, of installed packages and of swipt-gym."""
    system = [os.path.expanduser(one) for one in _SYSTEM]
    system = [one for one in system if not Path(policy_folder).is_relative_to(one)]
    python = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
    installed = [*site.getsitepackages(), site.getusersitepackages()]
    installed += [one for one in sys.path if Path(one).name in ("site-packages", "dist-packages")]
    ours = [*swipt_gym.__path__, *filter(None, [CACHE_FOLDER])]
    for spec in filter(None, map(importlib.util.find_spec, _OUR_PACKAGES)):
        ours += spec.submodule_search_locations or ()
    return tuple(
        os.path.join(os.path.abspath(f), "") for f in (*system, *python, *installed, *ours)
    )


class _Watch:
    """Takes each file's digest as it is opened, so an edit during the cell is seen afterwards."""

    def __init__(self, folder: str) -> None:
        self._folder, self._libraries = folder, _library_folders(folder)
        self.digests: dict[str, str | None] = {}

    def is_users(self, path: str) -> bool:
        path = os.path.abspath(path)
        return not (path.startswith(self._libraries) or "__pycache__" in path.split(os.sep))

    def note(self, path: str) -> None:
        if path not in self.digests and self.is_users(path):
            self.digests[path] = None  # as taking the digest opens it too
            self.digests[path] = digest_of(path)

    def find_spec(self, name: str, places: Any, _: Any = None) -> None:
        """As a finder that finds nothing. It notes the files that would answer an import of the
        user's, since one that appears later changes the policy too."""
        importer: Any = sys._getframe(1)  # noqa: SLF001
        while importer.f_globals.get("__name__", "").startswith(("importlib", "_frozen_importlib")):
            importer = importer.f_back
        if importer.f_code.co_filename not in self.digests:
            return
        for place in places or [self._folder]:
            stem = os.path.abspath(os.path.join(place, name.rpartition(".")[2]))
            self.note(f"{stem}.py")
            self.note(os.path.join(stem, "__init__.py"))

    def _is_library(self, module: Any) -> bool:
        if module is None:  # `import_policy` drops those beside the policy
            return False
        own = getattr(module, "__dict__", {})
        places = [own["__file__"]] if own.get("__file__") else own.get("__path__", ())
        return not any(map(self.is_users, places))

    def forget_modules(self, earlier: set[str]) -> None:
        """The user's top-level modules that were not there `earlier`, with all their parts."""
        tops = {name.partition(".")[0] for name in list(sys.modules)} - earlier
        going = {top for top in tops if not self._is_library(sys.modules.get(top))}
        for name in list(sys.modules):
            if name.partition(".")[0] in going:
                del sys.modules[name]
        forget_policy_files()


@contextmanager
def _watched_loaders(watch: _Watch) -> Iterator[None]:
    """The user's `.pyc` files are passed over: Python would trust one after an edit that keeps the
    source's size and its second."""
    cached = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        if watch.is_users(loader.path):
            return loader.source_to_code(loader.get_data(loader.path), loader.path)
        return cached(loader, name)

    def create_module(loader: ExtensionFileLoader, spec: Any) -> Any:
        if watch.is_users(loader.path):
            _EXTENSIONS.setdefault(loader.path, digest_of(loader.path))
        return create(loader, spec)

    create = ExtensionFileLoader.create_module
    with (
        patch.object(SourceFileLoader, "get_code", get_code),
        patch.object(ExtensionFileLoader, "create_module", create_module),
    ):
        yield


@contextmanager
def fresh_imports(folder: str) -> Iterator[dict[str, str | None]]:
    """In this block the user's modules are read from their source, first from `folder`, and they
    are forgotten after it. Yields the digest of each of the user's files that the block uses."""
    watch, earlier, search_path = (
        _Watch(folder),
        {name.partition(".")[0] for name in list(sys.modules)},
        list(sys.path),
    )
    finder: Any = SimpleNamespace(find_spec=watch.find_spec)
    sys.path.insert(0, folder)
    sys.meta_path.insert(0, finder)
    importlib.invalidate_caches()
    try:
        with watching_reads(watch.note), _watched_loaders(watch):
            yield watch.digests
    finally:
        watch.digests |= _EXTENSIONS
        watch.forget_modules(earlier)
        sys.meta_path.remove(finder)
        sys.path[:] = search_path
