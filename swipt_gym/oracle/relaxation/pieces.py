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
from swipt_gym.support.numerics import fill

LANES = 64  # the presets' number of subcarriers, and a block that fits the processor's first cache
# All of these are tuned. More counts or cuts make each evaluation of the dual slower.
MOST_COUNTS = 16  # that one node gives a price
_MOST_CUTS, _MOST_CUTS_IF_WIDE, _WIDE = 3, 6, 256  # the last in subcarriers


def lanes_dtype(*names: str, flags: tuple[str, ...] = ()) -> np.dtype[Any]:
    """A record with a float in each lane for each of `names`, and one integer for each flag."""
    fields = [(name, "f8", (LANES,)) for name in names]
    return record_type([*fields, *((flag, "i8") for flag in flags)])


LAYER = lanes_dtype(
    *("weight", "h", "b", "an_share"),  # the piece's link
    *("inverse_h", "inverse_b"),  # 1/h and 1/b, for an arc
    *("low", "high"),  # its powers, which are equal for a point
    "span_start",  # the piece lies above each threshold that is at most this
    "point_rate",  # f(x) of a point, and 0 for an arc
    "absent",  # inf where the subcarrier has no piece in this layer, else 0
    *("x", "rate", "surplus"),  # its best power at the last price, f(x), and f(x) − μx
    "sensitivity",  # −dx/dμ
    "probability",  # its weight in the subcarrier's soft choice
    flags=(
        "has_arcs",  # without arcs, no power depends on the price
        "has_fixed_an_share",
        "has_weight",  # whether any of its probabilities is above 0
    ),
)
BLOCK = lanes_dtype(
    *("low", "high"),  # the ranges that the pieces were made for; NaN if they must be made anew
    *("x", "surplus"),  # those of each subcarrier's best piece, at the last price
    *("idle_price", "idle_cost"),  # μ and the least reduced cost, when the block fell idle
    "least_cost",  # a lower limit on that cost at the present prices
    flags=(
        "depth",  # the number of layers in use
        "n_counts",  # no later count has a subcarrier of this block
        "is_idle",  # whether `screening.py` may skip the block
        "has_alternatives",  # working space for `branching/alternatives.py`
    ),
)
COUNT = lanes_dtype(
    *("threshold", "coefficient"),  # inf and 0 for a subcarrier that is not counted
    "above",  # the probability that the soft choice lies above the threshold
    "sensitivity",  # −dx/dη, where η is the count's price
    "idle_charge",  # η·coefficient, when the block fell idle
    flags=("is_used",),  # whether any subcarrier of the block is counted
)


class Pieces(NamedTuple):
    layers: Records  # LAYER, (blocks, the most pieces that a subcarrier can have)
    blocks: Records  # BLOCK
    counts: Records  # COUNT, (counts, blocks)
    size: Ints  # (N,): how many layers each subcarrier uses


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
def most_cuts(n_subcarriers: int) -> int:
    """How many distinct thresholds one subcarrier's range may hold.

    In a wide slot a subcarrier that has no threshold left drops out of its near copies' counts, and
    those then gain nothing. In a narrow one, the search can cut its range instead.
    """
    return _MOST_CUTS_IF_WIDE if n_subcarriers >= _WIDE else _MOST_CUTS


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
        layer.x[i] = layer.rate[i] = layer.point_rate[i] = layer.sensitivity[i] = 0.0
        layer.h[i] = layer.b[i] = layer.inverse_h[i] = layer.inverse_b[i] = 1.0
        layer.an_share[i], layer.absent[i] = BEST_AN_SHARE, math.inf


@inlined
def _next_layer(pieces: Pieces, n: int) -> int:
    """Give subcarrier n one more layer, in which it is absent so far, and return its depth."""
    block, depth = pieces.blocks[n // LANES], int(pieces.size[n])
    if depth == block.depth:
        _open_layer(pieces.layers[n // LANES, depth])
        block.depth += 1
    pieces.size[n] += 1
    return depth


@inlined
def _add(pieces: Pieces, links: Links, n: int, link: int, an_share: float, extent: _Extent) -> None:
    """Add a piece to subcarrier n. A `link` of −1 makes a point that earns no rate."""
    layer, i = pieces.layers[n // LANES, _next_layer(pieces, n)], n % LANES
    layer.low[i], layer.high[i], layer.span_start[i] = extent
    layer.weight[i], layer.an_share[i], layer.absent[i] = 0.0, an_share, 0.0
    layer.x[i], layer.rate[i], layer.sensitivity[i] = extent.low, 0.0, 0.0
    if link >= 0:
        own = links.all[link]
        layer.weight[i], layer.h[i], layer.b[i] = own.weight, own.h, own.b
        if extent.low == extent.high:
            layer.rate[i] = weighted_rate(own, extent.low)
        else:
            layer.inverse_h[i], layer.inverse_b[i] = 1.0 / own.h, 1.0 / own.b
    layer.point_rate[i] = layer.rate[i]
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
def _add_low_end(pieces: Pieces, links: Links, n: int, low: float, high: float) -> None:
    """Add the span's low end as a point, unless every link's rate is concave there."""
    is_needed = links.start[n] == links.start[n + 1] or low == high
    for i in range(links.start[n], links.start[n + 1]):
        is_needed |= links.all[i].no_an_end <= low < links.all[i].inflection
    if is_needed:
        link = best_link(links, n, low)
        an_share = links.all[link].an_share if link >= 0 else BEST_AN_SHARE
        _add(pieces, links, n, link, an_share, _Extent(low, low, low))


@inlined
def _add_high_end(pieces: Pieces, links: Links, n: int, low: float, high: float) -> None:
    """Add the span's high end as a point, unless the best link's arc already ends there."""
    is_needed = links.start[n] == links.start[n + 1]
    for i in range(links.start[n], links.start[n + 1]):
        is_needed |= links.all[i].no_an_end < high <= links.all[i].inflection
    if is_needed and low < high:
        link = best_link(links, n, high)
        if link < 0 or links.all[link].no_an_end < high <= links.all[link].inflection:
            an_share = links.all[link].an_share if link >= 0 else BEST_AN_SHARE
            _add(pieces, links, n, link, an_share, _Extent(high, high, low))


@inlined
def next_cut(pieces: Pieces, n: int, after: float) -> float:
    """The subcarrier's lowest threshold above a power, or inf."""
    cut = math.inf
    for row in range(pieces.blocks[n // LANES].n_counts):
        count = pieces.counts[row, n // LANES]
        if count.is_used and count.threshold[n % LANES] > after:
            cut = min(cut, count.threshold[n % LANES])
    return cut


@inlined
def _rebuild(pieces: Pieces, links: Links, n: int, lowest: float, highest: float) -> None:
    """Layer 0 gets the lowest point, the next layers the arcs, and the last the other points.

    So pieces of one kind share their layers. A layer without arcs is cheap to evaluate, and the
    last layers seldom have any weight in a soft choice.
    """
    for depth in range(pieces.size[n]):
        pieces.layers[n // LANES, depth].absent[n % LANES] = math.inf
    pieces.size[n] = 0
    _add_low_end(pieces, links, n, lowest, highest)
    if not pieces.size[n]:
        _next_layer(pieces, n)
    for wants_points in range(2 if lowest < highest else 0):
        low = lowest
        while low < highest:
            high = min(next_cut(pieces, n, low), highest)
            if wants_points:
                if low > lowest:
                    _add_low_end(pieces, links, n, low, high)
                _add_high_end(pieces, links, n, low, high)
            else:
                _add_arcs(pieces, links, n, low, high)
            low = high


@routine
def set_ranges(pieces: Pieces, links: Links, lows: Floats, highs: Floats) -> None:
    """Give each subcarrier a range of powers, and rebuild its pieces if that is a change."""
    for index, block in enumerate(pieces.blocks):
        first, lanes, n_changed = LANES * index, lanes_of(pieces, index), 0
        low, high = lows[first:], highs[first:]
        for i in range(lanes):
            n_changed += (low[i] != block.low[i]) | (high[i] != block.high[i])
        if not n_changed:
            continue
        depth = 0
        for i in range(lanes):
            if low[i] != block.low[i] or high[i] != block.high[i]:
                block.low[i], block.high[i] = low[i], high[i]
                _rebuild(pieces, links, first + i, low[i], high[i])
            depth = max(depth, pieces.size[first + i])
        block.depth, block.is_idle = depth, 0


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
        pieces.blocks[n // LANES].n_counts = max(pieces.blocks[n // LANES].n_counts, row + 1)
        for lane in range(LANES):
            count.threshold[lane], count.coefficient[lane] = math.inf, 0.0
    count.threshold[i], count.coefficient[i] = threshold, coefficient
    pieces.blocks[n // LANES].low[i] = math.nan


@allocating
def empty_pieces(links: Links, n_counts: Size) -> Pieces:
    """Room for the pieces and for `n_counts` counts. `set_ranges` fills it."""
    size, most_links = len(links.start) - 1, 0
    for n in range(size):
        most_links = max(most_links, links.start[n + 1] - links.start[n])
    n_blocks = (size + LANES - 1) // LANES
    # Each cut makes one more span, with two ends, and one more arc of each link.
    cuts = min(n_counts, most_cuts(size))
    layers = np.empty((n_blocks, 2 * (1 + cuts) + (2 + cuts) * most_links), LAYER)
    pieces = Pieces(
        layers,
        np.empty(n_blocks, BLOCK),
        np.empty((n_counts, n_blocks), COUNT),
        np.zeros(size, np.int64),
    )
    for block in range(n_blocks):
        pieces.blocks[block].depth = pieces.blocks[block].n_counts = 0
        for i in range(LANES):
            pieces.blocks[block].low[i] = math.nan
        for row in range(n_counts):
            pieces.counts[row, block].is_used = 0
    return pieces


@allocating
def make_pieces(links: Links, cap: float, n_counts: Size) -> Pieces:
    """The pieces for the whole range of powers, with room for `n_counts` counts."""
    pieces, highs = empty_pieces(links, n_counts), np.empty(len(links.start) - 1)
    fill(highs, cap)
    set_ranges(pieces, links, np.zeros(len(highs)), highs)
    return pieces
