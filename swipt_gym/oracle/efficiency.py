"""The highest energy efficiency, by Dinkelbach's method.

With N the weighted rate less the penalties and D the watts drawn, an efficiency η can be beaten
just if N − η·D can be positive. That is the reward at the power cost η/amplifier_efficiency, less
a constant. So each solve at the best η so far finds a better one, or proves that there is none.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from swipt_gym.model.beams import AnyProblem, with_power_cost
from swipt_gym.model.efficiency import Consumption, check_power_is_free
from swipt_gym.oracle.solution import Solution, make_solution
from swipt_gym.oracle.verdicts import checked_bound, relative_gap

# All of these are tuned. The first two are fractions of the allowed gap in the efficiency.
_AIM = 0.9  # each solve is at an efficiency this far above the best, which eases the proof
_PRECISION = 0.4  # to which it is solved
_OF_LAST_GAIN = 0.01  # or to this fraction of the last step's gain, if that is more
_FIRST_TOLERANCE, _MOST_SOLVES = 0.02, 60


def solve_efficiency(
    solve: Callable[..., Solution],
    problem: AnyProblem,
    consumption: Consumption,
    tolerance: float,
    options: dict[str, Any],
) -> Solution:
    """`options` are the others of `solve`. A limit on the nodes holds for each solve."""
    check_power_is_free(problem.power_cost)
    most_w = min(problem.total_power_w, problem.n_subcarriers * problem.peak_power_w)
    time_left_s, efficiency, bound, nodes = options["time_limit_s"], -math.inf, math.inf, 0
    cost, inner, is_fine = 0.0, _FIRST_TOLERANCE, False
    for _ in range(_MOST_SOLVES):
        limits = {"time_limit_s": time_left_s} | ({} if is_fine else {"max_nodes": 0})
        start_s = time.monotonic()
        found = solve(
            with_power_cost(problem, cost), objective="reward", tolerance=inner, **options | limits
        )
        sent_w, earlier, nodes = (
            float(found.allocation.power_w.sum()),
            efficiency,
            nodes + found.nodes,
        )
        if (own := (found.reward + cost * sent_w) / consumption.watts(sent_w)) > efficiency:
            efficiency, best, drawn_w = own, found, consumption.watts(sent_w)
        # N ≤ the bound + cost·Σp, and the ratio of that to D is highest at an end.
        proven = max((found.upper_bound + cost * w) / consumption.watts(w) for w in (0.0, most_w))
        if proven < bound:
            bound, proof, proof_cost = proven, found, cost
        if time_left_s is not None and math.isfinite(earlier):  # the first solve may have compiled
            time_left_s = max(time_left_s - (time.monotonic() - start_s), 0.0)

        allowed, gain = max(tolerance, 1e-12) * max(abs(efficiency), 1.0), efficiency - earlier
        is_stuck = is_fine and (gain <= 0.01 * allowed or found.stop_reason == "time")
        if relative_gap(bound, efficiency) <= tolerance or is_stuck or time_left_s == 0.0:
            break
        cost = max(efficiency + _AIM * allowed, 0.0) / consumption.amplifier_efficiency
        wanted = max(_PRECISION * allowed, _OF_LAST_GAIN * min(gain, abs(efficiency)))
        is_fine, expected = wanted == _PRECISION * allowed, efficiency * consumption.circuit_power_w
        expected = expected if cost else efficiency * drawn_w  # about the next solve's reward
        inner = min(wanted * drawn_w / max(abs(expected), 1.0), _FIRST_TOLERANCE)

    bound = float(checked_bound(bound, efficiency, "The oracle's allocation"))
    is_closed = (gap := relative_gap(bound, efficiency)) <= tolerance
    reason = "time" if time_left_s == 0.0 else found.stop_reason
    certificate = proof.certificate and replace(
        proof.certificate,
        objective="efficiency",
        upper_bound=bound,
        power_terms=(proof_cost, *consumption),
    )
    figures = {
        "efficiency": efficiency,
        "reward": efficiency * drawn_w,
        "upper_bound": bound,
        "dual_bound": max(
            bound,
            *((proof.dual_bound + proof_cost * w) / consumption.watts(w) for w in (0.0, most_w)),
        ),
        "gap": gap,
        "status": "optimal" if is_closed else "limit",
        "stop_reason": "tolerance" if is_closed else "stalled" if reason == "tolerance" else reason,
        "nodes": nodes,
        "certificate": certificate,
    }
    return make_solution(vars(best) | figures)
