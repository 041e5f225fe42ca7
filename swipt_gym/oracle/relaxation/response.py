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
from swipt_gym.support.numerics import LN2, decay, indicator, log_ratio

# A fraction of μ. The curvature vanishes at an inflection point, where an infinite sensitivity
# would make Newton's steps vanish too.
_LEAST_CURVATURE = 1e-9
_LARGEST_COST = 1e300  # stands for the infinite reduced cost of an absent piece
_HIGHEST_LEVEL = 1e100  # keeps a water level's square finite as the price tends to 0

# The soft choices of one block.
SOFT = lanes_dtype(
    "x",  # E[x_i]
    "reduced_cost",  # E[d_i]
    "sensitivity",  # −dx/dμ
    "dx_dtau",
    "weight_sum",  # Σ exp(−d_i/τ)
    "normaliser",  # its reciprocal
    "second_moment",  # of x_i, about the best piece's power
    "cost_above",  # Σ p_i·d_i over the pieces above a count's threshold
)


@inlined
def _within_arc(x: float, price: float, low: float, high: float) -> float:
    """Clip a tangent to its arc. A NaN, which arises only where the piece is a point, gives `low`.

    The rate never falls with power, so at a price of 0 or less the highest power is best.
    """
    return high if price <= 0.0 or x >= high else x if x > low else low


@inlined
def _respond_at_best_an_share(layer: Record, price: Floats) -> None:
    """Find each arc's best power, its rate f(x), and its sensitivity, which is 0 at the arc's ends.

    With u = 1/h and y = x + 1/b, the rate in nats is R = ln((y + u)²/(4uy)). The best power
    has weight·R′/ln 2 = μ. With the *water level* w = weight/(μ·ln 2), y is then the larger root of

        y² − (w − u)·y + u·w = 0,    and    −dx/dμ = (w/μ)·(y − u)/√((w − u)² − 4uw).

    If the arc is nowhere that steep, the result lies before it.
    """
    # Short loops let the processor overlap their slow divisions. The first leaves the level in
    # `x`, and the square root in `sensitivity`.
    for i in range(len(price)):
        u = layer.inverse_h[i]
        level = layer.x[i] = min(layer.weight[i] / (price[i] * LN2), _HIGHEST_LEVEL)
        layer.sensitivity[i] = math.sqrt(max((level - u) ** 2 - 4.0 * u * level, 0.0))
    for i in range(len(price)):
        u, level, root = layer.inverse_h[i], layer.x[i], layer.sensitivity[i]
        y, low, high = 0.5 * (level - u + root), layer.low[i], layer.high[i]
        x = layer.x[i] = _within_arc(y - layer.inverse_b[i], price[i], low, high)
        rise = level * (y - u)
        sensitivity = rise / (max(root, _LEAST_CURVATURE * rise) * price[i])
        layer.sensitivity[i] = sensitivity if (low < x) & (x < high) else 0.0
    for i in range(len(price)):
        z = layer.h[i] * (layer.x[i] + layer.inverse_b[i])
        nats = log_ratio((z + 1.0) ** 2, 4.0 * z) * indicator(layer.low[i] < layer.high[i])
        layer.rate[i] = layer.weight[i] * (1.0 / LN2) * nats + layer.point_rate[i]


@inlined
def _respond_at_any_an_share(layer: Record, price: Floats) -> None:
    """The same by slower formulas, for a layer that has arcs with a fixed α or without AN.

    It solves weight·R′(x) = μ. R′ is in nats, so the slope to find is μ·ln 2/weight.
    """
    for i in range(len(price)):
        slope = price[i] * LN2 / layer.weight[i]
        x = curves.tangent_at_best_an_share(layer.h[i], layer.b[i], slope)
        layer.x[i] = _within_arc(x, price[i], layer.low[i], layer.high[i])
    for i in range(len(price)):
        low, high, an_share = layer.low[i], layer.high[i], layer.an_share[i]
        if an_share != BEST_AN_SHARE and low < high and price[i] > 0.0:
            slope = price[i] * LN2 / layer.weight[i]
            x = curves.tangent_at_fixed_an_share(layer.h[i], layer.b[i], an_share, slope, low, high)
            layer.x[i] = _within_arc(x, price[i], low, high)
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
        if layer.has_arcs and layer.has_fixed_an_share:
            _respond_at_any_an_share(layer, price)
        elif layer.has_arcs:
            _respond_at_best_an_share(layer, price)
        for i in range(len(price)):
            layer.surplus[i] = layer.rate[i] - price[i] * layer.x[i] - layer.absent[i]
        for row in range(len(count_prices)):
            count, count_price = pieces.counts[row, block], count_prices[row]
            for i in range(len(price) if count_price and count.is_used else 0):
                charged = count_price * count.coefficient[i]
                layer.surplus[i] -= charged if layer.span_start[i] >= count.threshold[i] else 0.0
        for i in range(len(price)):
            is_best = indicator(layer.surplus[i] > best.surplus[i])
            best.x[i] = is_best * layer.x[i] + (1.0 - is_best) * best.x[i]
            best.surplus[i] = max(best.surplus[i], layer.surplus[i])


@inlined
def _reduced_cost(layer: Record, best: Record, i: int) -> float:
    """It is finite for an absent piece too, so that a probability of 0 cancels it."""
    return float(min(best.surplus[i] - layer.surplus[i], _LARGEST_COST))


@reordered
def _add_moments(layer: Record, best: Record, lanes: int, soft: Record) -> None:
    """Normalise a layer's probabilities, and add its terms to the moments.

    Powers are measured from the best piece's, so that a small variance is not lost in rounding.
    """
    for i in range(lanes):
        probability = layer.probability[i] = layer.probability[i] * soft.normaliser[i]
        dx, reduced_cost = layer.x[i] - best.x[i], _reduced_cost(layer, best, i)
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
        soft.weight_sum[i] = soft.x[i] = soft.reduced_cost[i] = soft.sensitivity[i] = 0.0
        soft.second_moment[i] = soft.dx_dtau[i] = 0.0
    for depth in range(best.depth):
        # A layer whose pieces are all negligible needs no exponentials.
        layer, n_near = pieces.layers[block, depth], 0
        for i in range(lanes):
            exponent = (best.surplus[i] - layer.surplus[i]) * inverse_temperature
            layer.probability[i] = 0.0
            n_near += exponent < NEGLIGIBLE_EXPONENT
        layer.has_weight = n_near > 0
        for i in range(lanes if layer.has_weight else 0):
            exponent = (best.surplus[i] - layer.surplus[i]) * inverse_temperature
            weight = decay(min(exponent, NEGLIGIBLE_EXPONENT))
            layer.probability[i] = weight if exponent < NEGLIGIBLE_EXPONENT else 0.0
            soft.weight_sum[i] += layer.probability[i]
    for i in range(lanes):
        soft.normaliser[i] = 1.0 / soft.weight_sum[i]
    for depth in range(best.depth):
        if pieces.layers[block, depth].has_weight:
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
        count.above[i] = count.sensitivity[i] = soft.cost_above[i] = 0.0
    for depth in range(best.depth):
        layer = pieces.layers[block, depth]
        for i in range(lanes if layer.has_weight else 0):
            above = layer.probability[i] * indicator(layer.span_start[i] >= count.threshold[i])
            count.above[i] += above
            count.sensitivity[i] += above * (layer.x[i] - soft.x[i])
            soft.cost_above[i] += above * _reduced_cost(layer, best, i)
    for i in range(lanes):
        coefficient = count.coefficient[i]
        count.sensitivity[i] *= coefficient * inverse_temperature
        covariance += coefficient * (soft.cost_above[i] - count.above[i] * soft.reduced_cost[i])
    return covariance * inverse_temperature * inverse_temperature
