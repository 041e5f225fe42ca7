"""Reads the mixes of a relaxed branch: which cases to divide, and where to cut or to round.

A *cut* asks whether a subcarrier serves one of some IRs above some SNR. Each piece of a mix offers
cuts just below itself. Where near copies mix alike, cutting one only moves the mix to the next. So
the search then limits how many of them lie above the cut.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from swipt_gym.model.packed import NO_IR
from swipt_gym.oracle.beams.cases import Cases
from swipt_gym.oracle.beams.response import INFLECTION
from swipt_gym.proof.certificate import ServedSplit
from swipt_gym.support.arrays import Floats, Ints, Records

# All of these are tuned.
_CONVEX_PARTS = 4  # into which an arc's convex stretch is divided at a time
_WORTH_DIVIDING = 0.01  # of the widest excess of any case
_MARGIN = 0.3  # of the distance between two pieces' SNRs, which a cut keeps from both
_FEW_COPIES = 3  # with fewer, one of them is cut alone
_NO_RATE = 0.02  # of a subcarrier's highest: a piece with less is rounded to serving no IR
_SAME_PIECE = 0.999  # a lower SNR that is above this fraction of a piece's is not cut from it
_LEAST_FRACTION = 0.02  # of a subcarrier. A count that is nearer to a whole number is not cut.
_NEAR = 0.05  # the mean of |a − b|/(a + b) over the receivers' gains, for two near copies
# Of a mix's weight. A side with less may hold only pieces too light to be listed, and so no case.
_LEAST_SIDE = 1e-4
_MOST_IRS = 8  # in one cut
_LOWEST_SNR = 0.6  # of a piece's, once its subcarrier is rounded to it


def divided_where_loose(cases: Cases, excesses: Records) -> Cases:
    """The rate is concave above its inflection, so only the stretch below needs many arcs."""
    chosen = np.flatnonzero(excesses["gap"] > _WORTH_DIVIDING * excesses["gap"].max())
    irs, lowest = excesses["ir"][chosen], cases.lowest_snr[chosen]
    ends = np.minimum(cases.highest_snr[chosen, irs], INFLECTION)
    snrs = np.linspace(np.maximum(lowest, 1.0), ends, _CONVEX_PARTS + 1, axis=1)
    snrs[lowest == 0.0, 1:-1] = 1.0  # most IRs that are newly taken out never use that stretch
    return cases.divided(chosen, irs, snrs)


def thresholds_of(split: ServedSplit, shape: tuple[int, ...]) -> Floats:
    """The split's SNR for each subcarrier and IR, (N, K1); inf for those that it leaves out."""
    snrs = np.full(shape, math.inf)
    snrs[np.ix_(split.subcarriers, split.irs)] = split.snr
    return snrs


class Cut(NamedTuple):
    split: ServedSplit
    power: float  # that a subcarrier sends above it
    members: Ints  # the near copies that mix across it
    # What it removes, in a subcarrier's envelope gaps. Copies whose count is whole leave no gap.
    worth: float


class _Piece(NamedTuple):
    """As a MIXED."""

    subcarrier: int
    ir: int
    snr: float
    rate: float
    power: float
    mix: float


def _sides(own: list[_Piece], strong_irs: list[int]) -> Iterator[tuple[_Piece, list[int], float]]:
    """Each piece that counts, with some IRs and the SNR of their next piece down, or 0.

    A cut of all the strong IRs keeps one of them from just standing in for another.
    """
    least = _LEAST_FRACTION * min(sum(piece.mix for piece in own if piece.rate > 0.0), 0.5)
    counting = [piece for piece in own if piece.mix > least]
    for piece in counting:
        for irs in (sorted({*strong_irs, piece.ir}), [piece.ir]):
            snrs = [other.snr for other in counting if other.ir in irs]
            yield piece, irs, max((s for s in snrs if s < _SAME_PIECE * piece.snr), default=0.0)


def best_cut(pieces: Records, n: int, gains: Floats, strengths: Floats) -> Cut | None:
    """A count of subcarrier n's near copies, or else a cut of n alone.

    Args:
        gains: of all receivers along their matched beams, (K1 + K2, N).
        strengths: how well each IR could do on subcarrier n.
    """
    own = list(map(_Piece._make, pieces[pieces["subcarrier"] == n].tolist()))
    distances = np.mean(abs(gains - gains[:, [n]]) / (gains + gains[:, [n]] + 1e-300), axis=0)
    near = pieces[distances[pieces["subcarrier"]] <= _NEAR]

    def weights_above(irs: list[int], snr: float) -> Floats:
        is_above = (near["ir"][:, None] == irs).any(axis=1) & (near["snr"] > snr)
        return np.bincount(near["subcarrier"], near["mix"] * is_above, len(distances)).astype(float)

    best, most, widest = None, (False, 0.0), 0.0
    for piece, irs, below in _sides(own, np.argsort(-strengths)[:_MOST_IRS].tolist()):
        above = weights_above(irs, max(below + _MARGIN * (piece.snr - below), 1.0))
        are_members = above * (1.0 - above) > 1e-3 * above[n] * (1.0 - above[n])
        are_members[n] = True
        members = np.flatnonzero(are_members) if are_members.sum() >= _FEW_COPIES else np.array([n])
        # What is left over of a count is best sent at that fraction of the way, so cut there.
        position = min(max(above[members].sum() % 1.0, _MARGIN), 1.0 - _MARGIN)
        snr = max(below + position * (piece.snr - below), 1.0)
        above = weights_above(irs, snr)
        limit, fraction = divmod(above[members].sum(), 1.0)

        jump = piece.rate * (1.0 - below / piece.snr) ** 2  # grows with the gap of such a mix
        alone, together = (jump * part * (1.0 - part) for part in (above[n], fraction))
        is_whole = len(members) > 1 and min(fraction, 1.0 - fraction) < _LEAST_FRACTION
        rank, widest = (not is_whole, alone if is_whole else together), max(widest, alone)
        if alone > _LEAST_SIDE * jump and (best is None or rank > most):
            counted, limit = ([n], 0) if is_whole else (members.tolist(), int(limit))
            split = ServedSplit(tuple(counted), tuple(irs), snr, limit)
            best, most = Cut(split, piece.power, members, together), rank
    return best and best._replace(worth=best.worth / widest)


def rounded(whole: Cases, pieces: Records, mixing: Ints) -> Cases:
    """For each of the subcarriers that are `mixing`, a narrow case around one of its pieces.

    That is the kind of piece that is owed the most weight, by this subcarrier and those before it.
    So a run of near copies is shared as its mixes ask. This is known as error diffusion.
    """
    kinds: dict[int, dict[tuple[int, int], tuple[float, float]]] = {n: {} for n in mixing.tolist()}
    highest = np.full(len(whole.subcarriers), math.inf)
    highest[mixing] = 0.0
    np.maximum.at(highest, pieces["subcarrier"], pieces["rate"])
    pieces = pieces[pieces["rate"] > _NO_RATE * highest[pieces["subcarrier"]]]
    for piece in map(_Piece._make, pieces.tolist()):
        own, kind = kinds[piece.subcarrier], (piece.ir, round(2.0 * math.log2(piece.snr)))
        own[kind] = own.get(kind, (0.0,))[0] + piece.mix, piece.snr

    cases, owed = whole.take(mixing), defaultdict[tuple[int, int], float](float)
    for row, own in enumerate(kinds.values()):
        own[NO_IR, 0] = 1.0 - sum(mix for mix, _ in own.values()), 0.0
        for kind, (mix, _) in own.items():
            owed[kind] += mix
        kind = max(own, key=lambda kind: owed[kind] if own[kind][0] > _LEAST_SIDE else -math.inf)
        owed[kind] -= 1.0
        cases.highest_snr[row] *= np.arange(cases.highest_snr.shape[1]) == kind[0]
        cases.lowest_snr[row] = 0.0 if kind[0] == NO_IR else max(_LOWEST_SNR * own[kind][1], 1.0)
    return cases
