"""The suite: a fixed list of scenarios for each task, so that papers can compare their figures.

A version never changes. Each demand and penalty is a preset's, or from `calibrate`.
"""

from typing import Any

import numpy as np

from swipt_gym.envs.registry import mix_named
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.checks import InputError

SUITE_VERSION = 1
_CELLS: dict[str, tuple[str, dict[str, Any]]] = {
    "edge": ("edge", {}),
    "tight": ("tight", {}),
    "small": ("small", {"demand_uw": 18.58, "penalty": 16.98}),
    "tdl-c": (
        "edge",
        {
            "fading": "tdl-c",
            "delay_spread_ns": 300,
            "subcarrier_spacing_khz": 60,
            "demand_uw": 40.53,
            "penalty": 96.57,
        },
    ),
    "rician": (
        "edge",
        {
            "fading": "tdl-e",
            "subcarrier_spacing_khz": 120,
            "er_rician_k": 5,
            "demand_uw": 74.84,
            "penalty": 104.8,
        },
    ),
    "wide": (
        "edge",
        {
            "n_subcarriers": 192,
            "n_irs": 6,
            "n_ers": 6,
            "weights": 1.5,
            "total_power_dbm": 35,
            "n_taps": 24,
            "demand_uw": 379.9,
            "penalty": 341.4,
        },
    ),
    "low-power": (
        "edge",
        {
            "n_subcarriers": 32,
            "total_power_dbm": 23,
            "peak_power_dbm": 17,
            "ir_distance_m": (80, 140),
            "eavesdroppers": "colluding",
            "demand_uw": 17.03,
            "penalty": 80.79,
        },
    ),
    "rectifier": ("rectifier", {}),
    "trusted": ("trusted", {}),
}


def suite_of(task: str) -> dict[str, Scenario]:
    if (own := mix_named(task).suite) is None:
        raise InputError(f"The {task} task has no suite. Sweep over its scenarios instead.")
    scenarios = {}
    for name, correlation in own.correlations.items():
        preset, fields = own.scenarios.get(name) or _CELLS[name]
        cell = Scenario.preset(preset, **fields)
        if mix_named(task).resists_any_eavesdropper:
            cell = cell.replace(eavesdroppers="unknown")
        scenarios[name] = cell.replace(
            fading_correlation=correlation,
            episode_length=own.episode_length,
            demand_uw=round(own.demand_factor * np.mean(cell.demand_uw), 2),
        )
    return scenarios
