"""`swipt-gym compile`: that it leaves nothing out, and how its workers share the kernels."""

import subprocess
import sys

import pytest

# Loading a kernel from the cache adds a signature just as compiling it does. So this finds what
# the warm-ups miss even where other tests have filled the cache.
AFTER_THE_WARM_UPS = """
import importlib, pkgutil, warnings
import gymnasium as gym, numpy as np, swipt_gym as s
from swipt_experiments.compiling.warm_ups import warm_ups
from swipt_gym.internal import KERNELS, TASKS

def signatures():
    return {(kernel.__name__, signature) for kernel in KERNELS for signature in kernel.signatures}

warnings.simplefilter("ignore")
for module in pkgutil.walk_packages(s.__path__, "swipt_gym."):
    importlib.import_module(module.name)
for warm_up in warm_ups():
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
    assert len(run("compile --workers 2 --json").json["cpu_seconds"]) == 2
    done = subprocess.run(
        [sys.executable, "-c", AFTER_THE_WARM_UPS], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "compiling kernels" not in done.stderr


# Both runs need both kernels. The worker that gets `slow` holds it until `quick` is claimed, which
# the other can do only by moving on from a run that waits for `slow`.
TWO_KERNELS = """
import sys, time
from pathlib import Path
from numba.core import event
from swipt_experiments.compiling.worker import work_through
from swipt_gym.support.compiled import kernel, routine

marks = Path("marks")

@routine
def shared(x):
    return 2 * x

@kernel
def slow(x: float) -> float:
    return shared(x)

@kernel
def quick(x: float) -> float:
    return shared(x) + 1

class Report(event.Listener):
    def on_start(self, _):
        pass

    def on_end(self, compiled):
        if sys.exception():  # the kernel is the other worker's
            return
        print(name := compiled.data["dispatcher"].__name__)
        while name == "slow" and not (marks / "__main__.quick").exists():
            time.sleep(0.02)

event.register("numba:compile", Report())
work_through([lambda: (slow(1.0), quick(1.0)), lambda: (quick(1.0), slow(1.0))], marks, 0)
"""


@pytest.mark.slow
def test_workers_compile_each_kernel_once_and_do_not_wait_in_line(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "marks").mkdir()
    (tmp_path / "work.py").write_text(TWO_KERNELS)
    workers = [
        subprocess.Popen(
            [sys.executable, "work.py"], cwd=tmp_path, stdout=subprocess.PIPE, text=True
        )
        for _ in range(2)
    ]
    try:
        compiled = sorted(worker.communicate(timeout=120)[0].split() for worker in workers)
    finally:
        for worker in workers:
            worker.kill()
    assert compiled == [["shared", "quick"], ["shared", "slow"]]
    assert [worker.returncode for worker in workers] == [0, 0]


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
