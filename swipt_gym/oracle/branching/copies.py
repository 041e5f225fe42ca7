"""Puts copies of a subcarrier next to each other, in the order that the search walks them.

Rounding and counts take a subcarrier's neighbours for its near copies. On a real channel they are.
But a slot may repeat a few kinds of subcarrier in turn, or in no order at all.
"""

import numpy as np

from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import allocating, inlined
from swipt_gym.support.numerics import add_scaled, total

_SAME_GAIN = 0.01  # relative. Tuned.
_FEW_KINDS = 0.25  # of the runs of copies in the subcarriers' own order


@inlined
def _are_copies(gains: Floats, one: int, other: int) -> bool:
    for k in range(len(gains)):
        if abs(gains[k, one] - gains[k, other]) > _SAME_GAIN * gains[k, one]:
            return False
    return True


@allocating
def gather_copies(gains: Floats, order: Ints) -> None:
    """Reorder the subcarriers, if that joins most of their runs of copies.

    Copies have nearly the same weighted sum of gains, so sorting by one brings them together.
    """
    n_runs, first, sums = 1, 0, np.zeros(len(order))
    for n in range(1, len(order)):
        if not _are_copies(gains, first, n):
            n_runs, first = n_runs + 1, n
    for k in range(len(gains)):
        add_scaled(sums, (1.0 + k**0.5) / (total(gains[k]) + 1e-300), gains[k])

    by_sum = np.argsort(sums)
    n_kinds, first = 1, by_sum[0]
    for n in by_sum:
        if not _are_copies(gains, first, n):
            n_kinds, first = n_kinds + 1, n
    for position in range(len(order) if n_kinds <= _FEW_KINDS * n_runs else 0):
        order[position] = by_sum[position]
