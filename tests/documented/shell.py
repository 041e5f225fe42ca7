"""Runs a line of a shell block, or checks what can be checked of one that a test must not run."""

import importlib
import re
import shlex
import subprocess
import sys
import tomllib
import warnings
from contextlib import ExitStack
from pathlib import Path

import pytest

from documented import shortening
from documented.inputs import make_files_named_in
from documented.page import ROOT, blocks

_SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
_PLACEHOLDERS = {"AGENT": "general", "BASELINE": "ignore-demands+repair"}
_MAKES_A_VENV = r"(py|python3?) -m venv \.venv|(source )?\.venv[\\/](Scripts|bin)[\\/]activate"


def _local_cluster():
    """Its worker is a thread, so what shortens this process shortens the cells."""
    import distributed

    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **place)


def _run_ours(words, run):
    words = [_PLACEHOLDERS.get(word, word) for word in words]
    with ExitStack() as stack:
        if words[0] == "sweep":
            if "--scheduler" in words:
                del words[(at := words.index("--scheduler")) : at + 2]
            words += ["--scheduler", stack.enter_context(_local_cluster()).scheduler_address]
        outcome = run(*words, *shortening.flags_for(words))
    assert outcome.code == 0, f"swipt-gym {shlex.join(words)}\n{outcome.err}"


def _run_benchmark(script, flags, patch, capsys):
    assert script.stem in shortening.BENCHMARKS, "Say in shortening.py how to shorten this script."
    short_flags, constants_for = shortening.BENCHMARKS[script.stem]
    Path("docs").mkdir(exist_ok=True)  # for its picture
    patch.syspath_prepend(script.parent)
    patch.setattr(sys, "argv", [str(script), *flags, *short_flags.split()])
    try:
        module = importlib.import_module(script.stem)
        for name, value in constants_for(module).items():
            patch.setattr(module, name, value)
        with warnings.catch_warnings(action="ignore"):  # of figures from so few slots
            module.main()
    finally:
        for sibling in script.parent.glob("*.py"):
            sys.modules.pop(sibling.stem, None)
    assert re.search(r"^\|.*\d.*\|$", capsys.readouterr().out, re.MULTILINE), "It prints a table."


def _run_zoo(flags):
    pytest.importorskip("rl_zoo3")
    short = "--n-timesteps 1 --eval-freq -1 --hyperparams n_envs:2 n_steps:8 batch_size:16"
    subprocess.run([sys.executable, "-m", "rl_zoo3.train", *flags, *short.split()], check=True)
    assert any(Path("logs").rglob("*.zip"))


def _check_dask_takes(command, flags):
    """Only parsed, as the line names a machine of the reader's."""
    module = importlib.import_module(f"distributed.cli.dask_{command}")
    parsed = module.main.make_context(command, flags).params
    assert not parsed["preload_argv"], "dask does not know these flags"


def _check_installs(words, page):
    """Our extras exist. Any other package is one that we need, or that the page imports."""
    project = _SETTINGS["project"]
    needed = {re.match(r"[\w-]+", one)[0] for one in project["dependencies"]}
    imported = set(re.findall(r"^import (\w+)", "".join(blocks(page, "py", "python")), re.M))
    names = {word for word in words if re.fullmatch(r"\w[\w-]*", word)}
    assert names <= needed | imported
    if len(names & needed) > 2:
        assert names == needed - {"torch", "stable-baselines3"}
    for extras in re.findall(r"\[(.*?)\]", " ".join(words)):
        assert set(extras.split(",")) <= project["optional-dependencies"].keys()


def run_line(line, page, run, patch, capsys):
    make_files_named_in(line, page)
    match shlex.split(line):
        case ["swipt-gym", *words]:
            _run_ours(words, run)
        case ["python", script, *flags] if script.startswith("experiments/benchmarks/"):
            _run_benchmark(ROOT / script, flags, patch, capsys)
        case ["python", "-m", "rl_zoo3.train", *flags]:
            _run_zoo(flags)
        case ["dask", command, *flags]:
            _check_dask_takes(command, flags)
        case ["pip", "install", *words]:
            _check_installs(words, page)
        case ["make", *targets]:
            known = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.M)
            assert set(targets) <= set(known)
        case ["pytest", "-m", selection]:
            markers = _SETTINGS["tool"]["pytest"]["ini_options"]["markers"]
            assert selection.removeprefix("not ") in [one.split(":")[0] for one in markers]
        case _:
            assert re.fullmatch(_MAKES_A_VENV, line), "Say in shell.py how to check this line."
