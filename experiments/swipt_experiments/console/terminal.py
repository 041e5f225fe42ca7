"""Figures go to standard output; progress and notes go to standard error."""

import math
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from swipt_gym.internal import printable, progress_lines


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def note(text: str) -> None:
    print(printable(" ".join(text.split())), file=sys.stderr)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Cells are plain text, never markup, and are never cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=False)
    for index, name in enumerate(header):
        table.add_column(
            Text(name.replace(" (", "\n(")), justify="right" if index else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 1000)
    console.print(Text(printable(title), style="bold"))
    console.print(table)
    console.print()


def command_line(words: Sequence[str]) -> str:
    """Quoted for the user to paste. Windows' cmd.exe would keep single quotes in the words."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def percent(fraction: float, digits: int = 2) -> str:
    return "n/a" if math.isnan(fraction) else f"{100 * fraction:.{digits}f}%"


@contextmanager
def progress_bar(task: str, total: int) -> Iterator[Callable[..., None]]:
    """Yields a function that advances the task. Off a terminal it prints a line now and then."""
    if sys.stderr.isatty():
        columns = TextColumn("{task.description:<34}", markup=False), BarColumn()
        bar = Progress(
            *columns,
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=Console(stderr=True),
            redirect_stdout=False,
            refresh_per_second=2,  # a notebook gets a message for each
        )
        with bar:
            task_id = bar.add_task(printable(task), total=total)
            yield lambda amount=1: bar.advance(task_id, amount)
        return
    note(f"{task}...")
    yield progress_lines(task, total)
