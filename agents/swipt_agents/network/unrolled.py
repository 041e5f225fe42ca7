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


def _solved(system: Tensor) -> Tensor:
    """Gauss–Jordan on [matrix | vector]. No pivot is 0 here, and ONNX has no
    solver."""
    size = system.shape[1]
    identity = torch.eye(size, dtype=system.dtype, device=system.device)
    for k in range(size):
        column = system[:, :, k : k + 1]
        system = system - (column - identity[:, k : k + 1]) * (
            system[:, k : k + 1] / column[:, k : k + 1]
        )
    return system[:, :, size:]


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
    cap, identity = slots.cap[..., None], torch.eye(n_ers + 1, dtype=q.dtype, device=q.device)
    log_q = torch.maximum(q, FLOOR * slots.cap.clamp_max(1 / size)).log()[..., None]
    prices, columns, eyes = torch.zeros_like(limits), rows.mT, identity.expand(q.shape[0], -1, -1)
    log_q, lengths = log_q - cap.log(), q.new_tensor(_LENGTHS)
    costs, doubts = limits.mT / cap, q.new_tensor([_ROUNDING * (t != 1) for t in _LENGTHS]) / cap
    for _ in range(steps):
        exponent = log_q - columns @ prices
        x = cap * exponent.clamp_max(0.0).exp()
        excess = rows @ x - limits
        hessian = rows @ (columns * x.where(exponent < _NEAR_PEAK, 0.0)) + _DAMPING * identity
        system, released = torch.cat([hessian, excess], dim=2), torch.cat([eyes, -prices], dim=2)
        step = _solved(system.where(prices + _STIFFNESS * excess > 0, released))
        longest = step.abs().amax(dim=1, keepdim=True).clamp_min(_LONGEST_STEP)
        # A line search, with all its trials side by side.
        trials = (prices + step / longest * (_LONGEST_STEP * lengths)).relu()
        exponents = log_q - columns @ trials
        duals = (exponents.clamp_max(0.0).exp() + exponents.relu()).sum(dim=1, keepdim=True)
        best = (duals + costs @ trials + doubts).argmin(dim=2, keepdim=True)
        prices = trials.gather(2, best.expand(-1, n_ers + 1, -1))
    x = (cap * (log_q - columns @ prices).clamp_max(0.0).exp())[..., 0]
    x = x / x.sum(dim=1, keepdim=True).clamp_min(1.0)

    def meets(powers: Tensor) -> Tensor:
        return ((slots.er_gains @ powers[..., None])[..., 0] - _MET * needed).amin(
            dim=1, keepdim=True
        ) >= 0

    return torch.where(meets(x) & ~meets(q), x, q)
