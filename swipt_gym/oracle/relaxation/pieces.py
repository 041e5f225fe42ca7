"""The candidates for each subcarrier's best response.

The maximum of f(x) − μx over a range of powers lies at an end of the range, or on a concave arc
of some IR's rate. Each such candidate is an *option*, and a subcarrier's options are its *menu*.

Menus are stored for vector instructions: subcarriers come in blocks of LANES, and a *layer*
holds one option of each subcarrier in a block, as one array per field.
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
    "absent",  # inf where the menu is shorter than this layer, else 0
    *("x", "rate", "surplus"),  # the answer to the last price
    "give",  # −dx/dμ
    "mix",  # its weight in a soft choice
    flags=("is_idle", "has_fixed_share"),  # all at zero power; some arc has a fixed α
)
BEST = lanes_dtype("x", "surplus", "counted")


class Menus(NamedTuple):
    layers: Records  # (blocks, most options)
    depth: Ints  # per block: the layers in use
    best: Records  # per block: the best answers to the last price
    size: Ints  # per subcarrier: its options
    low: Floats
    high: Floats
    threshold: Floats  # inf where the subcarrier is not counted
    is_counting: Ints  # one flag: whether any is


class Option(NamedTuple):
    x: float
    rate: float
    surplus: float
    counted: float
    mix: float


@inlined
def lanes_of(menus: Menus, block: int) -> int:
    return min(LANES, len(menus.low) - LANES * block)


@inlined
def option_of(menus: Menus, n: int, depth: int) -> Option:
    layer, i = menus.layers[n // LANES, depth], n % LANES
    return Option(layer.x[i], layer.rate[i], layer.surplus[i], layer.counted[i], layer.mix[i])


@routine
def _open_layer(menus: Menus, block: int) -> None:
    layer = menus.layers[block, menus.depth[block]]
    menus.depth[block] += 1
    layer.is_idle, layer.has_fixed_share = 1, 0
    for i in range(LANES):
        layer.weight[i] = layer.low[i] = layer.high[i] = layer.counted[i] = 0.0
        layer.x[i] = layer.rate[i] = layer.give[i] = 0.0
        layer.h[i] = layer.b[i] = 1.0
        layer.share[i], layer.absent[i] = BEST_SHARE, math.inf


@inlined
def _add(
    menus: Menus,
    links: Links,
    n: int,
    link: int,
    share: float,
    low: float,
    high: float,
    counted: float,
) -> None:
    """Add an option; `link` −1 stands for no rate."""
    block, i = n // LANES, n % LANES
    if menus.size[n] == menus.depth[block]:
        _open_layer(menus, block)
    layer = menus.layers[block, menus.size[n]]
    menus.size[n] += 1
    layer.low[i], layer.high[i], layer.counted[i], layer.absent[i] = low, high, counted, 0.0
    layer.weight[i], layer.share[i] = 0.0, share
    if link >= 0:
        layer.weight[i], layer.h[i], layer.b[i] = (
            links.all[link].weight,
            links.all[link].h,
            links.all[link].b,
        )
    layer.is_idle &= high == 0.0
    layer.has_fixed_share |= share != BEST_SHARE


@inlined
def _add_point(menus: Menus, links: Links, n: int, x: float, counted: float) -> None:
    link = best_link(links, n, x)
    _add(menus, links, n, link, links.all[link].share if link >= 0 else BEST_SHARE, x, x, counted)


@inlined
def _add_range(menus: Menus, links: Links, n: int, low: float, high: float, counted: float) -> None:
    """The arcs within a range, and each end that some link's arcs do not reach."""
    first, stop = links.start[n], links.start[n + 1]
    needs_low = needs_high = first == stop or low == high
    for i in range(first, stop):
        needs_low |= links.all[i].no_an_end <= low < links.all[i].knee
        needs_high |= links.all[i].no_an_end < high <= links.all[i].knee
    if needs_low:
        _add_point(menus, links, n, low, counted)
    for i in range(first, stop):
        link = links.all[i]
        if low < min(high, link.no_an_end):
            _add(menus, links, n, i, 0.0, low, min(high, link.no_an_end), counted)
        if max(low, link.knee) < high:
            _add(menus, links, n, i, link.share, max(low, link.knee), high, counted)
    if needs_high and low < high:
        _add_point(menus, links, n, high, counted)


@routine
def set_ranges(menus: Menus, links: Links, low: Floats, high: Floats) -> None:
    """Rebuild the menus whose range has changed. Each side of a threshold gets its own options."""
    for n in range(len(low)):
        if low[n] == menus.low[n] and high[n] == menus.high[n]:
            continue
        menus.low[n], menus.high[n], threshold = low[n], high[n], menus.threshold[n]
        for depth in range(menus.size[n]):
            menus.layers[n // LANES, depth].absent[n % LANES] = math.inf
        menus.size[n] = 0
        for counted in range(
            0 if low[n] < threshold else 1, 2 if high[n] > threshold or low[n] >= threshold else 1
        ):
            start, end = (
                (max(low[n], threshold), high[n]) if counted else (low[n], min(high[n], threshold))
            )
            _add_range(menus, links, n, start, end, float(counted))


@routine
def set_thresholds(menus: Menus, thresholds: Floats) -> None:
    """Count by new thresholds. `set_ranges` must follow, and will rebuild every menu."""
    menus.is_counting[0] = 1
    for block in range(len(menus.depth)):
        menus.depth[block] = 0
    for n in range(len(thresholds)):
        menus.threshold[n], menus.size[n], menus.low[n] = thresholds[n], 0, math.nan


@allocating
def make_menus(links: Links, cap: float) -> Menus:
    size, most_links = len(links.start) - 1, 0
    v = np.empty((5, size))
    for n in range(size):
        most_links = max(most_links, links.start[n + 1] - links.start[n])
        v[0, n], v[1, n], v[2, n], v[3, n], v[4, n] = math.nan, math.nan, math.inf, 0.0, cap
    n_blocks = (size + LANES - 1) // LANES
    # A link's two arcs are cut by a threshold into at most three, and each side has two ends.
    layers, best = np.empty((n_blocks, 4 + 3 * most_links), LAYER), np.empty(n_blocks, BEST)
    counts = np.zeros(n_blocks + size + 1, np.int64)
    menus = Menus(
        layers, counts[:n_blocks], best, counts[n_blocks:-1], v[0], v[1], v[2], counts[-1:]
    )
    set_ranges(menus, links, v[3], v[4])
    return menus
