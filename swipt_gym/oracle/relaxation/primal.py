"""What the soft choices say about the allocation itself: powers to try, and where to branch.

A soft choice mixes several powers x_i, as if the subcarrier could share its time between them. An
allocation can only play their mean. The difference is the subcarrier's *envelope gap*,

    E[f(x_i)] − f(E[x_i]).

It is positive where the choice mixes powers on both sides of a convex stretch of f. At the dual's
minimum, these gaps add up to the duality gap, which only branching can close.
"""

from typing import NamedTuple

from swipt_gym.oracle.relaxation.constraints import power_prices
from swipt_gym.oracle.relaxation.dual import Dual
from swipt_gym.oracle.relaxation.harvests import harvest_envelope_gap
from swipt_gym.oracle.relaxation.instance import Instance, try_incumbent
from swipt_gym.oracle.relaxation.links import rate_at
from swipt_gym.oracle.relaxation.pieces import LANES, response_of
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import add_scaled

# Both are tuned.
_MOST_GAP_PER_ENVELOPE_GAP = 2.0
# A harvest variable's envelope gap counts this many times when the variable to branch on is chosen.
# A cut removes all of it, while a near copy can take the place of a subcarrier that is cut.
_HARVEST_PRIORITY = 10.0


class BranchingCandidate(NamedTuple):
    """The variable to branch on, which is mostly that with the widest envelope gap."""

    variable: int  # a subcarrier n; N + i for the harvest variable i; or −1 if none has a gap
    envelope_gap: float
    total_envelope_gap: float  # of all variables


@inlined
def no_candidate() -> BranchingCandidate:
    return BranchingCandidate(variable=-1, envelope_gap=0.0, total_envelope_gap=0.0)


@inlined
def attainable_gap(gap: float, candidate: BranchingCandidate) -> float:
    """A node's gap, cut down to what branching can close. A poor incumbent overstates that."""
    return min(gap, _MOST_GAP_PER_ENVELOPE_GAP * candidate.total_envelope_gap)


@inlined
def envelope_gap_at(instance: Instance, dual: Dual, n: int) -> float:
    mean_rate, likeliest = 0.0, 0.0
    for depth in range(dual.pieces.size[n]):
        response = response_of(dual.pieces, n, depth)
        mean_rate += response.probability * response.rate
        likeliest = max(likeliest, response.probability)
    # Most subcarriers are sure of one piece, and so need no rate computed.
    return mean_rate - rate_at(instance.links, n, dual.responses.x[n]) if likeliest < 1.0 else 0.0


@routine
def find_candidate(instance: Instance, dual: Dual) -> BranchingCandidate:
    variable, widest, total = -1, 0.0, 0.0
    for n in range(len(dual.pieces.size)):
        envelope_gap = envelope_gap_at(instance, dual, n) if dual.responses.x[n] else 0.0
        total += max(envelope_gap, 0.0)
        if envelope_gap > widest:
            variable, widest = n, envelope_gap
    highest_priority = widest
    for i, harvest in enumerate(instance.harvests):
        envelope_gap = harvest_envelope_gap(instance.slot, harvest)
        total += max(envelope_gap, 0.0)
        if _HARVEST_PRIORITY * envelope_gap > highest_priority:
            highest_priority = _HARVEST_PRIORITY * envelope_gap
            variable, widest = len(dual.pieces.size) + i, envelope_gap
    return BranchingCandidate(variable, widest, total)


@routine
def try_predicted_powers(instance: Instance, dual: Dual) -> None:
    """Try as an incumbent the mean powers that the planned Newton step would lead to.

    To first order they are x − sensitivity·Δμ − Σ (−dx/dη)·Δη. The step is the one that makes
    those meet the binding rows exactly, which the current x does only roughly.
    """
    responses, step, n_rows = dual.responses, dual.newton.step, len(instance.constraints.rows)
    x = responses.scratch
    power_prices(instance.constraints, step, x)  # x holds Δμ until the next loop
    for n in range(len(x)):
        x[n] = responses.x[n] - responses.sensitivity[n] * x[n]
    for row in range(dual.state[0].n_counts):
        for block in range(len(dual.pieces.blocks)):
            count = dual.pieces.counts[row, block]
            if count.is_used:
                own = x[LANES * block : LANES * (block + 1)]
                add_scaled(own, -step[n_rows + row], count.sensitivity)
    try_incumbent(instance, x)
