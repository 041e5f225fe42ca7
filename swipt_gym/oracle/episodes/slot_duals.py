"""The duals of an episode's slots, kept open so that they can be asked at many prices."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from swipt_gym.model.formulas import BEST_AN_SHARE
from swipt_gym.model.packed import Slots, unpack
from swipt_gym.oracle.relaxation.dual import empty_dual, evaluate_dual, open_root
from swipt_gym.oracle.relaxation.instance import Settings, make_instance
from swipt_gym.oracle.relaxation.links import ANY_IR
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import kernel
from swipt_gym.support.numerics import assign
from swipt_gym.support.stopping import endless_control


class SoftDuals(NamedTuple):
    """One row per slot. The prices are the budget's and each demand's, per whole of each."""

    bound: Floats  # (T,): the dual itself
    smooth: Floats  # (T,): its smooth copy
    spread: Floats  # (T,): the surplus that the soft choices give away
    gradient: Floats  # (T, 1 + K2), of the smooth copy
    hessian: Floats  # (T, 1 + K2, 1 + K2)


@kernel
def _open(gains: Floats, terms: Floats, first_prices: Floats) -> Any:
    settings = Settings(
        tolerance=0.0, demands_are_hard=False, an_share=BEST_AN_SHARE, max_nodes=0, keeps_tree=False
    )
    free = np.full(gains.shape[2], ANY_IR)
    slots = List()
    for t in range(len(gains)):
        instance = make_instance(unpack(gains[t], terms[t]), settings, free, endless_control())
        dual = empty_dual(instance.links, len(instance.constraints.rows), np.int64(0))
        open_root(instance, dual)
        first_prices[t] = dual.newton.prices[0]
        slots.append((instance, dual))
    return slots


@kernel
def _answer(slots: Any, prices: Floats, temperature: float, arrays: Any) -> None:
    out, size = SoftDuals(*arrays), prices.shape[1]
    for t in range(len(prices)):
        instance, dual = slots[t]
        newton, state = dual.newton, dual.state[0]
        assign(newton.prices[:size], prices[t])
        state.temperature, state.bound = temperature, math.inf
        evaluate_dual(instance, dual)
        out.bound[t], out.smooth[t], out.spread[t] = state.bound, state.smooth, state.smoothing_loss
        assign(out.gradient[t], newton.gradient)
        for row in range(size):
            assign(out.hessian[t, row], newton.hessian[row])


class SlotDuals:
    """`first_prices` are a guess at each slot's price of the budget, ignoring the demands."""

    def __init__(self, slots: Slots) -> None:
        self.first_prices = np.empty(len(slots.gains))
        self._slots = _open(*slots, self.first_prices)

    def at(self, prices: Floats, temperature: float) -> SoftDuals:
        length, size = prices.shape
        hessian = np.empty((length, size, size))
        arrays = (
            np.empty(length),
            np.empty(length),
            np.empty(length),
            np.empty_like(prices),
            hessian,
        )
        _answer(self._slots, prices, temperature, arrays)
        return SoftDuals(*arrays)
