"""A learnt worth of the energy that a slot leaves in the batteries."""

import torch
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.features import N_NOTES, Situation

_REACHES = (0.25, 0.5, 1.0, 2.0, 4.0, 32.0)  # in slots of demand
_WIDTH = 48


def next_levels(situation: Situation, x: Tensor) -> Tensor:
    assert situation.capacity is not None
    surplus = (formulas.available(situation.known, x) - 1).clamp_min(0.0)
    return torch.minimum(surplus, situation.capacity) * situation.known.has_demand


class StoredWorth(nn.Module):
    """The price of a level b is Σ w·exp(−b/reach), with learnt weights w ≥ 0 that sum to less than
    the penalty. So, like the true worth, this one is concave and rises no faster than the penalty.
    """

    def __init__(self) -> None:
        super().__init__()
        self.describe = nn.Sequential(nn.Linear(N_NOTES["battery"][0] + 3, _WIDTH), nn.SiLU())
        self.weigh = nn.Sequential(
            nn.Linear(2 * _WIDTH, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, len(_REACHES))
        )

    def forward(self, situation: Situation) -> Tensor:
        """The weights, (B, K2, reaches). After the last slot nothing is worth anything."""
        slots, notes, slots_left = situation.known, situation.er_notes, situation.slots_left
        assert notes is not None and slots_left is not None  # noqa: PT018
        size = slots.h.shape[2]
        rates = formulas.best_rates(slots, slots.cap.clamp_max(8 / size).expand(-1, size))
        facts = torch.broadcast_tensors(
            2 * slots.coverage.clamp(1e-2, 20.0).log(),
            ((size / 8 * rates.mean(dim=1, keepdim=True) + 1e-3) / (slots.penalty + 1e-3)).log()
            + 1,
            slots.h.mean(dim=(1, 2))[:, None].log1p() / 4,
        )
        own = self.describe(torch.cat([notes.detach(), torch.stack(facts, dim=2)], dim=2))
        logits = self.weigh(torch.cat([own, own.mean(dim=1, keepdim=True).expand_as(own)], dim=2))
        shares = nn.functional.pad(logits - 3.0, (0, 1)).softmax(dim=2)[..., :-1]
        return shares * (slots.penalty * slots.has_demand * (slots_left > 1.5))[..., None]


def price_at(weights: Tensor, levels: Tensor) -> Tensor:
    """Of each ER's energy, (B, K2)."""
    return (weights * torch.exp(-levels[..., None] / levels.new_tensor(_REACHES))).sum(dim=2)


def worth_at(weights: Tensor, levels: Tensor) -> Tensor:
    """The price's integral from 0, summed over the ERs, (B,)."""
    reaches = levels.new_tensor(_REACHES)
    return -(weights * reaches * torch.expm1(-levels[..., None] / reaches)).sum(dim=(1, 2))
