"""The batteries as the network sees them."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import N_SPREAD_NOTES, N_STAKES, Features
from swipt_agents.network.formulas import ScaledSlots

_N_LEVEL_NOTES, _N_STEERING_NOTES = 7, 6


def n_notes(revision: int) -> int:
    return _N_LEVEL_NOTES + (N_STAKES + N_SPREAD_NOTES + _N_STEERING_NOTES) * (revision > 1)


@dataclass(frozen=True, kw_only=True)
class BatteryFeatures(Features):
    er_notes: Tensor = field()
    capacity: Tensor  # (B, 1)
    slots_left: Tensor  # (B, 1), this one included


def with_battery(
    slots: ScaledSlots, levels: Tensor, capacity: Tensor, slots_left: Tensor
) -> BatteryFeatures:
    slots = slots._replace(level=levels)
    later = (slots_left - 1).clamp_min(0.0)
    notes = (
        levels.log1p(),
        torch.exp(-levels),
        torch.exp(levels - capacity),
        torch.tanh((later - levels) / 2),  # negative once the battery outlasts the episode
        capacity.log1p().clamp_max(4.0) / 2,
        torch.exp(-later),
        torch.exp(-later / 8),
    )
    stacked = torch.stack(torch.broadcast_tensors(*notes), dim=2)
    return BatteryFeatures(slots, slots, er_notes=stacked, capacity=capacity, slots_left=slots_left)


@torch.no_grad()
def steering_notes(slots: ScaledSlots) -> Tensor:
    """Notes on each ER: how much more it can be sent, and how much rate that would cost."""
    (_, n_ers, size), blank = slots.er_gains.shape, torch.zeros_like(slots.cap)
    strong = slots.cap.clamp_max(8 / size).expand(-1, size)
    rates, fainter = formulas.best_rates(slots, torch.stack([strong, strong / 4])) + 1e-4
    aimed = slots.er_gains.pow(4) + 1e-12
    notes = (
        ((aimed * slots.er_gains).sum(dim=2) / aimed.sum(dim=2) + 0.1).log() - 1,
        (slots.cap * size).log().clamp(-2.0, 4.0) - 2,
        blank + math.log(min(size, 256) / 64),
        blank + math.log(min(max(n_ers, 1), 8) / 4),
        3 * (fainter.sum(dim=1) / rates.sum(dim=1))[:, None] - 1,
        3 * (rates.mean(dim=1).square() / rates.square().mean(dim=1))[:, None] - 2,
    )
    return torch.stack(torch.broadcast_tensors(*notes), dim=2)


def next_levels(features: BatteryFeatures, x: Tensor) -> Tensor:
    surplus = (formulas.available(features.known, x) - 1).clamp_min(0.0)
    return torch.minimum(surplus, features.capacity) * features.known.has_demand
