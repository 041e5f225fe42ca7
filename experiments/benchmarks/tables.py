"""Writes the long tables of the results, each as a page in `docs/results/`.

Each page runs commands of `swipt-gym`, and names them above their tables. All pages together take
about half an hour on two cores. The `speed` page needs an idle machine.
"""

import argparse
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
# By page: its title, and the commands whose tables it holds.
PAGES = {
    "known-channels": (
        "The suite, with known channels",
        "evaluate general dual ignore-demands+repair equal-power+repair --suite --episodes 250",
        "evaluate edge tight small paper --suite --episodes 50",
        f"evaluate constrained subgradient {_SCHEMES} --suite --episodes 50",
        "evaluate ignore-demands equal-power random --suite --episodes 50",
    ),
    "imperfect-channels": (
        "The suite, with imperfect channels",
        "evaluate delayed hedged capped-peak expected-soft oracle --suite --episodes 30",
        "evaluate outage hedged capped-back-off back-off oracle --suite --episodes 30",
    ),
    "antennas": (
        "The suite, with several antennas",
        "evaluate beams mrt-and-energy codebook mrt --suite",
    ),
    "speed": ("Speed and exactness", "bench --onnx", "bench --beams"),
}


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
    return "\n".join(lines)


def sections_of(command: str) -> Iterator[str]:
    arguments = [sys.executable, "-m", "swipt_experiments", *shlex.split(command), "--json"]
    record: dict[str, Any] = json.loads(subprocess.check_output(arguments))
    yield f"`swipt-gym {command}`"
    for title, header, rows in (
        bench_tables(record) if "timings" in record else [suite_table(record)]
    ):
        yield f"**{title}**"
        yield markdown_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="+", choices=PAGES)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    arguments = parser.parse_args()
    for name in arguments.pages:
        title, *commands = PAGES[name]
        origin = (
            f"`python experiments/benchmarks/tables.py {name}` writes this page. "
            "[Results](../results.md) says what it shows."
        )
        sections = [section for command in commands for section in sections_of(command)]
        text = "\n\n".join([f"# {title}", origin, *sections]) + "\n"
        files.write_bytes(arguments.out / f"{name}.md", text.encode())


if __name__ == "__main__":
    main()
