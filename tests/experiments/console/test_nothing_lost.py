"""Runs side by side, killed runs, full disks, and the ways of Windows."""

import contextlib
import errno
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from swipt_experiments.console.terminal import command_line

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
        assert other.stdout.readline().strip() == str(Path("runs/solve"))
        Path("runs/solve/.solutions.csv.0123abcd.partial").touch()
        assert f"to {Path('runs/solve-2')}" in run(SOLVE).err
        assert "Another run is writing" in run(SOLVE, "--out=runs/solve", "--force").err
        other.kill()
    assert run(SOLVE).err.endswith(f"to {Path('runs/solve')}\n")
    assert not list(Path("runs").rglob(".*"))


@pytest.mark.slow
@pytest.mark.posix
@pytest.mark.parametrize(
    "line", ["export oracle --episodes 20", "solve --slots 300 --format npz", "solve --slots 300"]
)
def test_a_full_disk_gets_one_line_and_leaves_nothing(run, line):
    assert run(line, "--out=warm").code == 0
    done = command(
        f"{line} --out out", "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (200_000,) * 2)"
    )
    errors = [line for line in done.stderr.decode().splitlines() if "Error" in line]
    assert (done.returncode, len(errors)) == (1, 1)
    assert errors[0].startswith("Error: out/")
    assert not list(Path().rglob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "cp936"])
def test_redirected_output_in_a_narrow_encoding(run, encoding):
    for line in ("solve --scenario small --out out", "solve --help"):
        assert command(line, PYTHONIOENCODING=encoding).returncode == 0
    assert Path("out/solutions.csv").exists()


@pytest.mark.slow
def test_a_pattern_of_columns_is_not_taken_for_file_names(tmp_path):
    """On Windows it is the program that would expand it, and only from the real command line."""
    (tmp_path / "power_log.csv").write_text("power_0,power_1,rssi\n" + "1,2,3\n2,1,3\n" * 4)
    line = [sys.executable, "-m", "swipt_experiments", "channels", "power_log.csv", "--json"]
    listed = subprocess.run(line, cwd=tmp_path, capture_output=True, check=True)
    options = json.loads(listed.stdout)["variables"][0]["options"]
    assert "power_*" in options
    pasted = f"{command_line(line)} {options}"
    read = subprocess.run(pasted, shell=True, cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(read.stdout)["slots"] == 8


class ClosedPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("solve --slots 2 --json", "solutions.csv"),
        ("evaluate oracle --episodes 2", "results.csv"),
        ("calibrate --slots 50", "scenario.toml"),
    ],
)
def test_results_are_written_though_nobody_reads_the_output(run, line, name):
    with contextlib.redirect_stdout(ClosedPipe()):
        assert run(f"{line} --scenario small --out out").code == 1
    assert len(Path("out", name).read_text().splitlines()) > 1
