"""Reads the mixes of a relaxed branch: which cases to divide, and where to cut or to round.

A *cut* asks whether a subcarrier serves one IR above some SNR. Each piece of a mix offers one, just
below itself. Where many subcarriers mix alike, cutting one only moves the mix to the next. So the
search then limits how many of them lie above the cut.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.beams.cases import Cases
from swipt_gym.oracle.beams.response import INFLECTION
from swipt_gym.proof.certificate import ServedSplit
from swipt_gym.support.arrays import Flags, Floats, Ints, Records

# All of these are tuned.
_CONVEX_PARTS = 4  # into which an arc's convex stretch is divided at a time
_WORTH_DIVIDING = 0.01  # of the widest excess of any case
_MARGIN = 0.3  # of the distance between two pieces' SNRs, which a cut keeps from both
_LEAST_FRACTION = 0.02  # a count that is nearer to a whole number is not worth a cut
_LEAST_MIX = 1e-3  # a subcarrier with less weight on one side of a cut is left out of its count
_LEAST_COUNTED = 3


def divided_where_loose(cases: Cases, excesses: Records) -> Cases:
    """The rate is concave above its inflection, so only the stretch below needs many arcs."""
    chosen = np.flatnonzero(excesses["gap"] > _WORTH_DIVIDING * excesses["gap"].max())
    irs, lowest = excesses["ir"][chosen], cases.lowest_snr[chosen]
    ends = np.minimum(cases.highest_snr[chosen, irs], INFLECTION)
    snrs = np.linspace(np.maximum(lowest, 1.0), ends, _CONVEX_PARTS + 1, axis=1)
    snrs[lowest == 0.0, 1:-1] = 1.0  # most IRs that are newly taken out never use that stretch
    return cases.divided(chosen, irs, snrs)


class Cuts(NamedTuple):
    """One for each piece that serves an IR."""

    subcarriers: Ints
    irs: Ints
    below: Floats  # the SNR of that IR's next piece down, or 0
    snrs: Floats
    powers: Floats
    weights: Floats  # of the piece
    above: Floats  # the weight of the IR's pieces from this one up
    jumps: Floats  # grows with the rate that a mix across the cut promises, and does not earn

    def threshold(self, chosen: Ints | int, fraction: Floats | float) -> Floats:
        """What is left over of a count is best sent at its `fraction` of the way, so cut there."""
        below, fraction = self.below[chosen], np.clip(fraction, _MARGIN, 1.0 - _MARGIN)
        threshold: Floats = np.maximum(below + fraction * (self.snrs[chosen] - below), 1.0)
        return threshold

    def worth(self, above: Floats) -> Floats:
        return self.jumps * above * (1.0 - above)


def cuts_of(pieces: Records) -> Cuts:
    pieces = pieces[np.lexsort((-pieces["snr"], pieces["ir"], pieces["subcarrier"]))]
    subcarriers, irs, snrs = pieces["subcarrier"], pieces["ir"], pieces["snr"]
    is_last = np.append((np.diff(subcarriers) != 0) | (np.diff(irs) != 0), True)[: len(irs)]
    below = np.where(is_last, 0.0, np.roll(snrs, -1))

    summed = np.cumsum(pieces["mix"])
    before = np.maximum.accumulate(np.where(np.roll(is_last, 1), summed - pieces["mix"], 0.0))
    jumps = pieces["rate"] * (1.0 - below / snrs) ** 2
    return Cuts(
        subcarriers, irs, below, snrs, pieces["power"], pieces["mix"], summed - before, jumps
    )


def split_for(cuts: Cuts, n: int, size: int) -> tuple[ServedSplit, float] | None:
    """A count of the subcarriers that mix as subcarrier n does, or else a cut of n alone.

    Also returns the power that a subcarrier sends above the cut.
    """
    own = np.flatnonzero(cuts.subcarriers == n)
    worths = cuts.worth(cuts.above)[own]
    if not worths.max(initial=0.0) > 0.0:
        return None

    best, most = None, 0.0
    for cut in own[worths > 0.0]:
        is_above = (cuts.irs == cuts.irs[cut]) & (cuts.snrs > cuts.threshold(cut, 0.5))
        above = np.bincount(cuts.subcarriers, cuts.weights * is_above, size)
        members = np.flatnonzero((above > _LEAST_MIX) & (above < 1.0 - _LEAST_MIX))
        limit, fraction = divmod(above[members].sum(), 1.0)
        worth = cuts.jumps[cut] * fraction * (1.0 - fraction)
        is_fractional = _LEAST_FRACTION < fraction < 1.0 - _LEAST_FRACTION
        if len(members) >= _LEAST_COUNTED and is_fractional and worth > most:
            best, most = (cut, members, limit, fraction), worth
    if best is None:
        cut = own[worths.argmax()]
        best = cut, np.array([n]), 0, cuts.above[cut]

    cut, members, limit, fraction = best
    snr = float(cuts.threshold(cut, fraction))
    split = ServedSplit(tuple(members.tolist()), int(cuts.irs[cut]), snr, int(limit))
    return split, float(cuts.powers[cut])


def rounded(cases: Cases, cuts: Cuts, are_mixing: Flags) -> Cases:
    """Put each of those subcarriers on one side of its best cut, by error diffusion.

    Each passes its rounding error on to the next with the same IR. So a run of near copies keeps
    its count.
    """
    worths = cuts.worth(cuts.above)
    order = np.lexsort((-worths, cuts.subcarriers))
    best = order[np.diff(cuts.subcarriers[order], prepend=-1) != 0]
    best = best[are_mixing[cuts.subcarriers[best]] & (worths[best] > 0.0)]
    best = best[np.argsort(cuts.irs[best], kind="stable")]

    size, own = len(are_mixing), cuts.subcarriers[best]
    irs, snrs, above = np.zeros(size, int), np.full(size, np.inf), np.zeros(size, bool)
    irs[own], snrs[own] = cuts.irs[best], cuts.threshold(best, 0.5)
    above[own] = np.diff(np.round(np.cumsum(cuts.above[best])), prepend=0.0) > 0.0
    return cases.restricted(irs, snrs, above)
