"""Results as files, with tables in which users' text stays text."""

import csv
import io
import itertools
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from swipt_experiments.console.libraries import versions
from swipt_experiments.console.runs import PICTURE_MARK
from swipt_experiments.console.terminal import TextTable
from swipt_gym.internal import files, printable

FORMAT_VERSION = 2
_TITLE_WIDTH = 90  # characters, which about fill a page's line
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
    "µ": r"$\mu$",
    "α": r"$\alpha$",
}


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


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in printable(text))


def write_latex(path: Path, tables: Sequence[TextTable]) -> None:
    """One tabular that needs no package, with a section for each table."""
    width, lines = max(len(table.header) for table in tables), []

    def line(cells: Sequence[str]) -> str:
        return " & ".join([*cells, *[""] * (width - len(cells))]) + r" \\"

    for title, header, rows in tables:
        stacked = (_latex_text(name).replace(" (", r"\\(") for name in header)
        for part in textwrap.wrap(title, _TITLE_WIDTH, break_on_hyphens=False):
            lines.append(rf"\multicolumn{{{width}}}{{l}}{{{_latex_text(part)}}} \\")
        lines.append(r"\hline")
        lines += [line([rf"\shortstack{{{name}}}" for name in stacked]), r"\hline"]
        for name, *figures in rows:
            signed = (re.sub(r"-(?=\d)", "$-$", _latex_text(cell)) for cell in figures)
            lines.append(line([_latex_text(name), *signed]))
        lines.append(r"\hline")
    opening = r"\begin{tabular}{l" + "r" * (width - 1) + "}"
    files.write_bytes(path, "\n".join([opening, *lines, r"\end{tabular}", ""]).encode())


def write_figure(path: Path, figure: Any) -> None:
    from matplotlib import rc_context

    metadata = {"Software": PICTURE_MARK} if path.suffix == ".png" else None
    # TrueType fonts: publishers refuse matplotlib's default, Type 3.
    with files.replacing(path) as file, rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=path.suffix[1:], dpi=130, metadata=metadata)
