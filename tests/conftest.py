import json
import os
import sys
import warnings
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings

from swipt_experiments.cli import main
from swipt_gym.envs import registry
from swipt_gym.support import stopping

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

OPTIONAL = """torch stable_baselines3 dask distributed h5py minari moviepy nbclient onnx onnxruntime
onnxscript pygame rl_zoo3 sb3_contrib sionna tensorboard"""
MISSING = {name for name in OPTIONAL.split() if find_spec(name) is None}


def skip_if_for_want_of_a_library(error):
    """Of torch or an extra's, and only if it really is not installed."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name in MISSING:
            pytest.skip(f"{error.name} is not installed", allow_module_level=True)
        error = error.__context__


@contextmanager
def libraries_optional():
    try:
        yield
    except Exception as error:
        skip_if_for_want_of_a_library(error)
        raise


class Module(pytest.Module):
    def collect(self):
        with libraries_optional():
            return super().collect()


def pytest_itemcollected(item):
    if sys.platform == "win32" and item.get_closest_marker("posix"):
        item.add_marker(pytest.mark.skip("It needs a POSIX system"))


def pytest_collection_modifyitems(items):
    """The docs' tests take minutes each. If they came last, one core would wait for the other."""
    items.sort(key=lambda item: item.path.name not in ("test_notebook.py", "test_docs.py"))


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    with libraries_optional():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    with libraries_optional():
        return (yield)


@pytest.fixture
def channel_dir():
    folder = os.environ.get("SWIPT_CHANNEL_DIR")
    if not folder:
        pytest.skip("SWIPT_CHANNEL_DIR is not set")
    return Path(folder)


@pytest.fixture
def csi():
    """Complex channels: 30 slots, 8 receivers, 6 subcarriers."""
    return np.random.default_rng(0).normal(size=(30, 8, 6, 2)) @ [1, 1j]


@pytest.fixture
def csi_file(csi, tmp_path):
    np.save(tmp_path / "csi.npy", csi)
    return tmp_path / "csi.npy"


class LateThread(Executor):
    """Starts its work only when it is asked for the result."""

    def submit(self, work, *arguments):
        future = Future()
        future.result = partial(work, *arguments)
        return future


@contextmanager
def _time_running_out():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stopping, "ThreadPoolExecutor", lambda _: LateThread())
        yield


@pytest.fixture
def time_running_out():
    """A block in which a time limit passes before the search starts. Otherwise, on a busy machine,
    the search may end before the thread that watches the clock gets its turn."""
    return _time_running_out


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in a scratch folder. The first argument is split at its spaces."""
    monkeypatch.chdir(tmp_path)

    def run(line, *words):
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as exit_info:
            main([*line.split(), *map(str, words)])
        skip_if_for_want_of_a_library(exit_info.value)
        return Outcome(exit_info.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def own_registry():
    """Forgets the parts that a test registers."""
    before = set(registry.PARTS)
    yield
    for name in set(registry.PARTS) - before:
        del registry.PARTS[name], registry.TASKS[name]
    registry.mix_named.cache_clear()


@pytest.fixture(autouse=True)
def quick_tuning(monkeypatch):
    """Learning curves ask for `tuned-rule`, which at full effort takes a minute for each env."""
    monkeypatch.setattr("swipt_gym.evaluation.tuned_rule._SUBCARRIERS_PER_MINUTE", 4e5)


@pytest.fixture
def quick_handover(monkeypatch):
    """For tests that train by cloning, and do not need a fitted critic afterwards."""
    monkeypatch.setattr("swipt_agents.training.run._HANDOVER_SLOTS", 32)
    monkeypatch.setattr("swipt_agents.training.handover._CRITIC_SLOTS", 32)
    monkeypatch.setattr("swipt_agents.training.handover._CRITIC_STEPS", 2)
