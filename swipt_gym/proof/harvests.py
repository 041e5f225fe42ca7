"""What the ERs' demands add to a bound, and the proof that they cannot be met."""

from typing import Any

import numpy as np

from swipt_gym.model.problem import Problem
from swipt_gym.proof.rates import EPSILON, Reals

# A bound on the rate also holds for allocations that deliver this fraction of each demand, as the
# oracle's may.
DELIVERED = 1 - 4e-10
_FAR = 1e100
# What rounding can do to a curve, relatively: to its inverse, and to an exponential within it.
_INPUT_ERROR, _OUTPUT_ERROR = 64 * EPSILON, 1024 * EPSILON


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
    if output >= most:
        return np.inf
    return (np.logaddexp(0, np.log(output / most) + a * b) + np.log1p(output / (most - output))) / a


def _turning_points(form: dict[str, Any], slope: Reals) -> Any:
    """Where output − slope·input may have a local maximum, in a row for each slope."""
    if "input_w" in form:
        return np.tile(form["input_w"], (len(slope), 1))
    most, a, b = _logistic(form)
    product = slope / (a * most * (1 + np.exp(-a * b)))  # s·(1 − s), for the sigmoid s
    return b + np.log((1 + np.sqrt(np.maximum(1 - 4 * product, 0))) ** 2 / (4 * product)) / a


def needed_w(problem: Problem, share: float) -> Reals:
    """The power that must arrive at each ER, for a fraction of its demand; rounded down."""
    demands = share * problem.demand_w.astype(np.longdouble)
    needed = np.array(list(map(_input, _forms(problem), demands)), np.longdouble)
    return needed * (1 - _INPUT_ERROR)


def shortfalls(problem: Problem, received_w: Reals) -> Reals:
    with np.errstate(all="ignore"):
        outputs = np.array(list(map(_output, _forms(problem), received_w)), np.longdouble)
        return np.where(problem.demand_w > 0, np.maximum(1 - outputs / problem.demand_w, 0), 0)


def least_received(problem: Problem, objective: str) -> Reals:
    """What must arrive at each ER: nothing for the reward, and inf where no power is enough."""
    return needed_w(problem, DELIVERED if objective == "rate" else 0)


def most_from_ers(
    problem: Problem, objective: str, prices: Reals, low: Reals, high: Reals
) -> Reals:
    """The highest −penalty·shortfall − price·r over received powers r in a range.

    The arrays are (leaves, K2). For the rate, `low` meets the demands already.
    """
    most: Reals = -prices * low
    if objective == "rate":
        return most
    needed, forms = needed_w(problem, 1), _forms(problem)
    for j in np.flatnonzero((problem.demand_w > 0) & (problem.penalty > 0)):
        demand, penalty, price = problem.demand_w[j], problem.penalty[j], prices[:, j, None]
        turns = _turning_points(forms[j], price * demand / penalty)
        ends = low[:, j, None], high[:, j, None]
        received = np.clip(np.hstack([*ends, np.full_like(price, needed[j]), turns]), *ends)
        earned = _output(forms[j], received) / demand + _OUTPUT_ERROR
        missing = np.where(received < needed[j], np.maximum(1 - earned, 0), 0)
        most[:, j] = np.max(-penalty * missing - price * received, axis=1)
    return most


def proves_no_allocation_meets(problem: Problem, er_weights: Reals) -> bool:
    """Meeting the demands needs Σ y·received/needed ≥ Σ y. Filling the best subcarriers gets
    most."""
    needy = problem.demand_w > 0
    weights = er_weights[needy] / er_weights[needy].max(initial=0)  # so that no sum overflows
    per_watt = np.sort((weights / needed_w(problem, 1)[needy]) @ problem.er_gains[needy])
    cap = np.longdouble(min(problem.peak_power_w, problem.total_power_w))
    powers = np.clip(problem.total_power_w - cap * np.arange(len(per_watt)), 0, cap)
    return bool(per_watt[::-1] @ powers < weights.sum() * (1 - 5e-12))
