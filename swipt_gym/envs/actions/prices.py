"""`prices` mode: a price per ER; each subcarrier gives its best response, within the budget.

An entry a makes the ER pay 1.5·((a + 1)/2)⁴ reference prices for the whole budget on a subcarrier
of its mean gain. The budget's own price is whatever spends the budget, but no less than the
`power_cost`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.model.formulas import BEST_AN_SHARE
from swipt_gym.model.packed import Allocations, Slot, Slots, unpack
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.model.scoring import linear_efficiencies
from swipt_gym.oracle.relaxation.links import ANY_IR, Links, find_links, set_rates
from swipt_gym.oracle.relaxation.pieces import LANES, Pieces, lanes_of, make_pieces
from swipt_gym.oracle.relaxation.response import respond
from swipt_gym.oracle.solution import Solution
from swipt_gym.support.arrays import Floats, Record
from swipt_gym.support.checks import InputError
from swipt_gym.support.compiled import allocating, inlined, kernel, reordered, routine
from swipt_gym.support.numerics import add_scaled, assign, clip, fill, indicator, largest, total

_HIGHEST_PRICE = 1.5
_PRICE_TOLERANCE, _UNSPENT = 0.5**32, 1e-11  # relative; either one ends the search for the price
_FIRST_FACTOR = 1.25  # the first price that is tried is mostly off by less than this
_ATTEMPTS_BEFORE_BISECTING, _MOST_ATTEMPTS = 24, 250


@allocating
def _free_links(slot: Slot) -> Links:
    return find_links(slot, BEST_AN_SHARE, np.full(slot.gains.shape[1], ANY_IR))


@allocating
def _reference_price(links: Links, cap: float) -> float:
    """The mean over subcarriers of the rate per budget, at equal or at peak power if better."""
    size = len(links.start) - 1
    best, powers = np.zeros(size), np.empty(size)
    for power in (min(cap, 1.0 / size), cap):
        fill(powers, power)
        set_rates(links.all, powers, links.scratch)
        for link in links.all:
            best[link.subcarrier] = max(best[link.subcarrier], link.rate * (1.0 / power))
    return 1e-9 + total(best) / size


class _Answer(NamedTuple):
    """The subcarriers' best responses to one price γ of the budget."""

    price: float
    dual: float  # γ + Σ surplus, which is convex in γ
    unspent: float  # 1 − Σ x, which is its slope
    sensitivity: float  # −Σ dx/dγ, which is its curvature


@routine
def _answer(pieces: Pieces, price: float, net_price: Floats, x: Floats) -> _Answer:
    surplus = sensitivity = 0.0
    for block in range(len(pieces.layers)):
        respond(pieces, block, net_price, net_price[:0])
        best, lanes = pieces.blocks[block], lanes_of(pieces, block)
        assign(x[LANES * block : LANES * (block + 1)], best.x)
        surplus += total(best.surplus[:lanes])
        for depth in range(best.depth):
            sensitivity += _sensitivity_where_best(pieces.layers[block, depth], best, lanes)
    return _Answer(price, price + surplus, 1.0 - total(x), sensitivity)


@reordered
def _sensitivity_where_best(layer: Record, best: Record, lanes: int) -> float:
    result = 0.0
    for i in range(lanes):
        result += indicator(layer.surplus[i] == best.surplus[i]) * layer.sensitivity[i]
    return result


@inlined
def _next_price(low: _Answer, high: _Answer, last: _Answer, margin: float) -> float:
    """Newton's step, if that is short. Otherwise the responses may jump between the two ends.

    A jump is a kink of the dual, and the dual's tangents at the two ends cross near it.
    """
    step = (0.5 * _UNSPENT - last.unspent) / last.sensitivity
    if abs(step) < 0.5 * (high.price - low.price):
        return last.price + step
    rise = high.dual - low.dual - low.unspent * (high.price - low.price)
    crossing = high.price - rise / (high.unspent - low.unspent)
    return clip(crossing, low.price + margin, high.price - margin)


@allocating
def _spend_budget(pieces: Pieces, bonus: Floats, guess: float, cost: float, x: Floats) -> None:
    """Find the budget's price. If the responses jump there, the first ones take the rest."""
    size, net_price = len(x), np.empty(len(x))
    eager, trial = np.empty(size), np.empty(size)  # `x` answers the high price, `eager` the low
    fill(x, 0.0)
    fill(eager, pieces.blocks[0].high[0])
    low, high = _Answer(0.0, 0.0, 0.0, 0.0), _Answer(np.inf, 0.0, 0.0, 0.0)
    price = guess + largest(bonus)
    for attempt in range(_MOST_ATTEMPTS):
        fill(net_price, price + cost)
        add_scaled(net_price, -1.0, bonus)
        last = _answer(pieces, price, net_price, trial)
        low, high = (last, high) if last.unspent < 0.0 else (low, last)
        assign(eager if last.unspent < 0.0 else x, trial)
        if 0.0 <= last.unspent <= _UNSPENT:
            return
        tolerance = _PRICE_TOLERANCE * (guess + price)
        if high.price - low.price <= tolerance:
            break
        if high.price == np.inf or not low.price:
            factor = _FIRST_FACTOR if attempt < 2 else 2.0
            price = price * factor if last.unspent < 0.0 else price / factor
        elif attempt < _ATTEMPTS_BEFORE_BISECTING:
            price = _next_price(low, high, last, 0.4 * tolerance)
        else:
            price = 0.5 * (low.price + high.price)
    left = 1.0 - total(x) if low.price or not cost else 0.0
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
