"""The pieces of each subcarrier's rate, among which its best response lies.

The maximum of f(x) − μx over a range of powers lies at an end of the range, or on a concave arc
of some IR's rate. Each such point or arc is a *piece*.

Pieces are stored for vector instructions: subcarriers come in blocks of LANES, and a *layer*
holds one piece of each subcarrier in a block, as one array per field.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import BEST_SHARE
from swipt_gym.oracle.relaxation.links import Links, best_link
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine

LANES = 64


def lanes_dtype(*names: str, flags: tuple[str, ...] = ()) -> np.dtype[np.void]:
    fields = [(name, "f8", (LANES,)) for name in names]
    return np.dtype([*fields, *((flag, "i8") for flag in flags)], align=True)


LAYER = lanes_dtype(
    *("weight", "h", "b", "share", "low", "high"),  # an arc; a point has low == high
    "counted",  # 1 above the subcarrier's threshold, else 0
    "absent",  # inf where the subcarrier has no piece in this layer, else 0
    *("x", "rate", "surplus"),  # the answer to the last price
    "sensitivity",  # −dx/dμ
    "mix",  # its weight in a soft choice
    flags=("is_idle", "has_fixed_share"),  # all at zero power; some arc has a fixed α
)
BEST = lanes_dtype("x", "surplus", "counted")


class Pieces(NamedTuple):
    layers: Records  # (blocks, most pieces)
    depth: Ints  # per block: the layers in use
    best: Records  # per block: the best answers to the last price
    size: Ints  # per subcarrier: its pieces
    low: Floats
    high: Floats
    threshold: Floats  # inf where the subcarrier is not counted
    is_counting: Ints  # one flag: whether any is


class Response(NamedTuple):
    x: float
    rate: float
    surplus: float
    counted: float
    mix: float


class _Span(NamedTuple):
    low: float
    high: float
    counted: float


@inlined
def lanes_of(pieces: Pieces, block: int) -> int:
    return min(LANES, len(pieces.low) - LANES * block)


@inlined
def response_of(pieces: Pieces, n: int, depth: int) -> Response:
    layer, i = pieces.layers[n // LANES, depth], n % LANES
    return Response(layer.x[i], layer.rate[i], layer.surplus[i], layer.counted[i], layer.mix[i])


@routine
def _open_layer(pieces: Pieces, block: int) -> None:
    layer = pieces.layers[block, pieces.depth[block]]
    pieces.depth[block] += 1
    layer.is_idle, layer.has_fixed_share = 1, 0
    for i in range(LANES):
        layer.weight[i] = layer.low[i] = layer.high[i] = layer.counted[i] = 0.0
        layer.x[i] = layer.rate[i] = layer.sensitivity[i] = 0.0
        layer.h[i] = layer.b[i] = 1.0
        layer.share[i], layer.absent[i] = BEST_SHARE, math.inf


@inlined
def _add(pieces: Pieces, links: Links, n: int, link: int, share: float, span: _Span) -> None:
    """Add a piece; `link` −1 stands for no rate."""
    block, i = n // LANES, n % LANES
    if pieces.size[n] == pieces.depth[block]:
        _open_layer(pieces, block)
    layer = pieces.layers[block, pieces.size[n]]
    pieces.size[n] += 1
    layer.low[i], layer.high[i], layer.counted[i] = span
    layer.weight[i], layer.share[i], layer.absent[i] = 0.0, share, 0.0
    if link >= 0:
        own = links.all[link]
        layer.weight[i], layer.h[i], layer.b[i] = own.weight, own.h, own.b
    layer.is_idle &= span.high == 0.0
    layer.has_fixed_share |= share != BEST_SHARE


@inlined
def _add_point(pieces: Pieces, links: Links, n: int, x: float, counted: float) -> None:
    link = best_link(links, n, x)
    share = links.all[link].share if link >= 0 else BEST_SHARE
    _add(pieces, links, n, link, share, _Span(x, x, counted))


@inlined
def _add_range(
    pieces: Pieces, links: Links, n: int, low: float, high: float, counted: float
) -> None:
    """The arcs within a range, and each end that some link's arcs do not reach."""
    first, stop = links.start[n], links.start[n + 1]
    needs_low = needs_high = first == stop or low == high
    for i in range(first, stop):
        needs_low |= links.all[i].no_an_end <= low < links.all[i].knee
        needs_high |= links.all[i].no_an_end < high <= links.all[i].knee
    if needs_low:
        _add_point(pieces, links, n, low, counted)
    for i in range(first, stop):
        link = links.all[i]
        if low < min(high, link.no_an_end):
            _add(pieces, links, n, i, 0.0, _Span(low, min(high, link.no_an_end), counted))
        if max(low, link.knee) < high:
            _add(pieces, links, n, i, link.share, _Span(max(low, link.knee), high, counted))
    if needs_high and low < high:
        _add_point(pieces, links, n, high, counted)


@routine
def set_ranges(pieces: Pieces, links: Links, low: Floats, high: Floats) -> None:
    """Rebuild the pieces whose range has changed. Each side of a threshold gets its own pieces."""
    for n in range(len(low)):
        if low[n] == pieces.low[n] and high[n] == pieces.high[n]:
            continue
        pieces.low[n], pieces.high[n], threshold = low[n], high[n], pieces.threshold[n]
        for depth in range(pieces.size[n]):
            pieces.layers[n // LANES, depth].absent[n % LANES] = math.inf
        pieces.size[n] = 0
        for counted in range(
            0 if low[n] < threshold else 1, 2 if high[n] > threshold or low[n] >= threshold else 1
        ):
            start, end = (
                (max(low[n], threshold), high[n]) if counted else (low[n], min(high[n], threshold))
            )
            _add_range(pieces, links, n, start, end, float(counted))


@routine
def set_thresholds(pieces: Pieces, thresholds: Floats) -> None:
    """Count by new thresholds. `set_ranges` must follow, and will rebuild every piece."""
    pieces.is_counting[0] = 1
    for block in range(len(pieces.depth)):
        pieces.depth[block] = 0
    for n in range(len(thresholds)):
        pieces.threshold[n], pieces.size[n], pieces.low[n] = thresholds[n], 0, math.nan


@allocating
def make_pieces(links: Links, cap: float) -> Pieces:
    size, most_links = len(links.start) - 1, 0
    v = np.empty((5, size))
    for n in range(size):
        most_links = max(most_links, links.start[n + 1] - links.start[n])
        v[0, n], v[1, n], v[2, n], v[3, n], v[4, n] = math.nan, math.nan, math.inf, 0.0, cap
    n_blocks = (size + LANES - 1) // LANES
    # A link's two arcs are cut by a threshold into at most three, and each side has two ends.
    layers, best = np.empty((n_blocks, 4 + 3 * most_links), LAYER), np.empty(n_blocks, BEST)
    counts = np.zeros(n_blocks + size + 1, np.int64)
    pieces = Pieces(
        layers=layers,
        depth=counts[:n_blocks],
        best=best,
        size=counts[n_blocks:-1],
        low=v[0],
        high=v[1],
        threshold=v[2],
        is_counting=counts[-1:],
    )
    set_ranges(pieces, links, v[3], v[4])
    return pieces
