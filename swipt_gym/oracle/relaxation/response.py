"""Each subcarrier's best response to a price of power μ, and a soft form of that choice.

Piece i answers with the power x_i that maximises its *surplus*,

    s_i = f(x_i) − μ·x_i − Σ η·coefficient, over the counts whose threshold the piece lies above.

`respond` finds those, and the best of them. A piece's *reduced cost* is d_i = max s − s_i.
`soften` picks piece i with the probability p_i ∝ exp(−d_i/τ). With E and Cov taken over p,

    x = E[x_i],    −dx/dμ = E[−dx_i/dμ] + Var[x_i]/τ,    dx/dτ = Cov[x_i, d_i]/τ².

Each loop runs over the lanes of a block and has no branch that depends on its data, so that it
compiles to vector instructions. `pieces.py` explains blocks, layers and lanes.
"""

import math

from swipt_gym.model.formulas import BEST_AN_SHARE, an_share_for, secrecy_rate
from swipt_gym.oracle.relaxation import curves
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, lanes_dtype, lanes_of
from swipt_gym.oracle.tolerances import NEGLIGIBLE_EXPONENT
from swipt_gym.support.arrays import Floats, Record
from swipt_gym.support.compiled import inlined, reordered, routine
from swipt_gym.support.numerics import LN2, decay, log1p

# A fraction of μ. The curvature vanishes at an inflection point, where an infinite sensitivity
# would make Newton's steps vanish too.
_LEAST_CURVATURE = 1e-9

# The soft choices of one block.
SOFT = lanes_dtype(
    "x",  # E[x_i]
    "reduced_cost",  # E[d_i]
    "log_sum",  # ln Σ exp(−d_i/τ)
    "sensitivity",  # −dx/dμ
    "dx_dtau",
    "normaliser",  # Σ exp(−d_i/τ), and then its reciprocal
    "second_moment",  # of x_i, about the best piece's power
)


@inlined
def _within_arc(x: float, price: float, low: float, high: float) -> float:
    """Clip a tangent to its arc. A NaN, which arises only where the piece is a point, gives `low`.

    The rate never falls with power, so at a price of 0 or less the highest power is best.
    """
    return high if price <= 0.0 or x >= high else x if x > low else low


@inlined
def _find_powers(layer: Record, price: Floats) -> None:
    """Solve weight·R′(x) = μ on each arc. R′ is in nats, so the slope to find is μ·ln 2/weight."""
    for i in range(len(price)):
        slope = price[i] * LN2 / layer.weight[i]
        x = curves.tangent_at_best_an_share(layer.h[i], layer.b[i], slope)
        layer.x[i] = _within_arc(x, price[i], layer.low[i], layer.high[i])
    # Arcs with a fixed α, which include those without AN, need a slower formula.
    for i in range(len(price) if layer.has_fixed_an_share else 0):
        low, high, an_share = layer.low[i], layer.high[i], layer.an_share[i]
        if an_share != BEST_AN_SHARE and low < high and price[i] > 0.0:
            slope = price[i] * LN2 / layer.weight[i]
            x = curves.tangent_at_fixed_an_share(layer.h[i], layer.b[i], an_share, slope, low, high)
            layer.x[i] = _within_arc(x, price[i], low, high)


@inlined
def _find_rates(layer: Record, price: Floats) -> None:
    """Find f(x), and the sensitivity: −1/f″(x) inside an arc, and 0 at its ends."""
    for i in range(len(price)):
        h, b, an_share, x = layer.h[i], layer.b[i], layer.an_share[i], layer.x[i]
        layer.rate[i] = layer.weight[i] * secrecy_rate(h, b, x, an_share_for(h, b, x, an_share))
    for i in range(len(price)):
        low, high, x = layer.low[i], layer.high[i], layer.x[i]
        in_nats = curves.curvature(layer.h[i], layer.b[i], x, layer.an_share[i])
        curvature = layer.weight[i] * (1.0 / LN2) * in_nats
        sensitivity = 1.0 / max(curvature, _LEAST_CURVATURE * price[i])
        layer.sensitivity[i] = sensitivity if (low < x) & (x < high) else 0.0


@routine
def respond(pieces: Pieces, block: int, prices: Floats, count_prices: Floats) -> None:
    """Let each piece of a block answer its subcarrier's price, and note each lane's best answer.

    `prices` holds μ for all N subcarriers, and `count_prices` holds η for each count in use.
    """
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
            count, count_price = pieces.counts[row, block], count_prices[row]
            for i in range(len(price) if count_price and count.is_used else 0):
                charged = count_price * count.coefficient[i]
                layer.surplus[i] -= charged if layer.span_start[i] >= count.threshold[i] else 0.0
        for i in range(len(price)):
            is_best = layer.surplus[i] > best.surplus[i]
            best.x[i] = layer.x[i] if is_best else best.x[i]
            best.surplus[i] = layer.surplus[i] if is_best else best.surplus[i]


@inlined
def _add_moments(layer: Record, best: Record, lanes: int, soft: Record) -> None:
    """Normalise a layer's probabilities, and add its terms to the moments.

    Powers are measured from the best piece's, so that a small variance is not lost in rounding.
    """
    for i in range(lanes):
        probability = layer.probability[i] = layer.probability[i] * soft.normaliser[i]
        dx = layer.x[i] - best.x[i]
        reduced_cost = best.surplus[i] - layer.surplus[i] if probability > 0.0 else 0.0
        soft.x[i] += probability * dx
        soft.reduced_cost[i] += probability * reduced_cost
        soft.sensitivity[i] += probability * layer.sensitivity[i]
        soft.second_moment[i] += probability * dx * dx
        soft.dx_dtau[i] += probability * dx * reduced_cost


@routine
def soften(pieces: Pieces, block: int, inverse_temperature: float, soft: Record) -> None:
    """After `respond`, give each piece its probability, and write the block's moments to `soft`."""
    lanes, best = lanes_of(pieces, block), pieces.blocks[block]
    for i in range(lanes):
        soft.normaliser[i] = soft.x[i] = soft.reduced_cost[i] = soft.sensitivity[i] = 0.0
        soft.second_moment[i] = soft.dx_dtau[i] = 0.0
    for depth in range(best.depth):
        layer = pieces.layers[block, depth]
        for i in range(lanes):
            exponent = (best.surplus[i] - layer.surplus[i]) * inverse_temperature
            weight = decay(min(exponent, NEGLIGIBLE_EXPONENT))
            layer.probability[i] = weight if exponent < NEGLIGIBLE_EXPONENT else 0.0
            soft.normaliser[i] += layer.probability[i]
    for i in range(lanes):
        soft.log_sum[i] = log1p(soft.normaliser[i] - 1.0)
        soft.normaliser[i] = 1.0 / soft.normaliser[i]
    for depth in range(best.depth):
        _add_moments(pieces.layers[block, depth], best, lanes, soft)
    for i in range(lanes):
        dx = soft.x[i]
        variance = max(soft.second_moment[i] - dx * dx, 0.0)
        covariance = soft.dx_dtau[i] - dx * soft.reduced_cost[i]
        soft.sensitivity[i] += variance * inverse_temperature
        soft.dx_dtau[i] = covariance * inverse_temperature * inverse_temperature
        soft.x[i] = best.x[i] + dx


@reordered
def soften_count(
    pieces: Pieces, block: int, count: Record, inverse_temperature: float, soft: Record
) -> float:
    """After `soften`, fill in a count's `above` and `sensitivity` for one block.

    With k_i the piece's term in the count, −dx/dη = Cov[x_i, k_i]/τ. Returns the derivative of the
    block's mean count by τ, which is Σ Cov[k_i, d_i]/τ².
    """
    lanes, best, covariance = lanes_of(pieces, block), pieces.blocks[block], 0.0
    for i in range(lanes):
        count.above[i] = count.sensitivity[i] = 0.0
    for depth in range(best.depth):
        layer = pieces.layers[block, depth]
        for i in range(lanes):
            above = layer.probability[i] if layer.span_start[i] >= count.threshold[i] else 0.0
            reduced_cost = best.surplus[i] - layer.surplus[i] if above > 0.0 else 0.0
            dx = layer.x[i] - soft.x[i]
            count.above[i] += above
            count.sensitivity[i] += above * count.coefficient[i] * dx * inverse_temperature
            covariance += above * count.coefficient[i] * (reduced_cost - soft.reduced_cost[i])
    return covariance * inverse_temperature * inverse_temperature
