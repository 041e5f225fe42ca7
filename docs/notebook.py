"""Makes the notebook from the first tutorial. Run it after you edit that page."""

import json
import re
from pathlib import Path
from typing import Any

TUTORIAL = Path(__file__).parent / "tutorials" / "first-agent.md"
NOTEBOOK = TUTORIAL.with_suffix(".ipynb")

_SET_UP_TEXT = """\
## Set up

This cell installs swipt-gym if it is missing, and compiles its kernels, which takes a minute or two
the first time. `source` is the checkout that holds this notebook. Elsewhere, as in Colab, set it
to `"git+URL"` with the address of the repository."""
_SET_UP_CODE = """\
import sys
from importlib.util import find_spec

source = "../.."
if find_spec("swipt_gym") is None:
    %pip install --quiet "{source}"
!"{sys.executable}" -m swipt_experiments compile"""


def _for_a_notebook(text: str) -> str:
    """Its cells draw the pictures, and it may be opened far from the other pages."""
    text = re.sub(r"^(!\[.*|.*\]\(first-agent\.ipynb\).*)\n*", "", text, flags=re.MULTILINE)
    return re.sub(r"\[([^]]*)\]\(\.\./([^)#]*)[^)]*\)", r"\1 (`docs/\2`)", text).strip()


def _cell(number: int, kind: str, source: str) -> dict[str, Any]:
    cell = {"cell_type": kind, "id": f"cell-{number}", "metadata": {}}
    not_yet_run = {"execution_count": None, "outputs": []} if kind == "code" else {}
    return cell | not_yet_run | {"source": source.splitlines(keepends=True)}


def notebook_text() -> str:
    opening, heading, rest = TUTORIAL.read_text("utf-8").partition("\n## ")
    cells = [
        ("markdown", _for_a_notebook(opening)),
        ("markdown", _SET_UP_TEXT),
        ("code", _SET_UP_CODE),
    ]
    # Splitting at a group gives the text and the code in turn.
    parts = re.split(r"^```python\n(.*?)\n```", heading + rest, flags=re.DOTALL | re.MULTILINE)
    for number, part in enumerate(parts):
        if number % 2:
            cells.append(("code", part))
        elif text := _for_a_notebook(part):
            cells.append(("markdown", text))
    notebook = {
        "cells": [_cell(number, *cell) for number, cell in enumerate(cells)],
        "metadata": {
            "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}
        },
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    NOTEBOOK.write_text(notebook_text(), "utf-8", newline="\n")
