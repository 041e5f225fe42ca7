"""`swipt-gym compile`: that it leaves nothing out, and does nothing twice."""

import subprocess
import sys

import pytest

from swipt_experiments.compiling import pool
from swipt_gym.internal import kernel_store

# Loading a kernel from the cache adds a signature just as compiling it does. So this finds what
# the warm-ups miss even where other tests have filled the cache.
AFTER_THE_WARM_UPS = """
import importlib, pkgutil, warnings
import gymnasium as gym, numpy as np, swipt_gym as s
from swipt_experiments.compiling.warm_ups import stages
from swipt_gym.internal import KERNELS, TASKS

def signatures():
    return {(kernel.__name__, signature) for kernel in KERNELS for signature in kernel.signatures}

warnings.simplefilter("ignore")
for module in pkgutil.walk_packages(s.__path__, "swipt_gym."):
    importlib.import_module(module.name)
for warm_up in sum(stages(), []):
    warm_up()
assert len(KERNELS) > 40
left_out = [kernel.__name__ for kernel in KERNELS if not kernel.signatures]
assert not left_out, f"No warm-up calls {left_out}."

compiled = signatures()
for preset in ("rectifier", "trusted"):
    slots = s.Scenario.preset(preset).sample(3)
    best = s.solve(slots[0], certificate=True)
    s.score(slots[0], best.allocation), s.simulate_link(slots[0], best.allocation)
    s.solve_many(slots), s.solve_hedged(slots), s.solve_episode(slots)
    s.solve_subgradient(slots[0]).history
s.calibrate(s.Scenario(fading="tdl-c", fading_correlation=0.5), slots=50)
for task in TASKS.values():
    options = dict(scenario="small", repair="closest", vary={"demand_uw": (5, 20)})
    for env in (gym.make(task.env_id, **options), gym.make_vec(task.env_id, 3, **options)):
        env.reset(seed=0)
        env.step(env.action_space.sample())
for env in (gym.make("SecureSwiptPrices-v0"), gym.make_vec("SecureSwiptPrices-v0", 3)):
    env.reset(seed=0)
    for _ in range(4):
        env.step(env.action_space.sample())
assert signatures() == compiled, f"No warm-up calls {signatures() - compiled}."
"""


@pytest.mark.slow
def test_after_the_command_nothing_compiles(run):
    assert run("compile --workers 2").code == 0
    assert run("compile --json").json["cpu_seconds"] == []
    done = subprocess.run(
        [sys.executable, "-c", AFTER_THE_WARM_UPS], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "compiling kernels" not in done.stderr


def test_it_starts_no_worker_until_a_file_is_damaged_or_the_source_changes(
    run, monkeypatch, tmp_path
):
    def run_stage(*_):
        kernel_store.save("one.nbc", b"machine code")
        return [["1.5", "one.nbc"]]

    def n_processes():
        return len(run("compile --json").json["cpu_seconds"])

    monkeypatch.setattr(pool, "_run_stage", run_stage)
    monkeypatch.setattr(kernel_store, "_READ_FOLDERS", [tmp_path])
    monkeypatch.setattr(kernel_store, "CACHE_FOLDER", str(tmp_path))
    monkeypatch.setattr(kernel_store, "PACKAGE", tmp_path)
    assert [n_processes(), n_processes()] == [2, 0]
    (tmp_path / "one.nbc").write_bytes(b"damaged code")
    assert [n_processes(), n_processes()] == [2, 0]
    (tmp_path / "new.py").write_text("import math")
    assert [n_processes(), n_processes()] == [2, 0]


@pytest.mark.slow
@pytest.mark.posix
def test_kernels_that_cannot_be_kept_end_the_command_with_one_line(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    code = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999)); "
    code += "import swipt_experiments.__main__"
    done = subprocess.run(
        [sys.executable, "-c", code, "compile", "--workers", "2"], capture_output=True, text=True
    )
    errors = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert (done.returncode, len(errors)) == (1, 1)
    assert errors[0].startswith("Error: The kernels cannot be kept in")
