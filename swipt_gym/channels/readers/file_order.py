"""The order of files that are numbered in their names. A shell puts slot_10 before slot_2."""

import os
import re
from collections.abc import Sequence
from typing import Any

from swipt_gym.support.checks import InputError


def _numbers(path: Any) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", os.fspath(path))]


def _is_out_of_order(paths: Sequence[Any]) -> bool:
    """Whether the names differ only in their numbers, and those do not rise."""
    is_one_series = len({re.sub(r"\d+", "0", os.fspath(path)) for path in paths}) == 1
    return is_one_series and list(paths) != sorted(paths, key=_numbers)


def _is_sorted_as_text(paths: Sequence[Any]) -> bool:
    """Shells in most locales ignore punctuation and case as they sort."""
    names = [os.fspath(path) for path in paths]
    plain = [re.sub(r"[\W_]", "", name).lower() for name in names]
    return names == sorted(names) or plain == sorted(plain)


def in_numeric_order(paths: Sequence[Any]) -> list[Any]:
    """Mends the order that `sorted` and a shell's wildcard give."""
    is_missorted = _is_out_of_order(paths) and _is_sorted_as_text(paths)
    return sorted(paths, key=_numbers) if is_missorted else list(paths)


def check_slots_are_in_order(paths: Sequence[Any]) -> None:
    """Any other order may be chosen, or may be the disk's own, which `glob` gives."""
    if _is_out_of_order(paths):
        first = ", ".join(os.path.basename(path) for path in paths[:4])
        raise InputError(
            f"The numbers in the files' names are out of order ({first}…), and the slots would be "
            "too. Sort the list, or pass keep_order=True if that order is meant."
        )
