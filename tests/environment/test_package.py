"""Imports, the kernel cache, and the kernels' memory."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import swipt_gym

PACKAGE = Path(swipt_gym.__file__).parent
SCORE = "import swipt_gym as s; s.Scenario.preset('small').sample(1); print(s.__file__)"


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


@pytest.fixture
def installed_copy(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "swipt_gym", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way stops root as well, which permissions would not.
    (tmp_path / "swipt_gym" / "__pycache__").touch()
    return tmp_path


@pytest.mark.slow
def test_a_read_only_install_caches_elsewhere_until_any_source_changes(installed_copy):
    def run():
        return python(
            SCORE, installed_copy, XDG_CACHE_HOME=str(installed_copy / "cache"), NUMBA_CACHE_DIR=""
        )

    first = run()
    assert first.stdout.startswith(str(installed_copy))
    assert first.stderr.count("compiling kernels") == 1
    assert run().stderr == ""
    with (installed_copy / "swipt_gym" / "support" / "checks.py").open("a") as without_kernels:
        without_kernels.write("# changed\n")
    assert "compiling kernels" in run().stderr


def test_it_works_with_no_writable_folder_at_all(installed_copy):
    result = python(SCORE, installed_copy, XDG_CACHE_HOME=os.devnull, NUMBA_CACHE_DIR="")
    assert "set NUMBA_CACHE_DIR" in result.stderr


@pytest.mark.slow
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
