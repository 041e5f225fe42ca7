"""A subcarrier's best response to a price, max f(x) − μx, and a soft form of that choice.

Each loop runs over the lanes of a block and has no branch that depends on its data.
"""

import math

from swipt_gym.model.formulas import BEST_SHARE, an_share_for, secrecy_rate
from swipt_gym.oracle.relaxation import curves
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, lanes_dtype, lanes_of
from swipt_gym.support.arrays import Floats, Record
from swipt_gym.support.compiled import inlined, reordered, routine
from swipt_gym.support.numerics import LN2, decay, log1p

NEGLIGIBLE_LOSS = 28.0  # in units of τ: exp(−28) is below 1e-12

SOFT = lanes_dtype(
    *("x", "loss"),  # means; the loss is the surplus below the best piece's
    "log_sum",  # ln Σ exp(−loss/τ)
    "sensitivity",  # −dx/dμ
    "drift",  # dx/dτ
    *("weight", "square"),
)


@inlined
def _within_arc(x: float, price: float, low: float, high: float) -> float:
    """The rate never falls with power, so free power is all taken. NaN arises only on points."""
    return high if price <= 0.0 or x >= high else x if x > low else low


@inlined
def _find_powers(layer: Record, price: Floats) -> None:
    for i in range(len(price)):
        x = curves.tangent_at_best_share(layer.h[i], layer.b[i], price[i] * LN2 / layer.weight[i])
        layer.x[i] = _within_arc(x, price[i], layer.low[i], layer.high[i])
    for i in range(len(price) if layer.has_fixed_share else 0):
        low, high, m = layer.low[i], layer.high[i], price[i] * LN2 / layer.weight[i]
        if layer.share[i] != BEST_SHARE and low < high and price[i] > 0.0:
            x = curves.tangent_at_fixed_share(layer.h[i], layer.b[i], layer.share[i], m, low, high)
            layer.x[i] = _within_arc(x, price[i], low, high)


@inlined
def _find_rates(layer: Record, price: Floats) -> None:
    for i in range(len(price)):
        h, b, share, x = layer.h[i], layer.b[i], layer.share[i], layer.x[i]
        layer.rate[i] = layer.weight[i] * secrecy_rate(h, b, x, an_share_for(h, b, x, share))
    for i in range(len(price)):
        low, high, x = layer.low[i], layer.high[i], layer.x[i]
        bend = (
            layer.weight[i] * (1.0 / LN2) * curves.bend(layer.h[i], layer.b[i], x, layer.share[i])
        )
        # The bend vanishes at a knee, where Newton's method should not freeze.
        sensitivity = 1.0 / max(bend, 1e-9 * price[i])
        layer.sensitivity[i] = sensitivity if (low < x) & (x < high) else 0.0


@routine
def respond(pieces: Pieces, block: int, prices: Floats, count_prices: Floats) -> None:
    """Let each piece of a block answer its subcarrier's price μ, and note the best."""
    price, best = prices[LANES * block : LANES * (block + 1)], pieces.blocks[block]
    for i in range(len(price)):
        best.x[i], best.surplus[i] = 0.0, -math.inf
    for depth in range(best.depth):
        layer = pieces.layers[block, depth]
        if layer.has_arcs:
            _find_powers(layer, price)
            _find_rates(layer, price)
        for i in range(len(price)):
            layer.surplus[i] = layer.rate[i] - price[i] * layer.x[i] - layer.absent[i]
        for row in range(len(count_prices)):
            count, toll = pieces.counts[row, block], count_prices[row]
            for i in range(len(price) if toll and count.is_used else 0):
                charged = toll * count.coefficient[i]
                layer.surplus[i] -= charged if layer.floor[i] >= count.threshold[i] else 0.0
        for i in range(len(price)):
            is_best = layer.surplus[i] > best.surplus[i]
            best.x[i] = layer.x[i] if is_best else best.x[i]
            best.surplus[i] = layer.surplus[i] if is_best else best.surplus[i]


@inlined
def _add_moments(layer: Record, best: Record, lanes: int, soft: Record) -> None:
    """About the best piece, for precision."""
    for i in range(lanes):
        mix = layer.mix[i] = layer.mix[i] * soft.weight[i]
        dx = layer.x[i] - best.x[i]
        loss = best.surplus[i] - layer.surplus[i] if mix > 0.0 else 0.0
        soft.x[i] += mix * dx
        soft.loss[i] += mix * loss
        soft.sensitivity[i] += mix * layer.sensitivity[i]
        soft.square[i] += mix * dx * dx
        soft.drift[i] += mix * dx * loss


@routine
def soften(pieces: Pieces, block: int, coldness: float, soft: Record) -> None:
    """Weigh the pieces by exp(surplus/τ), with `coldness` = 1/τ, and take moments."""
    lanes, best = lanes_of(pieces, block), pieces.blocks[block]
    for i in range(lanes):
        soft.weight[i] = soft.x[i] = soft.loss[i] = soft.sensitivity[i] = 0.0
        soft.square[i] = soft.drift[i] = 0.0
    for depth in range(best.depth):
        layer = pieces.layers[block, depth]
        for i in range(lanes):
            loss = (best.surplus[i] - layer.surplus[i]) * coldness
            mix = decay(min(loss, NEGLIGIBLE_LOSS))
            layer.mix[i] = mix if loss < NEGLIGIBLE_LOSS else 0.0
            soft.weight[i] += layer.mix[i]
    for i in range(lanes):
        soft.log_sum[i], soft.weight[i] = log1p(soft.weight[i] - 1.0), 1.0 / soft.weight[i]
    for depth in range(best.depth):
        _add_moments(pieces.layers[block, depth], best, lanes, soft)
    for i in range(lanes):
        dx, loss = soft.x[i], soft.loss[i]
        soft.sensitivity[i] += max(soft.square[i] - dx * dx, 0.0) * coldness
        soft.drift[i] = (soft.drift[i] - dx * loss) * coldness * coldness
        soft.x[i] = best.x[i] + dx


@reordered
def soften_count(pieces: Pieces, block: int, count: Record, coldness: float, soft: Record) -> float:
    """After `soften`, take a count's moments. Returns its derivative by τ."""
    lanes, best, drift = lanes_of(pieces, block), pieces.blocks[block], 0.0
    for i in range(lanes):
        count.above[i] = count.sensitivity[i] = 0.0
    for depth in range(best.depth):
        layer = pieces.layers[block, depth]
        for i in range(lanes):
            mix = layer.mix[i] if layer.floor[i] >= count.threshold[i] else 0.0
            loss = best.surplus[i] - layer.surplus[i] if mix > 0.0 else 0.0
            count.above[i] += mix
            count.sensitivity[i] += mix * count.coefficient[i] * (layer.x[i] - soft.x[i]) * coldness
            drift += mix * count.coefficient[i] * (loss - soft.loss[i])
    return drift * coldness * coldness
