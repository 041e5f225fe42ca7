"""CSV, with one row per value or with several values in each row."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from swipt_gym.channels.readers.columns import Columns, count_known_names, has_row_per_value
from swipt_gym.channels.readers.contents import Node
from swipt_gym.channels.readers.picking import matching_columns
from swipt_gym.channels.readers.wide import read_matrix
from swipt_gym.support import checks
from swipt_gym.support.tables.header import column_patterns
from swipt_gym.support.tables.numbers import is_list
from swipt_gym.support.tables.table import reading_table


@contextmanager
def open_text(path: Path, max_bytes: int, patterns: list[str] | None = None) -> Iterator[Node]:
    """`patterns` pick the channel's columns."""

    def count_names(names: list[str]) -> int:
        return len(matching_columns(names, patterns)) if patterns else count_known_names(names)

    checks.channel_bytes("its text", path.stat().st_size, max_bytes, "Raise max_bytes=.")
    with reading_table(path, count_names) as table:
        has_lists = table.first_row is not None and any(map(is_list, table.first_row[1]))
        is_long = patterns is None and has_row_per_value(table.header.names) and not has_lists
        content = Columns(table, max_bytes) if is_long else read_matrix(table, patterns, max_bytes)
    yield content


def named_columns(path: Path) -> tuple[list[str], list[str]]:
    """The header's names, and the patterns of numbered columns and of columns of lists."""
    with reading_table(path, count_known_names) as table:
        names, cells = table.header.names, table.first_row[1] if table.first_row else []
    numbered = [pattern for pattern, count in column_patterns(names).items() if count > 1]
    lists = [name for name, cell in zip(names, cells, strict=False) if is_list(cell)]
    return [name for name in names if name], numbered + lists
