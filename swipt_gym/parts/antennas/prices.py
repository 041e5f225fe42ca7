"""`prices` mode with several antennas: a price per ER, from which beams and powers follow.

An entry a makes the ER pay 3·((a + 1)/2)⁴ reference prices for the whole budget, sent along a beam
that is matched to it on a subcarrier of its mean gain. Each subcarrier gives the oracle's soft
response to those prices, and the budget's own price is whatever spends the budget. The env id
freezes the constants here.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.actions.prices import PricesMode, reference_prices
from swipt_gym.model.beams import BeamProblem, matched_problem, normalised
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.problem import slots_of
from swipt_gym.model.scoring import linear_efficiencies
from swipt_gym.oracle.beams.eigenbasis import diagonalise
from swipt_gym.oracle.beams.response import Smoothing, Workspace, make_workspace, respond
from swipt_gym.oracle.beams.rounding import add_covariance, round_subcarrier
from swipt_gym.oracle.beams.scaling import Branch, mean_coverages, scale_slot
from swipt_gym.oracle.solution import Solution
from swipt_gym.support.arrays import Complexes, Floats
from swipt_gym.support.compiled import kernel, routine
from swipt_gym.support.numerics import assign, largest

_HIGHEST_PRICE = 3.0
# In reference prices per subcarrier. They are small, so the responses are all but the best ones.
_TEMPERATURE, _BARRIER = 3e-3, 5e-5
_LEAST_REFERENCE = 1e-3  # for a slot with next to no rate
_PRECISION, _MOST_STEPS = 1e-6, 80  # of the budget, and of the peak


def _highest_price(problem: BeamProblem) -> float:
    reference = float(reference_prices(*slots_of(matched_problem(problem)))[0])
    return _HIGHEST_PRICE * max(reference, _LEAST_REFERENCE)


@routine
def _spent(
    branch: Branch, eigenvalues: Floats, price: float, smooth: Smoothing, work: Workspace
) -> tuple[float, float]:
    """The responses' power at this price of the budget, and how fast that falls with the price."""
    power = slope = 0.0
    for n in range(len(eigenvalues)):
        assign(work.eigenvalues, eigenvalues[n])
        response = respond(branch, n, n, price, smooth, work)
        stiffness = smooth.barrier / response.peak_price**2
        power += response.power
        slope += stiffness * response.sensitivity / (stiffness + response.sensitivity)
    return power, slope


@kernel
def _respond(arrays: Any, er_prices: Floats, unit: float, beams: Complexes, x: Floats) -> None:
    """Newton's method on the budget's price, within a bracket."""
    branch, size = Branch(*arrays), len(x)
    smooth = Smoothing(_TEMPERATURE * unit / size, _BARRIER * unit / size, _PRECISION)
    work, eigenvalues = make_workspace(branch), np.empty((size, beams.shape[2]))
    low, high, price = 0.0, math.inf, 0.0
    for n in range(size):
        diagonalise(branch.vectors[n], er_prices, eigenvalues[n])
        price = max(price, unit + largest(eigenvalues[n]))
    for _ in range(_MOST_STEPS if size * branch.cap > 1.0 else 0):
        power, slope = _spent(branch, eigenvalues, price, smooth, work)
        if abs(power - 1.0) <= _PRECISION:
            break
        low, high = (price, high) if power > 1.0 else (low, price)
        price += (power - 1.0) / slope
        if not low < price < (high if high < math.inf else 2.0 * low):
            price = 0.5 * (low + high) if high < math.inf else 2.0 * low
    price = price if size * branch.cap > 1.0 else 0.0
    for n in range(size):
        assign(work.eigenvalues, eigenvalues[n])
        respond(branch, n, n, price, smooth, work)
        covariance = np.zeros((beams.shape[2], beams.shape[2]), np.complex128)
        add_covariance(branch, n, 1.0, smooth.barrier, work, covariance)
        power = round_subcarrier(branch, n, covariance, work, beams[n], np.bool_(False))[0]
        x[n] = min(power, branch.cap)


def respond_to_prices(problems: list[BeamProblem], entries: Floats, out: Allocations) -> None:
    """Write the beams and the powers. An ER with no demand pays nothing."""
    for row, problem in enumerate(problems):
        ers, highest = np.flatnonzero(problem.demand_w), _highest_price(problem)
        slot = scale_slot(problem, ers, problem.total_power_w, power_cost=problem.power_cost)
        offers = highest * (0.5 * entries[row, slot.ers] + 0.5) ** 4
        er_prices = offers / np.maximum(mean_coverages(slot.root), 1e-100)
        size, _, rank = slot.root.vectors.shape
        beams, x = np.empty((size, 2, rank), complex), np.empty(size)
        _respond(slot.root[:], er_prices, highest / _HIGHEST_PRICE, beams, x)
        out.beams[row] = normalised(slot.on_antennas(beams))
        watts = x * (problem.total_power_w / max(x.sum(), 1.0))
        out.power[row] = np.minimum(watts, problem.peak_power_w)


class BeamPricesMode(PricesMode):
    """The part needs the prices to form its beams, and sets the powers as it does so."""

    def set_powers(self, actions: Floats, slots: Slots, power: Floats) -> None:
        return

    def encode_solution(self, problem: Any, solution: Solution) -> NDArray[Any]:
        matched = matched_problem(problem)
        harvests = linear_efficiencies(matched) * matched.er_gains.mean(axis=1)
        offers = solution.demand_prices * harvests * problem.total_power_w
        action = np.full(self.own_size, -1.0, np.float32)
        action[: problem.n_ers] += 2 * np.minimum(offers / _highest_price(problem), 1.0) ** 0.25
        return action[None]
