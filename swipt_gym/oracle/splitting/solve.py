"""`solve` for a `SplitProblem`: runs the search, and writes its `Solution` and its certificate."""

from functools import cache, partial

from swipt_gym.model.allocation import score
from swipt_gym.model.beams import matched_problem
from swipt_gym.model.formulas import BEST_AN_SHARE
from swipt_gym.model.problem import slots_of
from swipt_gym.model.splitting import SplitProblem
from swipt_gym.oracle.best_first import proof_nodes
from swipt_gym.oracle.calls import Request, read_request, solve_slots
from swipt_gym.oracle.solution import Solution, Status
from swipt_gym.oracle.splitting.search import Search
from swipt_gym.oracle.verdicts import checked_bound, relative_gap
from swipt_gym.proof.certificate import MOST_SPLITTING, Certificate
from swipt_gym.support import checks
from swipt_gym.support.stopping import Control, endless_control, helping, interruptibly

_FEASIBILITY = read_request(tolerance=1.0, max_nodes=0)


def _solve(problem: SplitProblem, request: Request, control: Control) -> Solution:
    whole, settings = matched_problem(problem), request.settings
    # The solves at fixed splits are short, and must finish even after a time limit.
    with helping(endless_control()):
        # The demands can be met just if they can with all receivers harvesting all.
        harvesting = solve_slots(slots_of(problem.at(1.0)), _FEASIBILITY)[0]
        infeasibility = harvesting.infeasibility
        are_hard = (
            settings.demands_are_hard
            and score(problem.at(1.0), harvesting.allocation).shortfall.max() < 1e-9
        )
        search = Search(whole, request, are_hard, control)
        highest, reason = search.run(settings.max_nodes)

    earned = score(problem, search.allocation)
    value = earned.rate if are_hard else earned.reward
    bound = float(checked_bound(highest, value, "The oracle's allocation"))
    gap = relative_gap(bound, value)
    status: Status = "optimal" if gap <= settings.tolerance else "limit"
    reason = "tolerance" if status == "optimal" else reason
    if settings.demands_are_hard and not are_hard:
        status, reason = ("infeasible", reason) if infeasibility else ("limit", "stalled")
    certificate = None
    if request.wants_certificates:
        certificate = Certificate(
            objective="rate" if are_hard else "reward",
            upper_bound=bound,
            an_share=None if settings.an_share == BEST_AN_SHARE else settings.an_share,
            assignment=None if request.assignment is None else tuple(request.assignment.tolist()),
            er_weights=tuple(infeasibility.er_weights.tolist()) if infeasibility else None,
            nodes=tuple(proof_nodes(search.root, bound, search.leaf_of)),
            root=search.leaf_of(search.root),
        )
    budget_price, demand_prices = search.prices_per_watt
    return Solution(
        allocation=search.allocation,
        rate=earned.rate,
        reward=earned.reward,
        upper_bound=bound,
        dual_bound=max(search.root.bound, bound),
        budget_price=budget_price,
        demand_prices=demand_prices,
        gap=gap,
        status=status,
        infeasibility=infeasibility,
        nodes=search.nodes,
        certificate=certificate,
        stop_reason=reason,
    )


@cache
def _load_kernels() -> None:
    """So that no time limit is spent on compiling."""
    slot = SplitProblem([[9.0]], noise_power_w=1, total_power_w=1, demand_w=1)
    _solve(slot, read_request(tolerance=0.1), endless_control())


def solve_splits(problem: SplitProblem, request: Request) -> Solution:
    checks.integer(
        "The number of splitting receivers for the oracle", problem.n_irs, 1, MOST_SPLITTING
    )
    if request.time_limit_s is not None:
        _load_kernels()
    return interruptibly(partial(_solve, problem, request), request.time_limit_s)
