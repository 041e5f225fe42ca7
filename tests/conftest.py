import json
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings

from swipt_experiments.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
        return Outcome(exit_info.value.code, *capsys.readouterr())

    return run
