"""The folder that a command writes to, and tables in which users' text stays text."""

import csv
import io
import itertools
import platform
import tempfile
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import swipt_gym
from swipt_experiments.console.terminal import printable
from swipt_gym.internal import files

FORMAT_VERSION = 1
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "µ": r"\textmu{}",
}


def prepare(folder: Path, names: Iterable[str], force: bool) -> Path:
    """Fail now, and not after the work, if the results could not be written."""
    if not force:
        files.refuse_existing(*(folder / name for name in names), how_to_force="--force")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
    return folder


def default_folder(name: str, force: bool) -> Path:
    """`runs/NAME`, or `runs/NAME-2` and so on if that is taken."""
    candidates = (Path("runs", name + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    return next(path for path in candidates if force or not any(path.glob("*")))


def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "gymnasium", "stable-baselines3", "torch")
    own = {"swipt-gym": swipt_gym.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in libraries}


def stamped(content: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **content, "versions": versions()}


def write_json(path: Path, content: dict[str, Any]) -> None:
    files.write_bytes(path, files.json_text(content).encode())


def _spreadsheet_cell(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return files.plain(value)
    return (
        "'" + value
        if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r")
        else value
    )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with files.replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerows(map(_spreadsheet_cell, row) for row in itertools.chain([header], rows))
        text.detach()


def write_latex(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    def line(cells: Sequence[str]) -> str:
        escaped = ("".join(_LATEX.get(c, c) for c in printable(cell)) for cell in cells)
        return " & ".join(escaped) + r" \\"

    opening = r"\begin{tabular}{l" + "r" * (len(header) - 1) + "}"
    lines = [opening, r"\hline", line(header), r"\hline", *map(line, rows), r"\hline"]
    files.write_bytes(path, "\n".join([*lines, r"\end{tabular}", ""]).encode())


def write_figure(path: Path, figure: Any) -> None:
    with files.replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=130)


def literal(text: str) -> str:
    """Users' text, which matplotlib would otherwise read as mathematics between dollar signs."""
    return printable(text).replace("$", r"\$")
