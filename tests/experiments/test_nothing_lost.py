"""Runs side by side, killed runs, full disks and narrow encodings."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

HOLD = """
import sys
from swipt_experiments.console.folders import default_folder
print(default_folder("solve", False), flush=True)
sys.stdin.read()
"""
SOLVE = "solve --scenario small --certificates"


def command(line, prelude="", **variables):
    code = f"{prelude}\nfrom swipt_experiments.cli import main; main({line.split()})"
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, env=os.environ | variables
    )


def test_a_run_claims_its_folder_until_it_is_killed(run):
    with subprocess.Popen([sys.executable, "-c", HOLD], stdin=-1, stdout=-1, text=True) as other:
        assert other.stdout.readline().strip() == "runs/solve"
        Path("runs/solve/.solutions.csv.0123abcd.partial").touch()
        assert "to runs/solve-2" in run(SOLVE).err
        assert "Another run is writing" in run(SOLVE, "--out=runs/solve", "--force").err
        other.kill()
    assert run(SOLVE).err.endswith("to runs/solve\n")
    assert not list(Path("runs").rglob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", ["export oracle --episodes 20", "solve --slots 300 --format npz", "solve --slots 300"]
)
def test_a_full_disk_gets_one_line_and_leaves_nothing(run, line):
    assert run(line, "--out=warm").code == 0
    done = command(
        f"{line} --out out", "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (200_000,) * 2)"
    )
    errors = [line for line in done.stderr.decode().splitlines() if "..." not in line]
    assert (done.returncode, len(errors)) == (1, 1)
    assert errors[0].startswith("Error: out/")
    assert not list(Path().rglob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "cp936"])
def test_redirected_output_in_a_narrow_encoding(run, encoding):
    for line in ("solve --scenario small --out out", "solve --help"):
        assert command(line, PYTHONIOENCODING=encoding).returncode == 0
    assert Path("out/solutions.csv").exists()
