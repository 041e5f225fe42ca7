"""The pieces of each subcarrier's rate f, among which its best response to a price lies.

The maximum of f(x) − μx over a range of powers lies at an end of the range, or on a concave arc
of some link's rate. Each such point or arc is a *piece*. `response.py` finds its best power.

The search may limit a *count*, Σ_n coefficient[n]·[x[n] > threshold[n]]. The thresholds cut a
subcarrier's range into *spans*, and each span gets pieces of its own. So a count has one value on
a whole piece.

Pieces are stored for vector instructions. Subcarriers come in *blocks* of LANES, and subcarrier n
is lane n % LANES of block n // LANES. A block's *layer* d holds the d-th piece of each of its
subcarriers, as one array for each field.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.model.formulas import BEST_AN_SHARE
from swipt_gym.oracle.relaxation.links import Links, best_link, weighted_rate
from swipt_gym.support.arrays import Floats, Ints, Record, Records, Size, record_type
from swipt_gym.support.compiled import allocating, inlined, routine

LANES = 64  # the presets' number of subcarriers, and a block that fits the processor's first cache
# Both are tuned. More of either makes each evaluation of the dual slower.
MOST_COUNTS = 16  # that one node gives a price
MOST_CUTS = 3  # distinct thresholds within one subcarrier's range


def lanes_dtype(*names: str, flags: tuple[str, ...] = ()) -> np.dtype[Any]:
    """A record with a float in each lane for each of `names`, and one integer for each flag."""
    fields = [(name, "f8", (LANES,)) for name in names]
    return record_type([*fields, *((flag, "i8") for flag in flags)])


LAYER = lanes_dtype(
    *("weight", "h", "b", "an_share"),  # the piece's link
    *("low", "high"),  # its powers, which are equal for a point
    "span_start",  # the piece lies above each threshold that is at most this
    "absent",  # inf where the subcarrier has no piece in this layer, else 0
    *("x", "rate", "surplus"),  # its best power at the last price, f(x), and f(x) − μx
    "sensitivity",  # −dx/dμ
    "probability",  # its weight in the subcarrier's soft choice
    flags=("has_arcs", "has_fixed_an_share"),  # without arcs, no power depends on the price
)
BLOCK = lanes_dtype(
    *("low", "high"),  # the ranges that the pieces were made for; NaN if they must be made anew
    *("x", "surplus"),  # those of each subcarrier's best piece, at the last price
    flags=("depth",),  # the number of layers in use
)
COUNT = lanes_dtype(
    *("threshold", "coefficient"),  # inf and 0 for a subcarrier that is not counted
    "above",  # the probability that the soft choice lies above the threshold
    "sensitivity",  # −dx/dη, where η is the count's price
    flags=("is_used",),  # whether any subcarrier of the block is counted
)


class Pieces(NamedTuple):
    layers: Records  # LAYER, (blocks, the most pieces that a subcarrier can have)
    blocks: Records  # BLOCK
    counts: Records  # COUNT, (counts, blocks)
    size: Ints  # (N,): how many pieces each subcarrier has


class Response(NamedTuple):
    """One lane of a LAYER: a piece's answer to the last price."""

    x: float
    rate: float
    surplus: float
    span_start: float
    sensitivity: float
    probability: float


class _Extent(NamedTuple):
    """Where a piece lies, as in a LAYER."""

    low: float
    high: float
    span_start: float


@inlined
def lanes_of(pieces: Pieces, block: int) -> int:
    """The number of subcarriers in a block. Only the last block can have fewer than LANES."""
    return min(LANES, len(pieces.size) - LANES * block)


@inlined
def response_of(pieces: Pieces, n: int, depth: int) -> Response:
    layer, i = pieces.layers[n // LANES, depth], n % LANES
    return Response(
        layer.x[i],
        layer.rate[i],
        layer.surplus[i],
        layer.span_start[i],
        layer.sensitivity[i],
        layer.probability[i],
    )


@routine
def _open_layer(layer: Record) -> None:
    """Mark all lanes absent, with values on which the formulas are harmless."""
    layer.has_arcs = layer.has_fixed_an_share = 0
    for i in range(LANES):
        layer.weight[i] = layer.low[i] = layer.high[i] = layer.span_start[i] = 0.0
        layer.x[i] = layer.rate[i] = layer.sensitivity[i] = 0.0
        layer.h[i] = layer.b[i] = 1.0
        layer.an_share[i], layer.absent[i] = BEST_AN_SHARE, math.inf


@inlined
def _add(pieces: Pieces, links: Links, n: int, link: int, an_share: float, extent: _Extent) -> None:
    """Add a piece to subcarrier n. A `link` of −1 makes a point that earns no rate."""
    block, i = pieces.blocks[n // LANES], n % LANES
    layer = pieces.layers[n // LANES, pieces.size[n]]
    if pieces.size[n] == block.depth:
        _open_layer(layer)
        block.depth += 1
    pieces.size[n] += 1
    layer.low[i], layer.high[i], layer.span_start[i] = extent
    layer.weight[i], layer.an_share[i], layer.absent[i] = 0.0, an_share, 0.0
    layer.x[i], layer.rate[i], layer.sensitivity[i] = extent.low, 0.0, 0.0
    if link >= 0:
        own = links.all[link]
        layer.weight[i], layer.h[i], layer.b[i] = own.weight, own.h, own.b
        if extent.low == extent.high:
            layer.rate[i] = weighted_rate(own, extent.low)
    layer.has_arcs |= extent.low < extent.high
    layer.has_fixed_an_share |= an_share != BEST_AN_SHARE


@inlined
def _add_arcs(pieces: Pieces, links: Links, n: int, low: float, high: float) -> None:
    """Add the parts of each link's two concave arcs that lie in the span from `low` to `high`."""
    for i in range(links.start[n], links.start[n + 1]):
        link = links.all[i]
        if low < min(high, link.no_an_end):
            _add(pieces, links, n, i, 0.0, _Extent(low, min(high, link.no_an_end), low))
        if max(low, link.inflection) < high:
            _add(pieces, links, n, i, link.an_share, _Extent(max(low, link.inflection), high, low))


@inlined
def _add_ends(pieces: Pieces, links: Links, n: int, low: float, high: float) -> None:
    """Add an end of the span as a point, if some link's rate is not concave there."""
    first, stop = links.start[n], links.start[n + 1]
    needs_low = needs_high = first == stop or low == high
    for i in range(first, stop):
        needs_low |= links.all[i].no_an_end <= low < links.all[i].inflection
        needs_high |= links.all[i].no_an_end < high <= links.all[i].inflection
    for is_high in range(0 if needs_low else 1, 2 if needs_high and low < high else 1):
        x = high if is_high else low
        link = best_link(links, n, x)
        if (
            is_high
            and link >= 0
            and not links.all[link].no_an_end < high <= links.all[link].inflection
        ):
            continue  # the best link's arc already ends at this point
        an_share = links.all[link].an_share if link >= 0 else BEST_AN_SHARE
        _add(pieces, links, n, link, an_share, _Extent(x, x, low))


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
    """Give each subcarrier a range of powers, and rebuild its pieces if that is a change.

    All arcs are added before any point. So the later layers hold only points, which are cheap.
    """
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
    """Drop the layers that no subcarrier of their block uses any more."""
    for block in range(len(pieces.blocks)):
        depth = 0
        for n in range(LANES * block, LANES * block + lanes_of(pieces, block)):
            depth = max(depth, pieces.size[n])
        pieces.blocks[block].depth = depth


@routine
def clear_count(pieces: Pieces, row: int) -> None:
    """Empty a count. Call `set_ranges` afterwards, to rebuild its subcarriers' pieces."""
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
    """Put subcarrier n into a count. Call `set_ranges` afterwards, to rebuild its pieces."""
    count, i = pieces.counts[row, n // LANES], n % LANES
    if not count.is_used:
        count.is_used = 1
        for lane in range(LANES):
            count.threshold[lane], count.coefficient[lane] = math.inf, 0.0
    count.threshold[i], count.coefficient[i] = threshold, coefficient
    pieces.blocks[n // LANES].low[i] = math.nan


@allocating
def make_pieces(links: Links, cap: float, n_counts: Size) -> Pieces:
    """The pieces for the whole range of powers, with room for `n_counts` counts."""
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
