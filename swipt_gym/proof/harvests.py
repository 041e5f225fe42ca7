"""What the ERs' demands add to a bound, and the proof that they cannot be met."""

from typing import Any

import numpy as np

from swipt_gym.model.problem import Problem
from swipt_gym.proof.rates import Reals

# A bound on the rate also holds for allocations that deliver this fraction of each demand, as the
# oracle's may.
DELIVERED = 1 - 4e-10
_FAR = 1e100


def _forms(problem: Problem) -> list[dict[str, Any]]:
    """Each ER's curve. The linear one is a table, up to more than can ever arrive."""
    if (given := problem.harvester) is not None:
        return [
            one.to_dict()
            for one in (given if isinstance(given, tuple) else [given] * problem.n_ers)
        ]
    return [
        {"input_w": [_FAR], "output_w": [_FAR * efficiency]} for efficiency in problem.efficiency
    ]


def _logistic(form: dict[str, Any]) -> Reals:
    return np.array([form["max_w"], form["steepness_per_w"], form["midpoint_w"]], np.longdouble)


def _along(points: Any, values: Any, at: Any) -> Any:
    """Straight lines from (0, 0) through the points, where `at` is within them."""
    x, y = np.array([[0, *points], [0, *values]], np.longdouble)
    end = np.searchsorted(x, at).clip(1, len(x) - 1)
    return y[end - 1] + (y[end] - y[end - 1]) * (at - x[end - 1]) / (x[end] - x[end - 1])


def _output(form: dict[str, Any], received: Any) -> Any:
    if "input_w" in form:
        return _along(form["input_w"], form["output_w"], np.minimum(received, form["input_w"][-1]))
    most, a, b = _logistic(form)
    return -most * np.expm1(-a * received) / (1 + np.exp(a * (b - received)))


def _input(form: dict[str, Any], output: np.longdouble) -> Any:
    """The least that gives the output; inf if none does."""
    if output == 0:
        return 0
    if "input_w" in form:
        fits = output <= form["output_w"][-1]
        return _along(form["output_w"], form["input_w"], output) if fits else np.inf
    most, a, b = _logistic(form)
    share = output / most
    return (np.logaddexp(0, np.log(share) + a * b) - np.log1p(-share)) / a if share < 1 else np.inf


def _turning_points(form: dict[str, Any], slope: np.longdouble) -> Any:
    """Where output − slope·input may have a local maximum."""
    if "input_w" in form:
        return form["input_w"]
    most, a, b = _logistic(form)
    product = slope / (a * most * (1 + np.exp(-a * b)))  # s·(1 − s), for the sigmoid s
    return [b + np.log((1 + np.sqrt(max(1 - 4 * product, 0))) ** 2 / (4 * product)) / a]


def _needed_w(problem: Problem, share: float) -> Reals:
    """The power that must arrive at each ER, for a fraction of its demand."""
    demands = share * problem.demand_w.astype(np.longdouble)
    return np.array(list(map(_input, _forms(problem), demands)), np.longdouble)


def shortfalls(problem: Problem, received_w: Reals) -> Reals:
    with np.errstate(all="ignore"):
        outputs = np.array(list(map(_output, _forms(problem), received_w)), np.longdouble)
        return np.where(problem.demand_w > 0, np.maximum(1 - outputs / problem.demand_w, 0), 0)


def most_from_ers(
    problem: Problem, objective: str, prices: Reals, low: Reals, high: Reals
) -> Reals:
    """For each ER, the highest −penalty·shortfall − price·r over received powers r in a range."""
    if objective == "rate":
        least = np.maximum(low, _needed_w(problem, DELIVERED))
        return np.where(least <= high, -prices * np.minimum(least, high), -np.inf)
    most: Reals = -prices * low
    needed, forms = _needed_w(problem, 1), _forms(problem)
    for j in np.flatnonzero(problem.demand_w * problem.penalty):
        demand, penalty = problem.demand_w[j], problem.penalty[j]
        turns = _turning_points(forms[j], prices[j] * demand / penalty)
        received = np.clip([low[j], high[j], needed[j], *turns], low[j], high[j])
        missing = np.where(received < needed[j], 1 - _output(forms[j], received) / demand, 0)
        most[j] = np.max(-penalty * missing - prices[j] * received)
    return most


def proves_no_allocation_meets(problem: Problem, er_weights: Reals) -> bool:
    """Meeting the demands needs Σ y·received/needed ≥ Σ y. Filling the best subcarriers gets
    most."""
    needy = problem.demand_w > 0
    per_watt = np.sort((er_weights[needy] / _needed_w(problem, 1)[needy]) @ problem.er_gains[needy])
    cap = np.longdouble(min(problem.peak_power_w, problem.total_power_w))
    powers = np.clip(problem.total_power_w - cap * np.arange(len(per_watt)), 0, cap)
    return bool(per_watt[::-1] @ powers < er_weights[needy].sum() * (1 - 5e-12))
