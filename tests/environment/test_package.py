"""Imports, the kernel cache, and the kernels' memory."""

import os
import pickle
import pickletools
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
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
        timeout=600,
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
    no_cache = shutil.ignore_patterns("__pycache__")
    shutil.copytree(PACKAGE, tmp_path / "swipt_gym", ignore=no_cache, copy_function=shutil.copyfile)
    # A file in the way stops root as well, which permissions would not.
    (tmp_path / "swipt_gym" / "__pycache__").touch()
    return tmp_path


@pytest.mark.slow
def test_a_read_only_install_caches_elsewhere_until_what_a_kernel_uses_changes(installed_copy):
    def run():
        return python(
            SCORE, installed_copy, XDG_CACHE_HOME=str(installed_copy / "cache"), NUMBA_CACHE_DIR=""
        )

    first = run()
    assert first.stdout.startswith(str(installed_copy))
    assert first.stderr.count("compiling kernels") == 1
    for path in installed_copy.rglob("*.py"):
        path.write_text("# Another first line.\n" + path.read_text("utf-8"), "utf-8")
    assert run().stderr == ""


KERNELS = """
from typing import NamedTuple
import constants
from swipt_gym.support.compiled import kernel, routine

class Pair(NamedTuple):
    first: float
    second: float

@routine
def callee(x, shift=0.0):
    return constants.FACTOR * x + shift

@kernel
def outer(pair: Pair) -> float:
    return callee(pair.first, shift=1.0)

print(outer(Pair(first=1.0, second=5.0)), sum(outer.stats[2].values()))
"""


@pytest.mark.slow
def test_the_cache_follows_callees_constants_fields_and_processors(tmp_path):
    def run(source=KERNELS, factor=2.0, first="", **variables):
        """The result, and how many kernels were compiled."""
        (tmp_path / "mine.py").write_text(source)
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        variables |= {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        return python(first + "\nimport mine", tmp_path, **variables).stdout.split()

    assert run() == ["3.0", "1"]
    assert run(KERNELS.replace("shift=0.0):", "shift=0.0):\n    'A docstring.'")) == ["3.0", "0"]
    assert run(KERNELS.replace("+ shift", "- shift")) == ["1.0", "1"]
    assert run(factor=3.0) == ["4.0", "1"]
    swapped = KERNELS.replace("first: float\n    second:", "second: float\n    first:")
    assert run(swapped) == ["3.0", "1"]
    assert run(NUMBA_CPU_NAME="generic") == ["3.0", "1"]
    read_only = "import pathlib\ndef refuse(*_): raise PermissionError\npathlib.Path.touch = refuse"
    assert run(first=read_only) == ["3.0", "0"]


@pytest.mark.slow
def test_it_works_with_no_writable_folder_at_all(installed_copy):
    a_file = str(installed_copy / "swipt_gym" / "__pycache__")
    result = python(SCORE, installed_copy, XDG_CACHE_HOME=a_file, NUMBA_CACHE_DIR="")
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


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path):
    python(SCORE, NUMBA_CACHE_DIR=str(tmp_path))
    for path in tmp_path.rglob("*.nbc"):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    assert "compiling kernels" in python(SCORE, NUMBA_CACHE_DIR=str(tmp_path)).stderr
    assert python(SCORE, NUMBA_CACHE_DIR=str(tmp_path)).stderr == ""


@pytest.mark.posix
def test_a_full_disk_only_stops_the_caching(tmp_path):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)); "
    result = python(no_room + SCORE, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")
    assert "The kernels cannot be kept" in result.stderr


def test_a_tiny_slot_is_solved_without_compiling():
    code = """
import swipt_gym as s
print(s.solve(s.Scenario.preset("small").sample(1, seed=1)[0]).rate)
"""
    rate = swipt_gym.solve(swipt_gym.Scenario.preset("small").sample(1, seed=1)[0]).rate
    assert float(python(code, NUMBA_DISABLE_JIT="1").stdout) == pytest.approx(rate, rel=1e-4)


def test_checking_a_proof_compiles_nothing(tmp_path):
    problem = swipt_gym.Scenario().sample(1)[0]
    proof = problem, swipt_gym.solve(problem, certificate=True).certificate
    (tmp_path / "proof").write_bytes(pickle.dumps(proof))
    code = "import pickle, swipt_gym; swipt_gym.verify(*pickle.load(open('proof', 'rb')))"
    assert python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "s.solve(problem, **endless)",
        "s.solve_many([problem] * 9, **endless)",
        "while True: s.solve_many(s.Scenario().sample(20), certificate=True)",
        "while True: s.solve_hedged(draws, max_nodes=10**9, tolerance=1e-9)",
        "while True: s.solve(beams, **endless)",
    ],
)
def test_ctrl_c_ends_an_endless_search(call):
    code = f"""
import _thread, signal, threading, swipt_gym as s
signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job would ignore
problem = s.Scenario(n_subcarriers=4096, n_taps=2, demand_uw=30).sample(1, seed=1)[0]
s.solve(problem, max_nodes=0, certificate=True)
s.solve_hedged(draws := s.Scenario.preset("small").sample(20), max_nodes=2)
beams = s.Scenario(n_subcarriers=1024, n_antennas=8, n_taps=2, demand_uw=300).sample(1, seed=1)[0]
s.solve(beams, max_nodes=0)
endless = dict(tolerance=1e-9, max_nodes=10**9, objective="reward")
try:
    threading.Timer(1, _thread.interrupt_main).start()
    {call}
except KeyboardInterrupt:
    print("stopped")
"""
    assert python(code).stdout == "stopped\n"


@pytest.mark.slow
@pytest.mark.posix
def test_ctrl_c_at_any_moment_of_a_solve_is_a_keyboard_interrupt():
    """Many land just as a kernel hands back its arrays."""
    code = """
import signal, swipt_gym as s
problem = s.Scenario.preset("small").sample(1, seed=1)[0]
s.solve(problem, certificate=True)
signal.signal(signal.SIGALRM, signal.default_int_handler)
for number in range(500):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-4 + 1e-6 * number)
        while True:
            s.solve(problem, certificate=True)
    except KeyboardInterrupt:
        print(end=".")
"""
    assert python(code).stdout == "." * 500


def test_a_pickled_env_holds_no_path_object(csi_file, tmp_path):
    """One that was made on Windows would not load on Linux."""
    swipt_gym.Scenario(n_subcarriers=6).save(scenario := tmp_path / "cell.toml")
    channels = swipt_gym.load_channels(csi_file, includes_path_loss=False)
    options = {"scenario": scenario, "channels": channels, "vary": {"scenario": [scenario]}}
    for env in (gym.make("SecureSwipt-v0", **options), gym.make_vec("SecureSwipt-v0", **options)):
        words = [word for _, word, _ in pickletools.genops(pickle.dumps((env, env.spec)))]
        assert "swipt_gym.envs.core" in words
        assert not [word for word in words if str(word).startswith("pathlib")]
