"""The best allocation for one slot, when the energy left in the batteries has a price."""

from typing import Any

import numpy as np

from swipt_gym.model.allocation import Allocation
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.model.problem import Problem, problem_at, slots_of
from swipt_gym.oracle.solve import solve
from swipt_gym.support.arrays import Floats


def solve_storing(
    problem: Problem, levels: Floats, marks: Floats, prices: Floats, **options: Any
) -> Allocation:
    """Maximise the reward plus the value of the next levels, which is concave and piecewise linear.

    Up to the level `marks[i]`, a stored slot of demand is worth `prices[i]`. Both are (pieces, K2),
    with rising marks and falling prices. Such a value is a sum of shortfall penalties, so each
    piece becomes a copy of the ER, and the oracle solves the slot as it does any other.
    """
    slot, nothing = named_terms(slots_of(problem).terms[0]), np.zeros((1, problem.n_ers))
    wanted = (1.0 + np.vstack([nothing, marks]) - levels).clip(0.0)
    drops = -np.diff(np.vstack([slot.penalty, np.minimum(prices, slot.penalty), nothing]), axis=0)
    matters = wanted * drops > 0.0
    matters[0] = True  # an ER with nothing at stake still eavesdrops
    ers = np.nonzero(matters)[1]
    demand, penalty = (wanted * slot.demand)[matters], (wanted * drops)[matters]
    curves = (
        slot.curves.reshape(problem.n_ers, -1)[ers].ravel() if len(slot.curves) else slot.curves
    )
    terms = slot._replace(
        demand=demand, efficiency=slot.efficiency[ers], penalty=penalty, curves=curves
    )
    gains = np.vstack([problem.ir_gains, problem.er_gains[ers]])
    copies = problem_at(Slots(gains[None], terms.packed()[None]), 0)
    return solve(copies, objective="reward", **options).allocation
