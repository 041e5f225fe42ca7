"""Imports, the kernel cache, and the kernels' memory."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import swipt_gym

PACKAGE = Path(swipt_gym.__file__).parent
SCORE = "import swipt_gym as s; s.Scenario.preset('small').sample(1); print(s.__file__)"
ROWS = [
    "compiled numerics parallel checks files toml_files intervals extras",
    "scenario physics problem battery",
    "channels link",
    "oracle",
    "repair actions observation",
    "tasks options core render",
    "env task_envs vector wrappers",
    "baselines task_baselines policies evaluation",
]


def python(code, cwd=None, **variables):
    result = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | variables,
    )
    assert result.returncode == 0, result.stderr
    return result


def test_the_env_needs_neither_torch_nor_matplotlib_and_finds_its_cache():
    code = """
import sys, gymnasium as gym
env = gym.make("swipt_gym:SecureSwipt-v0")
env.reset(seed=0)
env.step(env.unwrapped.solve_optimal().action)
assert not {"torch", "matplotlib"} & set(sys.modules)
"""
    python(code)
    assert python(code).stderr == ""


def test_a_module_imports_only_from_its_row_and_those_above():
    rank = {name: index for index, row in enumerate(ROWS) for name in row.split()}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.parse(path.read_text()).body if own != "__init__" else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("swipt_"):
                package, *inner = node.module.split(".")
                assert package == "swipt_gym"
                for name in inner[:1] or [alias.name for alias in node.names]:
                    assert rank[name] <= rank[own], f"{path} imports {name}"


@pytest.fixture
def installed_copy(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "swipt_gym", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way stops root as well, which permissions would not.
    (tmp_path / "swipt_gym" / "__pycache__").touch()
    return tmp_path


def test_a_read_only_install_caches_elsewhere_until_any_source_changes(installed_copy):
    def run():
        return python(
            SCORE, installed_copy, XDG_CACHE_HOME=str(installed_copy / "cache"), NUMBA_CACHE_DIR=""
        )

    first = run()
    assert first.stdout.startswith(str(installed_copy))
    assert first.stderr.count("compiling kernels") == 1
    assert run().stderr == ""
    with (installed_copy / "swipt_gym" / "checks.py").open("a") as without_kernels:
        without_kernels.write("# changed\n")
    assert "compiling kernels" in run().stderr


def test_it_works_with_no_writable_folder_at_all(installed_copy):
    result = python(SCORE, installed_copy, XDG_CACHE_HOME=os.devnull, NUMBA_CACHE_DIR="")
    assert "set NUMBA_CACHE_DIR" in result.stderr


def test_kernels_free_what_they_allocate():
    """Routines count no references, so one that is marked wrongly would leak."""
    code = """
import gc, swipt_gym
from numba.core.runtime import rtsys
for mode in ("full", "prices"):
    swipt_gym.evaluate("random", action_mode=mode, repair=True, episodes=3)
swipt_gym.evaluate("subgradient", episodes=2, episode_length=1)
swipt_gym.solve_many(swipt_gym.Scenario(n_taps=1, demand_uw=10).sample(20))
swipt_gym.evaluate("clairvoyant", task="battery", episodes=2, episode_length=3, repair=True)
gc.collect()
stats = rtsys.get_allocation_stats()
assert stats.alloc == stats.free > 1000, stats
"""
    python(code, NUMBA_NRT_STATS="1")
