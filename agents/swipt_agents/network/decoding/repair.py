"""The env's repair, with a gradient.

Repair moves the asked powers q to the nearest x that meet the demands: see `swipt_gym`'s
`envs/repair.py`. Its kernel finds x here too, and the implicit function theorem gives the gradient.
"""

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.decoding.unrolled_repair import floored, repaired_unrolled
from swipt_agents.network.slots import TINY, ScaledSlots
from swipt_agents.network.tracing import is_traced
from swipt_gym import InputError
from swipt_gym.internal import repair_rows

# Two powers that differ by less than this fraction are equal, but for float32's rounding.
_POWER_TOLERANCE = 1e-6
# A constraint binds if it is met to within this fraction of the budget or of the demand.
_BINDING_TOLERANCE = 1e-5
# Added to a diagonal, as the rows of constraints that do not bind are 0.
_RIDGE = 1e-7


def _kernel_repair(slots: ScaledSlots, q: Tensor, comes_close: bool) -> Tensor:
    """Calls the env's kernel on the scaled slot, whose gains are the `demand_rows`."""
    due = slots.has_demand * formulas.still_needed(slots).relu()
    tensors = slots.demand_rows, due, slots.penalty * due, slots.cap[:, 0], q
    rows, needed, penalty, cap, asked = (part.detach().cpu().double().numpy() for part in tensors)
    return torch.from_numpy(repair_rows(rows, needed, penalty, cap, asked, comes_close)).to(q)


def _differential(slots: ScaledSlots, q: Tensor, x: Tensor) -> Tensor:
    """dx, (B, N): a tensor whose value is 0, and whose gradient is that of the repaired x.

    Below the peak, x = q·exp(−Cᵀ·μ), where the rows C are the binding constraints C·x = limits.
    When q or the limits change, the prices μ move so that those rows stay met. With D = diag(x)
    for the powers below the peak, and 0 for the others,

        dx = D·(d ln q − Cᵀ·dμ),        dμ = (C·D·Cᵀ)⁻¹·(C·D·d ln q − d limits).

    Where beams change C itself, d ln q loses dCᵀ·μ, and d limits loses dC·x.

    Under `repair="closest"`, a demand that stays unmet has a fixed price, so it does not bind.
    """
    # The first row is the budget, whose limit is 1. The others are the demands.
    limits = torch.nn.functional.pad(formulas.still_needed(slots), (1, 0), value=1.0)[..., None]
    with torch.no_grad():
        rows = torch.cat([torch.ones_like(q)[:, None], slots.demand_rows], dim=1)
        binds = ((rows @ x[..., None]) - limits).abs() < _BINDING_TOLERANCE
        rows = (rows * binds).double()
        diagonal = (x * (x < slots.cap * (1 - _POWER_TOLERANCE))).double()[..., None]
        ridge = _RIDGE * torch.eye(rows.shape[1], dtype=rows.dtype, device=rows.device)
        inverse = torch.linalg.inv(rows @ (diagonal * rows.mT) + ridge)
    log_q = floored(slots, q).log().double()[..., None]
    d_log_q, d_limits = log_q - log_q.detach(), (limits - limits.detach()) * binds
    if slots.demand_rows.requires_grad:
        all_rows = torch.nn.functional.pad(slots.demand_rows, (0, 0, 1, 0)).double()
        d_rows = (all_rows - all_rows.detach()) * binds
        log_x = x.clamp_min(TINY).log()[..., None]
        prices = inverse @ (rows @ (diagonal * (log_q.detach() - log_x)))
        d_log_q, d_limits = d_log_q - d_rows.mT @ prices, d_limits - d_rows @ x.double()[..., None]
    d_prices = inverse @ (rows @ (diagonal * d_log_q) - d_limits)
    differential: Tensor = diagonal * (d_log_q - rows.mT @ d_prices)
    return differential[..., 0].to(q.dtype)


def repaired(slots: ScaledSlots, q: Tensor, comes_close: bool = False) -> Tensor:
    """The powers after repair, (B, N). `comes_close` stands for `repair="closest"`."""
    if comes_close and (slots.curves or is_traced()):
        raise InputError(
            'repair="closest" has no form in torch for a non-linear harvester or for an exported '
            "graph. Use repair=True."
        )
    if is_traced():
        return repaired_unrolled(slots, q)
    x = _kernel_repair(slots, q, comes_close)
    if not q.requires_grad:
        return x
    with torch.no_grad():
        largest_move = (x - q).abs().amax(dim=1, keepdim=True)
        was_moved = largest_move > _POWER_TOLERANCE * q.amax(dim=1, keepdim=True)
    return torch.where(was_moved, x + _differential(slots, q, x), q)
