"""How the oracle fares where neighbouring subcarriers are alike, and with thousands of them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from swipt_experiments.bench.timing import microseconds
from swipt_gym import Scenario, calibrate, solve

_FAMILIES: dict[str, dict[str, Any]] = {
    "n_taps=2": {"n_taps": 2},
    "tdl-a": {"fading": "tdl-a"},
    "tdl-c": {"fading": "tdl-c"},
    "tdl-d": {"fading": "tdl-d"},
    "tdl-a, Rician ERs": {"fading": "tdl-a", "er_rician_k": 5},
    "N = 640, scaled": {"n_subcarriers": 640, "total_power_dbm": 40, "demand_uw": 800},
}
_WIDE = (4096, 16_384)


def tail_cases(slots: int) -> Iterator[tuple[str, Scenario, int, bool]]:
    """A name, the scenario, how many slots, and whether it is to be calibrated first."""
    yield "edge", Scenario(), slots, False
    for name, fields in _FAMILIES.items():
        yield name, Scenario(**fields), slots, False
        yield f"{name}, calibrated", Scenario(**fields), slots, True
    for size in _WIDE:
        if count := slots * 100 // size:
            yield f"N = {size:,}", Scenario(n_subcarriers=size), count, False


def tail_row(case: tuple[str, Scenario, int, bool], seed: int, **options: Any) -> dict[str, Any]:
    """`options` are those of `solve`."""
    name, scenario, slots, is_calibrated = case
    if is_calibrated:
        scenario = calibrate(scenario, slots=slots, seed=seed)
    problems, timed = (
        scenario.sample(slots, seed=seed),
        partial(solve, objective="reward", **options),
    )
    times, solutions = zip(*(microseconds(timed, problem) for problem in problems), strict=True)
    return {
        "family": name,
        "slots": slots,
        "optimal": sum(best.status == "optimal" for best in solutions),
        "worst_gap": max(best.gap for best in solutions),
        "median_ms": float(np.median(times)) / 1e3,
        "mean_ms": float(np.mean(times)) / 1e3,
        "mean_over_median": float(np.mean(times) / np.median(times)),
    }
