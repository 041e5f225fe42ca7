"""What the shared-weight network reads from an observation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network.formulas import Prior, ScaledSlots, best_rates
from swipt_agents.network.harvesters import through_curves


@dataclass(frozen=True)
class Features:
    known: ScaledSlots  # what decoding and repair go by
    expected: ScaledSlots  # the best guess at the slot that is scored
    er_notes: Tensor | None = None  # (B, K2, ·): what the task adds on each ER
    subcarrier_notes: Tensor | None = None  # (B, N, ·)
    rate_at: Callable[[Tensor], Tensor] | None = (
        None  # for powers (B, N), if not the expected slot's
    )
    er_deviations: Tensor | None = None  # (B, K2, N): of today's gains, scaled as the expected


class Notes(NamedTuple):
    """How many of each kind a task's features hold, which shapes the network."""

    on_ers: int = 0
    on_subcarriers: int = 0
    hedges: bool = False  # whether each round hears of the risk that a demand is missed
    heads: int = 0  # outputs for each subcarrier, beside its power


N_STAKES = 2


@torch.no_grad()
def stakes(slots: ScaledSlots) -> Tensor:
    """Notes on each ER: its penalty against the rate, and its loss at 70% of the needed power."""
    lost = torch.full_like(slots.penalty, 0.3)
    if slots.curves:
        needed = slots.received_uw / slots.coverage.clamp_min(1e-20)
        lost = 1 - through_curves(slots.curves, 0.7 * needed) / slots.demand_uw.clamp_min(1e-20)
    dearness = ((slots.penalty + 1e-3) / rate_scale(slots)[:, None]).log().clamp(-4.0, 4.0)
    return torch.stack([dearness, 4 * (lost.clamp(0.0, 1.0) - 0.3)], dim=2)


@torch.no_grad()
def rate_scale(slots: ScaledSlots) -> Tensor:
    """Roughly the best rate with no demands, (B,): on all subcarriers, or on the better ones."""
    size = slots.h.shape[2]
    even, strong = (slots.cap.clamp_max(share / size).expand(-1, size) for share in (1, 8))
    rates = best_rates(slots, strong)
    selective = rates.pow(3).sum(dim=1) / (rates.square().sum(dim=1) + 1e-9)
    selective = selective * (1 / strong[:, 0]).clamp_max(size)
    return torch.maximum(best_rates(slots, even).sum(dim=1), selective) + 1e-3


N_SPREAD_NOTES = 6


@torch.no_grad()
def spread_notes(known: ScaledSlots, prior: Prior) -> Tensor:
    """Notes on each ER: how its channel changes from slot to slot, and across the subcarriers."""
    ripple, size = known.er_gains - 1, known.er_gains.shape[2]
    count = max(ripple.shape[1], 1)
    variance = ripple.square().mean(dim=2).sum(dim=1, keepdim=True) / count
    lags = (min(max(size // part, 1), size - 1) for part in (32, 8))
    likeness = [
        (ripple[..., lag:] * ripple[..., : size - lag]).mean(dim=2).sum(dim=1, keepdim=True)
        / count
        / (variance + 1e-3)
        for lag in lags
    ]
    told = prior.correlation, prior.ir_scattered, prior.er_scattered
    blank = torch.zeros_like(known.coverage)
    return torch.stack(
        [blank + note for note in (*told, variance.clamp_max(3.0), *likeness)], dim=2
    )
