"""A subcarrier's best response to a price, max f(x) − μx, and a soft form of that choice.

Each loop runs over the lanes of a block and has no branch that depends on its data.
"""

import math

from swipt_gym.model.formulas import BEST_SHARE, an_share_for, secrecy_rate
from swipt_gym.oracle.relaxation import curves
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, lanes_dtype, lanes_of
from swipt_gym.support.arrays import Floats, Record
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import LN2, decay, log1p

_NEGLIGIBLE_LOSS = 28.0  # in units of τ: exp(−28) is below 1e-12

SOFT = lanes_dtype(
    *("x", "counted", "loss"),  # means; the loss is the surplus below the best piece's
    "log_sum",  # ln Σ exp(−loss/τ)
    *("sensitivity", "count_sensitivity"),  # −dx/dμ and −dx/dη
    *("drift", "count_drift"),  # of x and counted, by τ
    *("sum", "square"),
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
def respond(pieces: Pieces, block: int, prices: Floats, count_price: float) -> None:
    """Let each piece of a block answer its subcarrier's price μ, and note the best."""
    price, best = prices[LANES * block : LANES * (block + 1)], pieces.best[block]
    for i in range(len(price)):
        best.x[i], best.surplus[i], best.counted[i] = 0.0, -math.inf, 0.0
    for depth in range(pieces.depth[block]):
        layer = pieces.layers[block, depth]
        if not layer.is_idle:
            _find_powers(layer, price)
            _find_rates(layer, price)
        for i in range(len(price)):
            x, counted = layer.x[i], layer.counted[i]
            surplus = layer.rate[i] - price[i] * x - count_price * counted - layer.absent[i]
            layer.surplus[i] = surplus
            if surplus > best.surplus[i]:
                best.x[i], best.surplus[i], best.counted[i] = x, surplus, counted


@inlined
def _add_moments(layer: Record, best: Record, lanes: int, soft: Record) -> None:
    """About the best piece, for precision."""
    for i in range(lanes):
        mix = layer.mix[i] = layer.mix[i] / soft.sum[i]
        dx, dz = layer.x[i] - best.x[i], layer.counted[i] - best.counted[i]
        loss = best.surplus[i] - layer.surplus[i] if mix > 0.0 else 0.0
        soft.x[i] += mix * dx
        soft.counted[i] += mix * dz
        soft.loss[i] += mix * loss
        soft.sensitivity[i] += mix * layer.sensitivity[i]
        soft.square[i] += mix * dx * dx
        soft.count_sensitivity[i] += mix * dx * dz
        soft.drift[i] += mix * dx * loss
        soft.count_drift[i] += mix * dz * loss


@routine
def soften(pieces: Pieces, block: int, coldness: float, soft: Record) -> None:
    """Weigh the pieces by exp(surplus/τ), with `coldness` = 1/τ, and take moments."""
    lanes, best = lanes_of(pieces, block), pieces.best[block]
    for i in range(lanes):
        soft.sum[i] = soft.x[i] = soft.counted[i] = soft.loss[i] = soft.sensitivity[i] = 0.0
        soft.square[i] = soft.count_sensitivity[i] = soft.drift[i] = soft.count_drift[i] = 0.0
    for depth in range(pieces.depth[block]):
        layer = pieces.layers[block, depth]
        for i in range(lanes):
            loss = (best.surplus[i] - layer.surplus[i]) * coldness
            mix = decay(min(loss, _NEGLIGIBLE_LOSS))
            layer.mix[i] = mix if loss < _NEGLIGIBLE_LOSS else 0.0
            soft.sum[i] += layer.mix[i]
    for depth in range(pieces.depth[block]):
        _add_moments(pieces.layers[block, depth], best, lanes, soft)
    for i in range(lanes):
        dx, dz, loss = soft.x[i], soft.counted[i], soft.loss[i]
        soft.log_sum[i] = log1p(soft.sum[i] - 1.0)
        soft.sensitivity[i] += max(soft.square[i] - dx * dx, 0.0) * coldness
        soft.count_sensitivity[i] = (soft.count_sensitivity[i] - dx * dz) * coldness
        soft.drift[i] = (soft.drift[i] - dx * loss) * coldness * coldness
        soft.count_drift[i] = (soft.count_drift[i] - dz * loss) * coldness * coldness
        soft.x[i], soft.counted[i] = best.x[i] + dx, best.counted[i] + dz
