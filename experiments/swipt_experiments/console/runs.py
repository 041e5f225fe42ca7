"""Tells the runs of our commands in a folder from the user's own files.

A name is not enough, as anyone may have a `results.csv`. So a file counts only if it holds the
mark that is listed for it. One that has no mark counts if a marked file of its run is there, and
a picture only if Matplotlib drew it.
"""

import itertools
import mmap
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from swipt_experiments.console.swapping import beside

WEIGHTS = f"weights-{'[0-9a-f]' * 16}.npz"
UNFINISHED = ".unfinished"  # a training's folder while the run that it will replace is still there
PICTURE_MARK = "swipt-gym with Matplotlib"
_STAMP, _SOLUTION, _PLAN = b'"swipt-gym": "', b"budget_price", b"imitation_steps"
_PICTURES = (".png", ".pdf")
_CHARTS = (
    *("rate-vs-demand", "rate-vs-budget", "rate-energy", "feasibility", "duality-gap"),
    *("linear-design", "threat-models", "bursts", "fairness", "splitting", "efficiency"),
)


def _unmarked(*names: str) -> dict[str, bytes | None]:
    return dict.fromkeys(names)


def _report(stem: str) -> dict[str, bytes | None]:
    others = (f"{stem}.{suffix}" for suffix in ("csv", "tex", "png", "pdf"))
    return {f"{stem}.json": _STAMP} | _unmarked(*others)


_TRAINING = {"checkpoint.pt": _PLAN} | _unmarked("learning-curve.csv", "learning-curve.png")
# A sweep's cells are not listed, so nothing deletes them. Nor is the `scenario.toml` of
# `calibrate`, which cannot be told from one that the user wrote.
RUNS: dict[str, dict[str, bytes | None]] = {
    "training": _TRAINING | _unmarked("agent.json", WEIGHTS),
    "unfinished training": {f"{UNFINISHED}/{name}": mark for name, mark in _TRAINING.items()},
    "demo agent": {"agent/agent.json": b'"epochs"'} | _unmarked(f"agent/{WEIGHTS}"),
    "solutions": {
        "settings.json": _STAMP,
        "allocations.csv": b"slot,subcarrier,assignment",
        "certificates.jsonl": _SOLUTION,
        **{f"solutions.{suffix}": _SOLUTION for suffix in ("csv", "npz", "mat")},
    },
    "scores": _report("results") | _unmarked("demo.png"),
    "suite": _report("suite"),
    "over": _report("over"),
    "figures": {"figures.json": _STAMP}
    | _unmarked(*(f"{name}.{suffix}" for name in _CHARTS for suffix in ("png", "pdf", "csv"))),
    "sweep": {"summary.json": _STAMP, "learning-curve.csv": b"scenario,method,seed,env_steps"}
    | _unmarked("summary.csv", "learning-curve.png", "learning-curve-{}.png"),
    "graph": {"agent.onnx": b"swipt_gym"},
    "channels": {"channels.png": PICTURE_MARK.encode()},
    **{name: {f"{name}.json": _STAMP} for name in ("verified", "bench", "compile")},
}
# The runs that would describe another one of their folder wrongly, once that is replaced.
REPORTS_ON = {"training": ("scores", "suite", "over", "graph"), "solutions": ("verified",)}


def files_named(folder: Path, patterns: Iterable[str]) -> Iterator[Path]:
    """The patterns are those of `glob`, or have `{}` for the numbers from 1 to the first gap."""
    for pattern in patterns:
        if "{}" in pattern:
            numbered = (folder / pattern.format(number) for number in itertools.count(1))
            yield from itertools.takewhile(Path.is_file, numbered)
        else:
            yield from filter(Path.is_file, folder.glob(pattern))


def _holds(path: Path, mark: bytes) -> bool:
    # By `os.open`, which `watching_reads` does not take for the reading of an input.
    with (
        suppress(OSError, ValueError),  # it cannot be read, or is empty
        open(os.open(path, os.O_RDONLY), "rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        return content.find(mark) >= 0
    return False


def runs_in(folder: Path) -> dict[str, set[Path]]:
    """The files of each run that is there. A file that two could own goes to the first."""
    runs: dict[str, set[Path]] = {}
    for name, marks in RUNS.items():
        marked, unmarked = set[Path](), set[Path]()
        for pattern, mark in marks.items():
            for path in files_named(folder, (pattern, beside(Path(pattern)).as_posix())):
                if path.parent != folder and path.parent.is_symlink():
                    continue
                if mark is not None and _holds(path, mark):
                    marked.add(path)
                elif mark is None and (path.suffix not in _PICTURES or _holds(path, b"Matplotlib")):
                    unmarked.add(path)
        if marked:
            runs[name] = (marked | unmarked).difference(*runs.values())
    return runs
