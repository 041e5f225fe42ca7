"""The beams task's presets and suite. `calibrate` gave each demand and penalty, which are rounded.

Only `paper` keeps its own, as they are the paper's.
"""

from typing import Any

N_ANTENNAS = 4
# The demand in µW, and the penalty, that take the place of each preset's.
_CALIBRATED = {
    "paper": (100.0, 1000.0),
    "tight": (1300.0, 10000.0),
    "edge": (255.0, 250.0),
    "small": (62.0, 60.0),
    "rectifier": (3750.0, 2000.0),
    "trusted": (255.0, 250.0),
}


def fields_for(preset: str) -> dict[str, Any]:
    demand_uw, penalty = _CALIBRATED.get(preset, _CALIBRATED["edge"])
    return {"n_antennas": N_ANTENNAS, "demand_uw": demand_uw, "penalty": penalty}


def _edge(demand_uw: float, penalty: float, **fields: Any) -> tuple[str, dict[str, Any]]:
    return "edge", fields_for("edge") | {"demand_uw": demand_uw, "penalty": penalty} | fields


SUITE = {
    **{name: (name, fields_for(name)) for name in ("edge", "small", "rectifier")},
    "two-antennas": _edge(155.0, 500.0, n_antennas=2),
    "eight-antennas": _edge(410.0, 330.0, n_antennas=8),
    "correlated": _edge(320.0, 440.0, antenna_correlation=0.8),
    "tdl-c": _edge(190.0, 260.0, fading="tdl-c", delay_spread_ns=300, subcarrier_spacing_khz=60),
    "rician": _edge(225.0, 250.0, ir_rician_k=2, er_rician_k=5),
}
