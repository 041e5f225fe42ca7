"""`solve`, for one antenna or for several."""

from numpy.typing import ArrayLike

from swipt_gym.model.beams import AnyProblem, BeamProblem
from swipt_gym.model.problem import check_problem, slots_of
from swipt_gym.oracle.beams.solve import BEAM_TOLERANCE, solve_beams
from swipt_gym.oracle.calls import MAX_NODES, TOLERANCE, checked_request, solve_slots
from swipt_gym.oracle.solution import Solution
from swipt_gym.support import checks


class _Default(float):
    """A default that can be told from the same number given by the user."""


_UNCHOSEN = _Default(TOLERANCE)


@checks.known_keywords("option")
def solve(
    problem: AnyProblem,
    *,
    tolerance: float = _UNCHOSEN,
    objective: str = "rate",
    an_share: float | None = None,
    assignment: ArrayLike | None = None,
    max_nodes: int = MAX_NODES,
    certificate: bool = False,
    time_limit_s: float | None = None,
) -> Solution:
    """Find the best allocation for one slot, with a proven upper bound.

    Args:
        problem: the slot.
        tolerance: stop once `Solution.gap` is at most this. With beams the default is 1e-3.
        objective: "rate" maximises the weighted secrecy rate with every demand met, as the
            paper does. "reward" maximises the reward, so its bound holds for every policy.
        an_share: fix α on all subcarriers. A `BeamProblem` does not take it.
        assignment: fix the IR of each subcarrier (−1 for none), (N,). Where the IR would get
            no rate, the allocation shows −1.
        max_nodes: the most nodes to search beyond the root; 0 gives the dual's allocation.
        certificate: also return the proof of the bound, which `verify` checks.
        time_limit_s: stop after about this long, with the status "limit" and a true bound. The
            result then depends on the machine. Compiling does not count.
    """
    has_beams = isinstance(problem, BeamProblem)
    request = checked_request(
        BEAM_TOLERANCE if has_beams and tolerance is _UNCHOSEN else tolerance,
        objective,
        an_share,
        assignment,
        max_nodes,
        certificate=certificate,
        time_limit_s=time_limit_s,
    )
    if isinstance(problem, BeamProblem):
        return solve_beams(problem, request)
    check_problem(problem)
    return solve_slots(slots_of(problem), request)[0]
