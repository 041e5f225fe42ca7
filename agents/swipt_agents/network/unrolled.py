"""Repair in a fixed number of steps with no branch, for a graph that is to leave Python."""

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.formulas import ScaledSlots
from swipt_gym.internal import FLOOR

_LONGEST_STEP = 5.0  # in ln(power), on a subcarrier of mean gain
_LENGTHS = (0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.5, 2.5, 5.0)
_ROUNDING = 2e-6  # of the dual: within it, the whole step is taken
_DAMPING, _NEAR_PEAK, _STIFFNESS = 1e-5, 1e-4, 0.1
_MARGIN, _MET = 2e-5, 1 - 5e-5  # float32 leaves about this much of a demand to chance


def _eliminated(system: Tensor) -> Tensor:
    """Gaussian elimination on [matrix | vector], with −I beneath it, where the solution appears.

    No pivot is 0 here. onnxruntime gathers three times as fast as it slices.
    """
    size = system.shape[1]
    beneath = -torch.eye(size, size + 1, dtype=system.dtype, device=system.device)
    system = torch.cat([system, beneath.expand_as(system)], dim=1)
    for k in torch.arange(size, device=system.device)[:, None]:
        row = system.index_select(1, k)
        system = system - system.index_select(2, k) * (row / row.index_select(2, k))
    return system[:, size:, size:]


def solved(matrix: Tensor, vector: Tensor) -> Tensor:
    """For a positive definite matrix. ONNX has no solver."""
    if formulas.is_traced():
        return _eliminated(torch.cat([matrix, vector], dim=2))
    solution: Tensor = torch.linalg.solve_ex(matrix, vector).result
    return solution


def repaired_unrolled(slots: ScaledSlots, q: Tensor, steps: int = 12) -> Tensor:
    """Newton's method on the prices, as in the env. Where it finds no such powers, q stays."""
    size, n_ers = q.shape[1], slots.er_gains.shape[1]
    if not n_ers:
        return q
    # Rows of unit mean: the budget, and then minus each ER's gains.
    needed = (
        formulas.still_needed(slots) * slots.has_demand / slots.coverage.clamp_min(1e-10)
    ).clamp(-1.0, 1e6)
    rows = torch.cat([torch.ones_like(q)[:, None], -slots.er_gains], dim=1)
    limits = torch.cat([torch.ones_like(slots.cap), -(1 + _MARGIN) * needed], dim=1)[..., None]
    # Subcarriers lie along the last axis throughout, which suits a runtime's loops.
    cap, identity = slots.cap[..., None], torch.eye(n_ers + 1, dtype=q.dtype, device=q.device)
    log_q = (torch.maximum(q, FLOOR * slots.cap.clamp_max(1 / size)) / slots.cap).log()[:, None]
    prices, eyes = torch.zeros_like(limits).mT, identity.expand(q.shape[0], -1, -1)
    at_peak, costs, lengths = rows * cap, limits / cap, q.new_tensor(_LENGTHS)[:, None]
    doubts = _ROUNDING * (lengths != 1) / cap
    for _ in range(steps):
        exponent = log_q - prices @ rows
        use = exponent.clamp_max(0.0).exp()
        excess = at_peak @ use.mT - limits
        hessian = (at_peak * (use * (exponent < _NEAR_PEAK))) @ rows.mT + _DAMPING * identity
        held = prices.mT
        system, released = torch.cat([hessian, excess], dim=2), torch.cat([eyes, -held], dim=2)
        step = _eliminated(system.where(held > -_STIFFNESS * excess, released))
        longest = step.abs().amax(dim=1, keepdim=True).clamp_min(_LONGEST_STEP)
        # A line search, with all its trials side by side.
        trials = (prices + (_LONGEST_STEP * lengths) @ (step / longest).mT).relu()
        exponents = log_q - trials @ rows
        duals = (exponents.clamp_max(0.0).exp() + exponents.relu()).sum(dim=2, keepdim=True)
        best = (duals + trials @ costs + doubts).argmin(dim=1, keepdim=True)
        prices = trials.gather(1, best.expand(-1, -1, n_ers + 1))
    x = (cap * (log_q - prices @ rows).clamp_max(0.0).exp())[:, 0]
    x = x / x.sum(dim=1, keepdim=True).clamp_min(1.0)

    def meets(powers: Tensor) -> Tensor:
        return ((slots.er_gains @ powers[..., None])[..., 0] - _MET * needed).amin(
            dim=1, keepdim=True
        ) >= 0

    return torch.where(meets(x) & ~meets(q), x, q)
