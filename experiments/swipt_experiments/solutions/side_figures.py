"""Checks the figures that a solution gives beside its allocation and its bound."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from swipt_gym import Certificate, InputError, Problem, SplitProblem, solve, verify
from swipt_gym.internal import AnyProblem, checks, linear_efficiencies, matched_problem

_AGREEMENT = 1e-4  # relative


def _proves(problem: AnyProblem, certificate: Certificate, bound: float) -> bool:
    try:
        verify(problem, replace(certificate, upper_bound=bound))
    except InputError:
        return False
    return True


def _check_prices(record: dict[str, Any], problem: AnyProblem, root: Any) -> None:
    """The root's prices are per watt that arrives, and the stated ones per watt harvested."""
    efficiencies = linear_efficiencies(matched_problem(problem))
    for name, own, unit in (
        ("budget_price", root.budget_price, 1.0),
        ("demand_prices", root.er_prices, efficiencies),
    ):
        stated = checks.real_array(name, record.get(name))
        if stated.shape != np.shape(own) or not np.allclose(stated * unit, own, _AGREEMENT, 0):
            raise InputError(f"Its {name} and those of its certificate's root differ.")


def check_dual_bound(record: dict[str, Any], problem: AnyProblem, certificate: Certificate) -> None:
    """The root's prices must prove it, and nothing lower. Version 1 kept no root beside a tree."""
    stated = checks.number("dual_bound", record.get("dual_bound"), -math.inf, math.inf)
    if stated < certificate.upper_bound:
        raise InputError("Its dual_bound lies below its upper_bound.")
    if (root := certificate.root or certificate.nodes[-1]) is certificate.root:
        alone = replace(certificate, nodes=(root,), er_weights=None)
        is_right = _proves(problem, alone, stated)
        # With beams or splits, the search bounds a curve more loosely than the checker does.
        if isinstance(problem, Problem) or problem.harvester is None:
            is_right &= not _proves(problem, alone, stated - _AGREEMENT * max(abs(stated), 1.0))
    elif len(certificate.nodes) == 1:
        is_right = math.isclose(stated, certificate.upper_bound, rel_tol=_AGREEMENT)
    else:
        return
    if not is_right:
        raise InputError(f"Its dual_bound is given as {stated:.9g}, which its prices do not give.")
    if certificate.objective != "efficiency" and not isinstance(problem, SplitProblem):
        _check_prices(record, problem, root)


def check_demand_fraction(
    record: dict[str, Any], problem: AnyProblem, certificate: Certificate
) -> None:
    """The certificate proves only that it is below 1, so the oracle finds it again."""
    given = record.get("max_demand_fraction")
    stated = math.nan if given is None else checks.real_array("max_demand_fraction", given)
    found = math.nan
    if certificate.er_weights is not None:
        infeasibility = solve(problem, tolerance=1.0, max_nodes=0).infeasibility
        found = infeasibility.max_demand_fraction if infeasibility else 1.0
    if np.shape(stated):
        raise InputError("Its max_demand_fraction is not one number.")
    is_unfinished = record.get("stop_reason") == "time" and stated < found
    if not (is_unfinished or np.isclose(stated, found, _AGREEMENT, 0, equal_nan=True)):
        raise InputError(f"Its max_demand_fraction is given as {given}, but is {found:.9g}.")
