"""A folder holds one whole run, the old or the new, and the user's own files."""

import itertools
import json
import shutil
import signal
import sys
from pathlib import Path

import pytest

SOLVE = "solve --scenario small --out out"
EVALUATE = "evaluate --scenario small --episodes 1 --out out"
TRAIN = (
    "train --scenario small --width 4 --rounds 1 --batch-size 4 --episodes 1 --imitation-steps 2"
)
RELEASED = Path(__file__).parents[2] / "released" / "0.1.0"
RESULTS = {f"results.{suffix}" for suffix in ("json", "csv", "tex", "png", "pdf")}


def contents(folder="out", pattern="*"):
    paths = Path(folder).glob(pattern)
    return {path.name: path.read_bytes() for path in paths if path.is_file()}


def test_force_replaces_a_whole_run_and_the_reports_on_it_and_nothing_else(run):
    shutil.copytree(RELEASED / "swept", "out")
    cells = contents("out/cells")
    mine = ("notes.txt", "solutions.mat", "suite.json", "suite.csv", "checkpoint.pt", "agent.json")
    mine = dict.fromkeys((*mine, "scenario.toml", "channels.png", "learning-curve-2027.png"), b"{}")
    for name, content in mine.items():
        Path("out", name).write_bytes(content)
    solved = {"solutions.csv", "allocations.csv", "certificates.jsonl", "settings.json"}
    for line, names in [
        (f"{SOLVE} --certificates", solved),
        ("verify out/certificates.jsonl --out out --force", {*solved, "verified.json"}),
        (f"{SOLVE} --format npz --force", {"solutions.npz", "settings.json"}),
        (f"{EVALUATE} oracle --force", {"solutions.npz", "settings.json", *RESULTS}),
    ]:
        assert run(line).code == 0
        assert contents().keys() - mine.keys() == names | {"summary.json", "summary.csv"}
        assert contents().items() >= mine.items()
    assert contents("out/cells") == cells


class Killed(BaseException):
    pass


@pytest.mark.parametrize("stop", ["kill", "Ctrl-C"])
@pytest.mark.slow
def test_a_run_that_stops_at_any_step_leaves_the_old_run_or_the_new(run, monkeypatch, stop):
    line = f"{SOLVE} --slots 2 --seed 1 --force"
    run(line)
    new = contents()
    run(f"{SOLVE} --certificates --force")
    old, found = contents(), []
    shutil.copytree("out", "old")

    def stopping(change):
        def stop_or_change(*arguments, **options):
            if next(steps) == last_step:
                if stop == "kill":  # nothing may tidy up, so keep what is there now
                    shutil.copytree("out", "killed")
                    raise Killed
                signal.raise_signal(signal.SIGINT)
            return change(*arguments, **options)

        return stop_or_change

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    for last_step in itertools.count():  # noqa: B007
        steps = itertools.count()
        shutil.rmtree("out"), shutil.copytree("old", "out")
        with monkeypatch.context() as patch:
            for name in ("rename", "replace", "unlink"):
                patch.setattr(Path, name, stopping(getattr(Path, name)))
            try:
                if run(line).code == 0:
                    break
            except Killed:
                shutil.rmtree("out"), shutil.move("killed", "out")
                left = contents(pattern="[!.]*").items()
                assert left <= old.items() or left <= new.items()
                assert run(SOLVE).code == 2  # any command first puts the folder right
                assert not list(Path("out").glob(".*"))
        found.append([old, new].index(contents(pattern="[!.]*")))
    signal.signal(signal.SIGINT, handler)
    assert found == sorted(found)
    assert set(found) == {0, 1}


def test_a_forced_training_keeps_the_old_run_until_it_ends(run, monkeypatch):
    training = pytest.importorskip("swipt_agents.training.run")
    monkeypatch.setattr(training.Training, "_hand_over", lambda *_: None)  # which takes seconds

    def press_ctrl_c(*_):
        raise KeyboardInterrupt

    run(f"{TRAIN} --out out")
    trained = contents()
    assert run(f"{EVALUATE} out --force").code == 0
    old = contents()
    assert (old.items() > trained.items(), old.keys() - trained.keys()) == (True, RESULTS)

    Path("plan.toml").write_text('start = "out"\nseed = 1')
    unbroken = run(f"{TRAIN} plan.toml --out unbroken --json").json
    with monkeypatch.context() as patch:
        patch.setattr(training.Training, "_validate", press_ctrl_c)
        assert run(f"{TRAIN} plan.toml --out out --force").code == 130
    assert contents() == old
    assert run("train --resume --out out --json").json == unbroken
    assert {path.name for path in Path("out").iterdir()} == contents("unbroken").keys()
    assert contents(pattern="[al]*") == contents("unbroken", "[al]*")
    assert json.loads(Path("out/agent.json").read_text())["training"]["seed"] == 1


def test_a_table_that_is_open_in_excel_is_written_beside_itself(run, monkeypatch):
    def refuse_the_table(path, unlink=Path.unlink, **options):
        if path == Path("out/solutions.csv"):
            raise PermissionError(13, "Access is denied")
        return unlink(path, **options)

    run(f"{SOLVE} --slots 1")
    with monkeypatch.context() as patch, Path("out/solutions.csv").open() as held:
        if sys.platform != "win32":  # there, holding the file open has this effect
            patch.setattr(Path, "unlink", refuse_the_table)
        outcome = run(f"{SOLVE} --slots 3 --force")
        assert len(held.readlines()) == 1 + 1
    assert outcome.code == 0
    assert "the new results are in solutions.new.csv" in outcome.err
    assert len(Path("out/solutions.new.csv").read_text().splitlines()) == 1 + 3
    run(f"{SOLVE} --force")
    assert contents().keys() == {"solutions.csv", "allocations.csv", "settings.json"}
