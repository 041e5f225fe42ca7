"""The Lagrange dual of a box of splits, a smooth copy of it, and that copy's derivatives.

A receiver's *loss* is z = −ln g, with g as in `model/splitting.py`. At any power and α its rate is
convex in z. To harvest from y it must receive y·q(z), where q = 1/ρ = s + (1 − s)/(1 − e^−z) is
convex too. So the decoder and the harvester each get a z of their own, and a price t ≥ 0 ties the
two together. With γ the budget's price, and λ that of the received powers,

    g = γ + max over the box's corners of [Σ_n surplus_n(z) + t·z]
          + Σ_k max over z and y of [what y is worth − λ·y·q(z) − t·z].

The first maximum lies at a corner, as its term is convex in z. Any prices give a true bound, and
the best ones err only by the square of the box's size.

The prices are the vector (γ, λ, t). A *lane* is one receiver on one subcarrier at one end of its
range of z. Each is a subcarrier to `relaxation/response.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.model.packed import SEPARATE, STRONGEST, Slot
from swipt_gym.oracle.linalg.newton import Newton, make_newton
from swipt_gym.oracle.relaxation.links import ANY_IR, find_links
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, empty_pieces, lanes_of, set_ranges
from swipt_gym.oracle.relaxation.response import SOFT, respond, soften
from swipt_gym.oracle.tolerances import DUAL_ROUNDING, NEGLIGIBLE_EXPONENT
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import allocating, inlined, routine
from swipt_gym.support.numerics import (
    add_scaled,
    clip,
    decay,
    dot,
    fill,
    largest,
    total,
    weighted_dot,
)


class Cell(NamedTuple):
    """A slot in the units of the search. Powers x are fractions of the budget."""

    h: Floats  # (K, N): each receiver's SNR at the whole budget, if it does not split
    b: Floats  # its eavesdroppers'
    weights: Floats
    rows: Floats  # (1 + K, N): −1 for the budget, and then what each receiver gets, in its own unit
    assignment: Ints
    cap: float
    power_cost: float
    antenna_share: float  # s
    an_share: float
    # The subcarriers' temperature over the corners'. Their soft choices add up, so with many of
    # them each must be firmer.
    softness: float


class Box(NamedTuple):
    losses: Floats  # (2, K): the lowest z, and the highest
    powers: Floats  # (2, N), likewise
    # (K, points, 2): inputs y whose hull tops each harvester's worth, and minus its penalty there.
    points: Floats


class Lanes(NamedTuple):
    """Subcarrier n has the pairs from `start[n]` to `start[n + 1]`. Pair i is lanes 2i, 2i + 1."""

    start: Ints
    receiver: Ints  # of each pair
    bit: Ints  # (K,): which bit of a corner's number says that a z is at its highest; or −1
    price: Floats  # μ, and then the answer to it:
    surplus: Floats
    smooth: Floats
    x: Floats
    sensitivity: Floats
    given_away: Floats  # by the soft choice


class Dual(NamedTuple):
    newton: Newton
    lanes: Lanes
    pieces: Pieces
    soft: Records  # one SOFT
    chord_error: float
    power_prices: Floats  # (N,)
    # For each corner: its weight in the soft choice, its soft powers, −dx/dμ, and its gradient.
    corner_weights: Floats
    x: Floats
    sensitivity: Floats
    gradients: Floats
    given_away: Floats
    mean_sensitivity: Floats
    harvesters: Floats  # (K, 4): each one's soft choice, as its mean z, y, worth and y·q(z)


class Values(NamedTuple):
    bound: float  # g
    smooth: float
    given_away: float  # by all soft choices


@inlined
def _is_beaten(cell: Cell, shares: Floats, k: int, n: int) -> bool:
    """Whether another receiver earns as much on subcarrier n, wherever in the box the two are."""
    if cell.assignment[n] != ANY_IR:
        return bool(k != max(cell.assignment[n], 0))
    for other in range(len(cell.weights)):
        is_stronger = cell.h[other, n] * shares[1, other] > cell.h[k, n] * shares[0, k]
        if (
            is_stronger
            and cell.weights[other] >= cell.weights[k]
            and cell.b[other, n] <= cell.b[k, n]
        ):
            return True
    return False


@allocating
def _make_lanes(cell: Cell, shares: Floats) -> Lanes:
    count, size = cell.h.shape
    start, receiver, bit = (
        np.zeros(size + 1, np.int64),
        np.empty(count * size, np.int64),
        np.full(count, -1),
    )
    n_pairs = n_bits = 0
    for n in range(size):
        for k in range(count):
            if not _is_beaten(cell, shares, k, n):
                receiver[n_pairs], n_pairs = k, n_pairs + 1
                if bit[k] < 0:
                    bit[k], n_bits = n_bits, n_bits + 1
        start[n + 1] = n_pairs
    v = np.empty((6, 2 * n_pairs))
    return Lanes(start, receiver, bit, v[0], v[1], v[2], v[3], v[4], v[5])


@allocating
def make_dual(cell: Cell, box: Box) -> Dual:
    (count, size), shares = cell.h.shape, np.exp(-box.losses)
    lanes = _make_lanes(cell, shares)
    n_lanes, n_corners = len(lanes.x), 1 << (lanes.bit.max() + 1)
    gains, ranges = np.empty((2, n_lanes)), np.empty((2, n_lanes))
    for n in range(size):
        for lane in range(2 * lanes.start[n], 2 * lanes.start[n + 1]):
            k, is_open = lanes.receiver[lane // 2], cell.assignment[n] != -1
            gains[0, lane], gains[1, lane] = (
                is_open * cell.h[k, n] * shares[lane % 2, k],
                cell.b[k, n],
            )
            ranges[0, lane], ranges[1, lane] = box.powers[0, n], box.powers[1, n]
    # One IR and its listener, whose subcarriers are the lanes.
    one, none = np.ones(1), np.empty(0)
    slot = Slot(gains, 1.0, 1.0, cell.cap, STRONGEST, one, none, none, none, none, 0.0, SEPARATE)
    links = find_links(slot, cell.an_share, np.full(n_lanes, ANY_IR))
    for link in links.all:
        link.weight = max(cell.weights[lanes.receiver[link.subcarrier // 2]], 1e-200)
    pieces = empty_pieces(links, np.int64(0))
    set_ranges(pieces, links, ranges[0], ranges[1])
    return Dual(
        newton=make_newton(1 + 2 * count),
        lanes=lanes,
        pieces=pieces,
        soft=np.empty(1, SOFT),
        chord_error=links.chord_error * largest(cell.weights),
        power_prices=np.empty(size),
        corner_weights=np.empty(n_corners),
        x=np.empty((n_corners, size)),
        sensitivity=np.empty((n_corners, size)),
        gradients=np.zeros((n_corners, 1 + 2 * count)),
        given_away=np.empty(n_corners),
        mean_sensitivity=np.empty(size),
        harvesters=np.empty((count, 4)),
    )


@routine
def _respond_lanes(cell: Cell, dual: Dual, temperature: float) -> None:
    lanes, pieces, soft, prices = dual.lanes, dual.pieces, dual.soft[0], dual.power_prices
    fill(prices, cell.power_cost)
    for r in range(len(cell.rows)):
        add_scaled(prices, -dual.newton.prices[r], cell.rows[r])
    for n in range(len(prices)):
        for lane in range(2 * lanes.start[n], 2 * lanes.start[n + 1]):
            lanes.price[lane] = prices[n]
    for block in range(len(pieces.blocks)):
        respond(pieces, block, lanes.price, lanes.price[:0])
        soften(pieces, block, 1.0 / temperature, soft)
        for i in range(lanes_of(pieces, block)):
            lane, mixed = LANES * block + i, soft.weight_sum[i]
            lanes.surplus[lane] = lanes.smooth[lane] = pieces.blocks[block].surplus[i]
            lanes.smooth[lane] += temperature * math.log(mixed) if mixed > 1.0 else 0.0
            lanes.x[lane], lanes.sensitivity[lane] = soft.x[i], soft.sensitivity[i]
            lanes.given_away[lane] = soft.reduced_cost[i]


@inlined
def lane_at(lanes: Lanes, pair: int, corner: int | np.intp) -> int:
    return int(2 * pair + (corner >> lanes.bit[lanes.receiver[pair]] & 1))


@inlined
def _answer_at(dual: Dual, corner: int, n: int, temperature: float) -> Values:
    """Subcarrier n's soft choice among the receivers. Its power goes into the dual."""
    lanes, bound, top, second, best = dual.lanes, -math.inf, -math.inf, -math.inf, 0
    for pair in range(lanes.start[n], lanes.start[n + 1]):
        lane = lane_at(lanes, pair, corner)
        bound, second = max(bound, lanes.surplus[lane]), max(second, min(top, lanes.smooth[lane]))
        best, top = (lane if lanes.smooth[lane] > top else best), max(top, lanes.smooth[lane])
    dual.x[corner, n], dual.sensitivity[corner, n] = lanes.x[best], lanes.sensitivity[best]
    if top - second >= NEGLIGIBLE_EXPONENT * temperature:
        return Values(bound, top, lanes.given_away[best])
    weight = mean = square = sensitivity = lost = 0.0
    for pair in range(lanes.start[n], lanes.start[n + 1]):
        lane = lane_at(lanes, pair, corner)
        cost = top - lanes.smooth[lane]
        if cost < NEGLIGIBLE_EXPONENT * temperature:
            odds, dx = decay(cost / temperature), lanes.x[lane] - lanes.x[best]
            weight, mean, square = weight + odds, mean + odds * dx, square + odds * dx * dx
            sensitivity += odds * lanes.sensitivity[lane]
            lost += odds * (bound - lanes.surplus[lane] + lanes.given_away[lane])
    dual.x[corner, n] += mean / weight
    variance = max(square / weight - (mean / weight) ** 2, 0.0)
    dual.sensitivity[corner, n] = sensitivity / weight + variance / temperature
    return Values(bound, top + temperature * math.log(weight), lost / weight)


@routine
def _add_corners(cell: Cell, box: Box, dual: Dual, temperature: float) -> Values:
    """Their part of both duals. It also sets the derivatives to their part."""
    newton, weights, count = dual.newton, dual.corner_weights, len(cell.weights)
    highest = -math.inf
    for corner in range(len(weights)):
        bound = smooth = lost = 0.0
        for n in range(len(dual.power_prices)):
            own = _answer_at(dual, corner, n, cell.softness * temperature)
            bound, smooth, lost = bound + own.bound, smooth + own.smooth, lost + own.given_away
        for k in range(count):
            is_high = dual.lanes.bit[k] < 0 or corner >> dual.lanes.bit[k] & 1
            dual.gradients[corner, 1 + count + k] = (
                box.losses[1, k] - box.losses[0, k] if is_high else 0.0
            )
        paid = dot(newton.prices[1 + count :], dual.gradients[corner, 1 + count :])
        highest, weights[corner] = max(highest, bound + paid), smooth + paid
        dual.given_away[corner] = lost - bound - paid

    top, summed, lost = largest(weights), 0.0, highest
    for corner in range(len(weights)):
        exponent = (top - weights[corner]) / temperature
        weights[corner] = math.exp(-exponent) if exponent < NEGLIGIBLE_EXPONENT else 0.0
        summed += weights[corner]
    fill(newton.gradient, 0.0)
    fill(dual.mean_sensitivity, 0.0)
    for corner in range(len(weights)):
        weights[corner] /= summed
        if weights[corner]:
            for r in range(1 + count):
                dual.gradients[corner, r] = dot(cell.rows[r], dual.x[corner])
            add_scaled(newton.gradient, weights[corner], dual.gradients[corner])
            add_scaled(dual.mean_sensitivity, weights[corner], dual.sensitivity[corner])
            lost += weights[corner] * dual.given_away[corner]

    for r in range(len(newton.prices)):
        fill(newton.hessian[r], 0.0)
        for other in range(r + 1 if r <= count else 0):
            newton.hessian[r, other] = weighted_dot(
                dual.mean_sensitivity, cell.rows[r], cell.rows[other]
            )
    for corner in range(len(weights)):
        away = dual.gradients[corner]
        add_scaled(away, -1.0, newton.gradient)
        for r in range(len(away) if weights[corner] else 0):
            add_scaled(newton.hessian[r, : r + 1], weights[corner] * away[r] / temperature, away)
    return Values(highest, top + temperature * math.log(summed), lost)


@inlined
def needed_per_input(loss: float, antenna_share: float) -> float:
    """q(z)."""
    return antenna_share - (1.0 - antenna_share) / math.expm1(-max(loss, 1e-100))


@inlined
def _best_loss(paid: float, loss_price: float, low: float, high: float) -> float:
    """The z that maximises −paid/(1 − e^−z) − t·z. It solves (1 − e^−z)² = e^−z·paid/t."""
    if loss_price <= 0.0:
        return high
    ratio = min(paid / loss_price, 1e100)
    return clip(math.log1p(ratio / 2 + math.sqrt(ratio + ratio**2 / 4)), low, high)


@routine
def _add_harvester(cell: Cell, box: Box, dual: Dual, k: int, temperature: float) -> Values:
    """Receiver k's soft choice among its points, each at its best z."""
    newton, s, points = dual.newton, cell.antenna_share, box.points[k]
    r, of_loss, low, high = 1 + k, 1 + len(cell.weights) + k, box.losses[0, k], box.losses[1, k]
    price, loss_price, best = newton.prices[r], newton.prices[of_loss], -math.inf
    weight = lost = z_mean = y_mean = worth = needed = rr = rz = zz = 0.0
    for is_summing in (False, True):
        for i in range(len(points)):
            y, value = points[i, 0], points[i, 1]
            z = _best_loss(price * y * (1.0 - s), loss_price, low, high)
            own = y * needed_per_input(z, s)
            surplus = value - price * own - loss_price * (z - low)
            best = max(best, surplus)
            if not is_summing or best - surplus >= NEGLIGIBLE_EXPONENT * temperature:
                continue
            odds = math.exp((surplus - best) / temperature)
            weight, lost, worth = (
                weight + odds,
                lost + odds * (best - surplus),
                worth + odds * value,
            )
            z_mean, y_mean, needed = (
                z_mean + odds * (z - low),
                y_mean + odds * y,
                needed + odds * own,
            )
            rr, rz, zz = rr + odds * own**2, rz + odds * own * (z - low), zz + odds * (z - low) ** 2
            if low < z < high:  # where z follows the prices, with dz/dt = −1/(λ·y·q″)
                give = odds * temperature * math.tanh(z / 2) / loss_price
                slope = -loss_price / price
                rr, rz, zz = rr + give * slope**2, rz + give * slope, zz + give
    z_mean, needed = z_mean / weight, needed / weight
    newton.gradient[r] -= needed
    newton.gradient[of_loss] -= z_mean
    newton.hessian[r, r] += max(rr / weight - needed**2, 0.0) / temperature
    newton.hessian[of_loss, r] += (rz / weight - needed * z_mean) / temperature
    newton.hessian[of_loss, of_loss] += max(zz / weight - z_mean**2, 0.0) / temperature
    chosen = dual.harvesters[k]
    chosen[0], chosen[1], chosen[2], chosen[3] = (
        low + z_mean,
        y_mean / weight,
        worth / weight,
        needed,
    )
    return Values(best, best + temperature * math.log(weight), lost / weight)


@routine
def evaluate(cell: Cell, box: Box, dual: Dual, temperature: float) -> Values:
    """Both duals at the present prices. The smooth one's derivatives go into `dual.newton`."""
    newton = dual.newton
    _respond_lanes(cell, dual, cell.softness * temperature)
    bound, smooth, lost = _add_corners(cell, box, dual, temperature)
    magnitude = abs(bound) + total(newton.prices) + cell.power_cost
    for k in range(len(cell.weights)):
        own = _add_harvester(cell, box, dual, k, temperature)
        bound, smooth, lost = bound + own.bound, smooth + own.smooth, lost + own.given_away
        magnitude += abs(own.bound)
    newton.gradient[0] += 1.0
    for r in range(len(newton.prices)):
        for other in range(r):
            newton.hessian[other, r] = newton.hessian[r, other]
    margin = dual.chord_error + DUAL_ROUNDING * magnitude
    return Values(bound + newton.prices[0] + margin, smooth + newton.prices[0], lost)
