"""Screening by reduced cost: skips the blocks in which no subcarrier can want any power.

Of thousands of subcarriers, a few dozen get power, and they lie in a few blocks. A block is *idle*
if all its soft choices are sure of the power 0. Let d be the least reduced cost of a subcarrier's
other pieces at the prices μ and η, and x̄ its highest power. At other prices μ′ and η′, each of
those pieces has a reduced cost of at least

    d′ = d − x̄·max(0, μ − μ′) − Σ max(0, (η − η′)·coefficient), summed over the counts.

While d′ is too high for the soft choice to give such a piece any weight, the subcarrier adds
exactly 0 to both duals and to their derivatives. So skipping the block changes no bound and no
price, and a certificate needs no record of it.
"""

import math

from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, lanes_of
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import inlined, routine


@routine
def note_idle(pieces: Pieces, block: int, prices: Floats, count_prices: Floats) -> None:
    """After `respond` has found the power 0 best on all of a block, note d and the prices."""
    own, lanes = pieces.blocks[block], lanes_of(pieces, block)
    for i in range(lanes):
        own.idle_price[i], own.idle_cost[i] = prices[LANES * block + i], math.inf
    for depth in range(own.depth):
        layer = pieces.layers[block, depth]
        for i in range(lanes):
            cost = -layer.surplus[i] + (0.0 if layer.high[i] > 0.0 else math.inf)
            own.idle_cost[i] = min(own.idle_cost[i], cost)
    for row in range(len(count_prices)):
        count = pieces.counts[row, block]
        for i in range(lanes if count.is_used else 0):
            count.idle_charge[i] = count_prices[row] * count.coefficient[i]


@inlined
def costs_more(
    pieces: Pieces, block: int, prices: Floats, count_prices: Floats, cost: float
) -> bool:
    """Whether the block is idle, with d′ above `cost` on each of its subcarriers."""
    own, price = pieces.blocks[block], prices[LANES * block : LANES * (block + 1)]
    if not own.is_idle:
        return False
    for i in range(len(price)):
        own.least_cost[i] = own.idle_cost[i] - own.high[i] * max(own.idle_price[i] - price[i], 0.0)
    for row in range(len(count_prices)):
        count, count_price = pieces.counts[row, block], count_prices[row]
        for i in range(len(price) if count.is_used else 0):
            own.least_cost[i] -= max(count.idle_charge[i] - count_price * count.coefficient[i], 0.0)
    n_costlier = 0
    for i in range(len(price)):
        n_costlier += own.least_cost[i] > cost
    return n_costlier == len(price)
