"""The parts of the env's reward that take more than a formula: repair, and the choice of IR."""

import numpy as np
import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.formulas import ScaledSlots
from swipt_agents.network.unrolled import repaired_unrolled
from swipt_gym import InputError
from swipt_gym.internal import FLOOR, Terms, repair_batch

DIFFERENTIABLE_MODES = ("full", "power")


def _kernel_repair(slots: ScaledSlots, x: Tensor, comes_close: bool) -> Tensor:
    """The env's own repair, on the scaled slot: unit budget, demands and efficiency."""
    gains = slots.harvest.detach().cpu().double().numpy()
    due = (slots.has_demand * formulas.still_needed(slots).relu()).detach()
    terms = Terms(
        noise=1.0,
        budget=1.0,
        peak=slots.cap[:, 0].detach().cpu().numpy(),
        eavesdroppers=0,
        weights=np.empty(0),
        demand=due.cpu().numpy(),
        efficiency=np.ones(1),
        penalty=(slots.penalty.detach() * due).cpu().numpy(),
    )
    power = np.array(x.detach().cpu().numpy(), dtype=np.float64, order="C")
    power /= np.maximum(power.sum(axis=1, keepdims=True), 1.0)
    repair_batch(
        np.ascontiguousarray(gains), terms.packed(), power, comes_close, np.empty(due.shape)
    )
    return torch.from_numpy(power).to(x)


def repaired(slots: ScaledSlots, x: Tensor, comes_close: bool = False) -> Tensor:
    """Repair, with the gradient that the implicit function theorem gives.

    Below the peak, repaired = x·exp(−μ), and the prices in μ move so that the binding rows C
    stay met. So d repaired = (D − D·Cᵀ(C·D·Cᵀ)⁻¹·C·D)·d ln x, with D = diag(repaired), plus
    D·Cᵀ(C·D·Cᵀ)⁻¹ times any change in what the rows ask for. With `comes_close`, a price that is at
    its ceiling stands still, so its row counts as not binding.
    """
    if comes_close and (slots.curves or formulas.is_traced()):
        raise InputError(
            'repair="closest" has no form in torch for a non-linear harvester or for an exported '
            "graph. Use repair=True."
        )
    if formulas.is_traced():
        return repaired_unrolled(slots, x)
    result = _kernel_repair(slots, x, comes_close)
    if not x.requires_grad:
        return result
    limits = torch.nn.functional.pad(formulas.still_needed(slots), (1, 0), value=1.0)[..., None]
    with torch.no_grad():
        moved = (result - x).abs().amax(dim=1, keepdim=True) > 1e-6 * x.amax(dim=1, keepdim=True)
        rows = torch.cat([torch.ones_like(x)[:, None], slots.harvest], dim=1)
        binding = ((rows @ result[..., None]) - limits).abs() < 1e-5
        rows = (rows * binding).double()
        free = (result * (result < slots.cap * (1 - 1e-6))).double()[..., None]
        ridge = 1e-7 * torch.eye(rows.shape[1], dtype=rows.dtype, device=rows.device)
        inverse = torch.linalg.inv(rows @ (free * rows.mT) + ridge)
    floor = FLOOR * slots.cap.clamp_max(1 / x.shape[1])
    log_x = torch.maximum(x, floor).log().double()[..., None]
    change = log_x - log_x.detach()  # zero, with the gradient of ln x
    excess = rows @ (free * change) - (limits - limits.detach()) * binding
    change = free * (change - rows.mT @ (inverse @ excess))
    return torch.where(moved, result + change[..., 0].to(x.dtype), x)


def chosen_rates(slots: ScaledSlots, x: Tensor, actions: Tensor) -> Tensor:
    """`full` mode. The choice of IR is a step function, so the bids get no gradient."""
    rows = actions.clamp(-1.0, 1.0).reshape(len(actions), -1, x.shape[1])
    highest, winner = rows[:, 2 : 2 + slots.h.shape[-2]].max(dim=1, keepdim=True)
    return formulas.winners_rates(slots, winner, x, (rows[:, 1] + 1) / 2) * (highest[:, 0] > -1)


def stale_rates(known: ScaledSlots, scored: ScaledSlots, x: Tensor) -> Tensor:
    """`power` mode, where the IR and α are the best for other channels than the scored ones."""
    an_share = formulas.best_an_share(known, x)
    hoped, winner = formulas.weighted_rates(known, x, an_share).max(dim=1, keepdim=True)
    rates = formulas.winners_rates(scored, winner, x, formulas.of_winner(an_share, winner))
    return rates * (hoped[:, 0] > 0)
