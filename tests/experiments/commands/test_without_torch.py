"""The light install, which has the env and the oracle but neither torch nor Stable-Baselines3."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

import swipt_experiments
import swipt_gym

ROOT = Path(__file__).parents[3]
RUN_EACH = """
import io, json, sys
from contextlib import redirect_stderr, redirect_stdout
from swipt_experiments.cli import main

outcomes = {}
for line in sys.argv[1:]:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        try:
            main(line.split())
        except SystemExit as end:
            outcomes[line] = end.code, said.getvalue()
print(json.dumps(outcomes))
"""
NEED_NO_AGENT = [
    "solve --scenario small --slots 2 --certificates --json --out solved",
    "verify solved --json",
    "calibrate --scenario small --slots 20 --out calibrated",
    "channels csi.npy --scenario small --no-includes-path-loss --out seen",
    "evaluate oracle random+repair --scenario small --episodes 2 --json --out scored",
]
NEED_AN_AGENT = ["demo", "train", "evaluate edge", "export edge --onnx", "bench --onnx"]


@pytest.fixture
def light_python(tmp_path, monkeypatch):
    """Its only libraries are links to those of this Python, but for the agents'."""
    (libraries := tmp_path / "libraries").mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not re.match("torch|stable_baselines3", entry.name):
            (libraries / entry.name).symlink_to(entry)
    ours = [Path(package.__file__).parents[1] for package in (swipt_gym, swipt_experiments)]
    folders = [*ours, ROOT / "agents", libraries]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, folders)))
    return [sys.executable, "-S"]


@pytest.mark.slow
@pytest.mark.posix
def test_commands_work_or_say_in_one_line_what_is_missing(light_python, csi_file, tmp_path):
    command = [*light_python, "-c", RUN_EACH, *NEED_NO_AGENT, *NEED_AN_AGENT]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert [outcomes[line] for line in NEED_NO_AGENT if outcomes[line][0]] == []
    for code, said in map(outcomes.get, NEED_AN_AGENT):
        assert code == 2
        assert re.fullmatch("Error: Agents need torch.*pip install stable-baselines3\n", said)
    assert not (tmp_path / "runs").exists()
    versions = json.loads(next(tmp_path.glob("scored/*.json")).read_bytes())["versions"]
    assert "numba" in versions
    assert "torch" not in versions


def test_the_docs_list_every_library_but_the_agents():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    names = {re.match(r"[\w-]+", requirement)[0] for requirement in project["dependencies"]}
    page = (ROOT / "docs" / "installing.md").read_text("utf-8")
    listed = re.search(r"pip install (filelock .*)", page)[1].split()
    assert set(listed) == names - {"torch", "stable-baselines3"}
