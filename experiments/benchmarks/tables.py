"""Writes the long tables of the results, each as a page in `docs/results/`.

Run it from the root of the checkout. Each page runs some commands, and names them above their
tables. All pages together take about three hours. `speed`, `ladder` and `from-scratch` need an
idle machine.
"""

import argparse
import hashlib
import json
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from swipt_experiments.commands.bench import bench_tables
from swipt_experiments.comparison.on_suite import suite_table
from swipt_gym.internal import files

_SCHEMES = "an-0.5 an-0.2 no-an fixed-assignment"
_SCRIPTS = "python experiments/benchmarks"
# By page: its title, and the commands whose tables it holds.
PAGES = {
    "ladder": ("The ladder", f"{_SCRIPTS}/ladder.py --picture docs/ladder.png"),
    "from-scratch": (
        "Stock agents from scratch",
        f"{_SCRIPTS}/from_scratch.py --picture docs/from-scratch.png",
    ),
    "known-channels": (
        "Known channels",
        "swipt-gym evaluate general dual ignore-demands+closest equal-power+closest --suite "
        "--episodes 500",
        f"swipt-gym evaluate constrained subgradient {_SCHEMES} --suite --episodes 500",
        "swipt-gym evaluate ignore-demands equal-power random --suite --episodes 500",
        f"{_SCRIPTS}/low_power.py",
    ),
    "antennas": (
        "Several antennas",
        "swipt-gym evaluate beams price-steps mrt-and-energy codebook mrt --suite --episodes 500",
    ),
    "imperfect-channels": (
        "Imperfect channels",
        f"{_SCRIPTS}/imperfect.py --picture docs/causal.png",
        "swipt-gym evaluate delayed hedged capped-peak expected-soft oracle --suite --episodes 100",
        "swipt-gym evaluate outage hedged capped-back-off back-off oracle --suite --episodes 100",
    ),
    "batteries": ("Batteries", f"{_SCRIPTS}/batteries.py"),
    "fairness": ("Fairness", f"{_SCRIPTS}/fairness.py"),
    "intervals": ("What the intervals cover", f"{_SCRIPTS}/intervals.py"),
    "speed": (
        "Speed and exactness",
        "swipt-gym bench --onnx",
        "swipt-gym bench --beams",
        f"{_SCRIPTS}/imperfect.py --times",
    ),
}


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
    return "\n".join(lines)


def output_of(command: str, kept: Path | None) -> str:
    """What a script prints, which is Markdown, or the JSON of a command of `swipt-gym`."""
    path = kept and kept / f"{hashlib.sha256(command.encode()).hexdigest()[:16]}.txt"
    if path and path.exists():
        return path.read_text("utf-8")
    program, *arguments = shlex.split(command)
    if program == "swipt-gym":
        arguments = ["-m", "swipt_experiments", *arguments, "--json"]
    printed = subprocess.check_output([sys.executable, "-X", "utf8", *arguments])
    if path:
        files.write_bytes(path, printed)
    return printed.decode()


def sections_of(command: str, kept: Path | None) -> Iterator[str]:
    printed = output_of(command, kept)
    yield f"```sh\n{command}\n```"
    if command.startswith(_SCRIPTS):
        yield printed.strip()
        return
    record: dict[str, Any] = json.loads(printed)
    for title, header, rows in (
        bench_tables(record) if "timings" in record else [suite_table(record)]
    ):
        yield f"**{title}**"
        yield markdown_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="+", choices=PAGES)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    parser.add_argument(
        "--keep", type=Path, help="a folder for each command's output, so that a rerun skips it"
    )
    arguments = parser.parse_args()
    for name in arguments.pages:
        title, *commands = PAGES[name]
        origin = (
            f"`python experiments/benchmarks/tables.py {name}` writes this page. "
            "[Results](../results.md) says what it shows."
        )
        sections = [
            section for command in commands for section in sections_of(command, arguments.keep)
        ]
        text = "\n\n".join([f"# {title}", origin, *sections]) + "\n"
        files.write_bytes(arguments.out / f"{name}.md", text.encode())


if __name__ == "__main__":
    main()
