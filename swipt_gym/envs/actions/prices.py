"""`prices` mode: a price per ER; each subcarrier gives its best response, within the budget.

An entry a makes the ER pay 1.5·((a + 1)/2)⁴ reference prices for the whole budget on a subcarrier
of its mean gain. The budget's own price is whatever spends the budget, but no less than the
`power_cost`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.model.formulas import BEST_AN_SHARE
from swipt_gym.model.packed import Allocations, Slot, Slots, unpack
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.model.scoring import linear_efficiencies
from swipt_gym.oracle.relaxation.links import ANY_IR, Links, find_links, rate_at
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, make_pieces
from swipt_gym.oracle.relaxation.response import respond
from swipt_gym.oracle.solution import Solution
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError
from swipt_gym.support.compiled import allocating, kernel, routine
from swipt_gym.support.numerics import add_scaled, assign, clip, fill, largest, total

_HIGHEST_PRICE = 1.5
_BISECTIONS = 32


@allocating
def _free_links(slot: Slot) -> Links:
    return find_links(slot, BEST_AN_SHARE, np.full(slot.gains.shape[1], ANY_IR))


@routine
def _reference_price(links: Links, cap: float) -> float:
    """The mean over subcarriers of the rate per budget, at equal or at peak power if better."""
    size = len(links.start) - 1
    equal, result = min(cap, 1.0 / size), 1e-9
    for n in range(size):
        result += max(rate_at(links, n, equal) / equal, rate_at(links, n, cap) / cap) / size
    return result


@allocating
def _spend_budget(pieces: Pieces, bonus: Floats, guess: float, cost: float, x: Floats) -> None:
    """Bisect on the budget's price. If the responses jump there, the first ones take the rest."""
    size, net_price = len(x), np.empty(len(x))
    eager, trial = np.empty(size), np.empty(size)  # `x` answers the high price, `eager` the low
    fill(x, 0.0)
    fill(eager, pieces.blocks[0].high[0])
    low, high = 0.0, np.inf
    for _ in range(_BISECTIONS + 200):
        price = 0.5 * (low + high) if high < np.inf else 2.0 * max(low, guess + largest(bonus))
        fill(net_price, price + cost)
        add_scaled(net_price, -1.0, bonus)
        for block in range(len(pieces.layers)):
            respond(pieces, block, net_price, net_price[:0])
            assign(trial[LANES * block : LANES * (block + 1)], pieces.blocks[block].x)
        overspent = total(trial) > 1.0
        low, high = (price, high) if overspent else (low, price)
        for n in range(size):
            eager[n], x[n] = (trial[n], x[n]) if overspent else (eager[n], trial[n])
        if high - low <= 0.5**_BISECTIONS * (guess + price):
            break
    left = 1.0 - total(x) if low or not cost else 0.0
    for n in range(size):
        extra = clip(eager[n] - x[n], 0.0, max(left, 0.0))
        x[n], left = x[n] + extra, left - extra


@kernel
def _powers_from_prices(actions: Floats, gains: Floats, terms: Floats, power: Floats) -> None:
    size = power.shape[1]
    bonus = np.empty(size)
    for row in range(len(power)):
        slot = unpack(gains[row], terms[row])
        links, cap = _free_links(slot), slot.peak / slot.budget
        reference = _reference_price(links, cap)
        fill(bonus, 0.0)
        for j in range(len(slot.demand)):
            er_gains = slot.gains[len(slot.weights) + j]
            price = _HIGHEST_PRICE * reference * (0.5 * clip(actions[row, j], -1.0, 1.0) + 0.5) ** 4
            add_scaled(bonus, price * size / max(total(er_gains), 1e-200), er_gains)
        pieces = make_pieces(links, cap, np.int64(0))
        _spend_budget(pieces, bonus, reference, slot.power_cost * slot.budget, power[row])
        for n in range(size):
            power[row, n] = min(power[row, n] * slot.budget, slot.peak)


@kernel
def reference_prices(gains: Floats, terms: Floats) -> Floats:
    """Each slot's unit of price, which is also about the rate that it can earn."""
    prices = np.empty(len(gains))
    for row in range(len(gains)):
        slot = unpack(gains[row], terms[row])
        prices[row] = _reference_price(_free_links(slot), slot.peak / slot.budget)
    return prices


class PricesMode(ActionMode):
    plays_allocations = False

    @property
    def own_size(self) -> int:
        return max(self.layout.n_ers, 1)  # a space cannot be empty

    def set_powers(self, actions: Floats, slots: Slots, power: Floats) -> None:
        _powers_from_prices(actions, *slots, power)

    def encode(self, slots: Slots, allocations: Allocations) -> NDArray[Any]:
        raise InputError(
            'In action_mode="prices" no action stands for an allocation. Use "power" or "full".'
        )

    def encode_solution(self, problem: Problem, solution: Solution) -> NDArray[Any]:
        harvest = (
            linear_efficiencies(problem) * problem.er_gains.mean(axis=1) * problem.total_power_w
        )
        highest = _HIGHEST_PRICE * reference_prices(*slots_of(problem))[0]
        action = np.full(self.own_size, -1.0, np.float32)
        relative = np.minimum(solution.demand_prices * harvest / highest, 1.0)
        action[: problem.n_ers] += 2 * relative**0.25
        return action[None]
