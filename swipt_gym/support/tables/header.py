"""Finds where a table's titles end, and which of them names its columns."""

import glob
import itertools
import re
from collections import Counter
from typing import NamedTuple

from swipt_gym.support.tables.numbers import is_numeric, parse, rises_evenly
from swipt_gym.support.tables.rows import NameCounter, Row, as_names, block_mark, is_comment

# The names of columns that say which row this is, and hold no measurement.
ROW_LABELS = ("slot", "receiver", "antenna", "subcarrier", "index", "time", "timestamp", "id")


class Header(NamedTuple):
    line: int
    names: list[str]  # empty if the table has none
    units: list[str]  # the cells of a second row of words beneath the names, if there is one
    width: int  # the number of names, or else that of the cells in most rows
    first_data: int  # the position of the first row of data among the opening rows


def column_patterns(names: list[str]) -> dict[str, int]:
    """How many columns share each name but for its number, as amplitude_* stands for them all."""
    return dict(
        Counter(re.sub(r"[-+]?\d+(?:[.,]\d+)?", "*", glob.escape(name)) for name in names if name)
    )


def is_words(cells: list[str]) -> bool:
    """Whether a row has no number. Digits with no word beside them are a damaged number."""
    text = "".join(cells)
    is_damaged = re.search(r"\d", text) and not re.search(r"[^\W\d_eij]", text, re.IGNORECASE)
    return not is_damaged and not any(map(is_numeric, cells))


def _is_title(row: Row, width: int) -> bool:
    """A row of the data's width with any number in it is data, so that a typo in it is named."""
    first, *others = cells = row[1]
    if is_comment(row) or first.lower() in ROW_LABELS:
        return True
    if not first and rises_evenly(numbers := [parse(cell) for cell in others]):
        return len(numbers) > 2 or numbers in ([0, 1], [1, 2])  # So pandas numbers its columns.
    if len(cells) == width:
        return is_words(cells) and (width > 1 or not re.match(r"[-+.]?\d", first))
    has_word = re.search(r"[^\W\d_eij]", "".join(cells), re.IGNORECASE) is not None
    is_mostly_text = not is_numeric(first) and 2 * sum(map(is_numeric, cells)) <= len(cells)
    return is_words(cells) or (has_word and is_mostly_text)


def _wanted_header(opening: list[Row], is_title: list[bool], count: NameCounter) -> int | None:
    """The title with the most wanted names. Of equals, it is the nearest above the data."""
    counts = [count(as_names(row[1])) if is_title[i] else 0 for i, row in enumerate(opening)]
    if any(counts):
        best = counts.index(max(counts))
        later_titles = itertools.takewhile(is_title.__getitem__, range(best, len(opening)))
        return max(position for position in later_titles if counts[position] == counts[best])
    # Names may be numbers, and then the header looks like the first row of data.
    first = is_title.index(False) if not all(is_title) else None
    return first if first is not None and count(opening[first][1]) else None


def _last_title(titles: list[Row], widths: list[int], is_spaced: bool) -> int | None:
    """The last title, if it has a cell for each column and is not just a sentence with commas."""
    uncommented = [i for i, row in enumerate(titles) if not (is_comment(row) or block_mark(row))]
    for position in [*uncommented[-1:], *range(len(titles))[-1:]]:
        cells = titles[position][1]
        is_sentence = is_spaced or (
            any(" " in cell for cell in cells) and len(column_patterns(cells)) == len(cells)
        )
        if len(cells) in widths or (len(cells) > max(widths, default=0) > 1 and not is_sentence):
            return None if block_mark(titles[position]) else position
    return None


def find_header(opening: list[Row], count_names: NameCounter, is_spaced: bool) -> Header:
    """The row with the names that a reader wants, or else the last title above the data."""
    widths = [len(cells) for _, cells in opening if any(map(is_numeric, cells))]
    width = max(reversed(widths), key=widths.count, default=0)
    is_title = [_is_title(row, width) for row in opening]
    position = _wanted_header(opening, is_title, count_names)
    if position is None:
        first_data = [*is_title, False].index(False)
        data_widths = [len(cells) for _, cells in opening[first_data:] if not is_words(cells)]
        position = _last_title(opening[:first_data], data_widths, is_spaced)
        if position is None:
            return Header(0, [], [], width, first_data)
        units = []
    else:
        beneath = list(itertools.takewhile(lambda row: is_words(row[1]), opening[position + 1 :]))
        units = next((row[1] for row in beneath if not (is_comment(row) or block_mark(row))), [])
        first_data = position + 1 + len(beneath)
    line, cells = opening[position]
    return Header(line, as_names(cells), units, len(cells), first_data)
