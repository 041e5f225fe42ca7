"""The pieces of each subcarrier's rate, among which its best response lies.

The maximum of f(x) − μx over a range of powers lies at an end of the range, or on a concave arc
of some IR's rate. Each such point or arc is a *piece*.

Pieces are stored for vector instructions: subcarriers come in blocks of LANES, and a *layer*
holds one piece of each subcarrier in a block, as one array per field.

A *count* is Σ coefficient·[x > threshold] over some subcarriers, which the search may limit. No
piece crosses a threshold, so a count has one value on each.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.formulas import BEST_SHARE
from swipt_gym.oracle.relaxation.links import Links, best_link, weighted_rate
from swipt_gym.support.arrays import Floats, Ints, Record, Records, Size, record_type
from swipt_gym.support.compiled import allocating, inlined, routine

LANES = 64
MOST_COUNTS = 16
MOST_CUTS = 3  # distinct thresholds within one subcarrier's range


def lanes_dtype(*names: str, flags: tuple[str, ...] = ()) -> np.dtype[Any]:
    fields = [(name, "f8", (LANES,)) for name in names]
    return record_type([*fields, *((flag, "i8") for flag in flags)])


LAYER = lanes_dtype(
    *("weight", "h", "b", "share", "low", "high"),  # an arc; a point has low == high
    "floor",  # the piece counts for each threshold up to this
    "absent",  # inf where the subcarrier has no piece in this layer, else 0
    *("x", "rate", "surplus"),  # the answer to the last price
    "sensitivity",  # −dx/dμ
    "mix",  # its weight in a soft choice
    flags=("has_arcs", "has_fixed_share"),  # without arcs, no answer depends on the price
)
BLOCK = lanes_dtype(
    *("low", "high"),  # the ranges that the pieces were made for
    *("x", "surplus"),  # the best answers to the last price
    flags=("depth",),  # the layers in use
)
COUNT = lanes_dtype(
    *("threshold", "coefficient"),  # inf and 0 for a subcarrier that is not counted
    *("above", "sensitivity"),  # the soft choice's weight above the threshold, and −dx/dη
    flags=("is_used",),  # whether any subcarrier of the block is counted
)


class Pieces(NamedTuple):
    layers: Records  # (blocks, most pieces)
    blocks: Records
    counts: Records  # (counts, blocks)
    size: Ints  # per subcarrier: its pieces


class Response(NamedTuple):
    x: float
    rate: float
    surplus: float
    floor: float
    sensitivity: float
    mix: float


class _Span(NamedTuple):
    low: float
    high: float
    floor: float


@inlined
def lanes_of(pieces: Pieces, block: int) -> int:
    return min(LANES, len(pieces.size) - LANES * block)


@inlined
def response_of(pieces: Pieces, n: int, depth: int) -> Response:
    layer, i = pieces.layers[n // LANES, depth], n % LANES
    return Response(
        layer.x[i],
        layer.rate[i],
        layer.surplus[i],
        layer.floor[i],
        layer.sensitivity[i],
        layer.mix[i],
    )


@routine
def _open_layer(layer: Record) -> None:
    layer.has_arcs = layer.has_fixed_share = 0
    for i in range(LANES):
        layer.weight[i] = layer.low[i] = layer.high[i] = layer.floor[i] = 0.0
        layer.x[i] = layer.rate[i] = layer.sensitivity[i] = 0.0
        layer.h[i] = layer.b[i] = 1.0
        layer.share[i], layer.absent[i] = BEST_SHARE, math.inf


@inlined
def _add(pieces: Pieces, links: Links, n: int, link: int, share: float, span: _Span) -> None:
    """Add a piece; `link` −1 stands for no rate."""
    block, layer, i = (
        pieces.blocks[n // LANES],
        pieces.layers[n // LANES, pieces.size[n]],
        n % LANES,
    )
    if pieces.size[n] == block.depth:
        _open_layer(layer)
        block.depth += 1
    pieces.size[n] += 1
    layer.low[i], layer.high[i], layer.floor[i] = span
    layer.weight[i], layer.share[i], layer.absent[i] = 0.0, share, 0.0
    layer.x[i], layer.rate[i], layer.sensitivity[i] = span.low, 0.0, 0.0
    if link >= 0:
        own = links.all[link]
        layer.weight[i], layer.h[i], layer.b[i] = own.weight, own.h, own.b
        if span.low == span.high:
            layer.rate[i] = weighted_rate(own, span.low)
    layer.has_arcs |= span.low < span.high
    layer.has_fixed_share |= share != BEST_SHARE


@inlined
def _add_arcs(pieces: Pieces, links: Links, n: int, low: float, high: float) -> None:
    for i in range(links.start[n], links.start[n + 1]):
        link = links.all[i]
        if low < min(high, link.no_an_end):
            _add(pieces, links, n, i, 0.0, _Span(low, min(high, link.no_an_end), low))
        if max(low, link.knee) < high:
            _add(pieces, links, n, i, link.share, _Span(max(low, link.knee), high, low))


@inlined
def _add_ends(pieces: Pieces, links: Links, n: int, low: float, high: float) -> None:
    """Each end of a span that some link's arcs do not reach."""
    first, stop = links.start[n], links.start[n + 1]
    needs_low = needs_high = first == stop or low == high
    for i in range(first, stop):
        needs_low |= links.all[i].no_an_end <= low < links.all[i].knee
        needs_high |= links.all[i].no_an_end < high <= links.all[i].knee
    for end in range(0 if needs_low else 1, 2 if needs_high and low < high else 1):
        x = high if end else low
        link = best_link(links, n, x)
        if end and link >= 0 and not links.all[link].no_an_end < high <= links.all[link].knee:
            continue  # the best link's arc has it
        share = links.all[link].share if link >= 0 else BEST_SHARE
        _add(pieces, links, n, link, share, _Span(x, x, low))


@inlined
def next_cut(pieces: Pieces, n: int, after: float) -> float:
    """The subcarrier's lowest threshold above a power, or inf."""
    cut = math.inf
    for row in range(len(pieces.counts)):
        count = pieces.counts[row, n // LANES]
        if count.is_used and count.threshold[n % LANES] > after:
            cut = min(cut, count.threshold[n % LANES])
    return cut


@routine
def set_ranges(pieces: Pieces, links: Links, lows: Floats, highs: Floats) -> None:
    """Rebuild the pieces whose range has changed. Arcs come first, so later layers have none."""
    for n in range(len(pieces.size)):
        block, i = pieces.blocks[n // LANES], n % LANES
        if lows[n] == block.low[i] and highs[n] == block.high[i]:
            continue
        block.low[i], block.high[i] = lows[n], highs[n]
        for depth in range(pieces.size[n]):
            layer = pieces.layers[n // LANES, depth]
            layer.absent[i] = math.inf
        pieces.size[n] = 0
        for wants_ends in range(2):
            low = lows[n]
            while True:
                high = min(next_cut(pieces, n, low), highs[n])
                if wants_ends:
                    _add_ends(pieces, links, n, low, high)
                else:
                    _add_arcs(pieces, links, n, low, high)
                if high == highs[n]:
                    break
                low = high


@routine
def trim_layers(pieces: Pieces) -> None:
    for block in range(len(pieces.blocks)):
        depth = 0
        for n in range(LANES * block, LANES * block + lanes_of(pieces, block)):
            depth = max(depth, pieces.size[n])
        pieces.blocks[block].depth = depth


@routine
def clear_count(pieces: Pieces, row: int) -> None:
    """`set_ranges` must follow this and `count_subcarrier`, and rebuilds what they have changed."""
    for block in range(len(pieces.blocks)):
        count = pieces.counts[row, block]
        for i in range(LANES if count.is_used else 0):
            if count.coefficient[i]:
                pieces.blocks[block].low[i] = math.nan
        count.is_used = 0


@routine
def count_subcarrier(
    pieces: Pieces, row: int, n: int, threshold: float, coefficient: float
) -> None:
    count, i = pieces.counts[row, n // LANES], n % LANES
    if not count.is_used:
        count.is_used = 1
        for lane in range(LANES):
            count.threshold[lane], count.coefficient[lane] = math.inf, 0.0
    count.threshold[i], count.coefficient[i] = threshold, coefficient
    pieces.blocks[n // LANES].low[i] = math.nan


@allocating
def make_pieces(links: Links, cap: float, n_counts: Size) -> Pieces:
    size, most_links = len(links.start) - 1, 0
    lows, highs, n_blocks = np.zeros(size), np.empty(size), (size + LANES - 1) // LANES
    for n in range(size):
        most_links, highs[n] = max(most_links, links.start[n + 1] - links.start[n]), cap
    # Each cut makes one more span, with two ends, and one more arc of each link.
    cuts = min(n_counts, MOST_CUTS)
    layers = np.empty((n_blocks, 2 * (1 + cuts) + (2 + cuts) * most_links), LAYER)
    pieces = Pieces(
        layers,
        np.empty(n_blocks, BLOCK),
        np.empty((n_counts, n_blocks), COUNT),
        np.zeros(size, np.int64),
    )
    for block in range(n_blocks):
        pieces.blocks[block].depth = 0
        for i in range(LANES):
            pieces.blocks[block].low[i] = math.nan
        for row in range(n_counts):
            pieces.counts[row, block].is_used = 0
    set_ranges(pieces, links, lows, highs)
    return pieces
