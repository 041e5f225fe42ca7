"""A learnt value of the energy that a slot leaves in the batteries."""

import torch
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.margins import PricesAt, ValueFunction
from swipt_agents.tasks.battery.state import BatteryFeatures, n_notes, next_levels

_REACHES = (0.25, 0.5, 1.0, 2.0, 4.0, 32.0)  # in slots of demand
_WIDTH = 48


class StorageValue(ValueFunction):
    """The price of a level b is Σ w·exp(−b/reach), with learnt weights w ≥ 0 that sum to less than
    the penalty. So, like the true value, this one is concave and rises no faster than the penalty.
    """

    n_summary = 2

    def __init__(self, revision: int) -> None:
        super().__init__()
        self.describe = nn.Sequential(nn.Linear(n_notes(revision) + 3, _WIDTH), nn.SiLU())
        if revision > 1:
            self.describe.extend([nn.Linear(_WIDTH, _WIDTH), nn.SiLU()])
        self.weigh = nn.Sequential(
            nn.Linear(2 * _WIDTH, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, len(_REACHES))
        )

    def forward(self, features: BatteryFeatures) -> Tensor:
        """The weights, (B, K2, reaches). After the last slot nothing is worth anything."""
        slots, notes, slots_left = features.known, features.er_notes, features.slots_left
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

    def value(self, features: BatteryFeatures, x: Tensor) -> Tensor:
        return value_at(self(features), next_levels(features, x))

    def prices(self, features: BatteryFeatures) -> PricesAt:
        weights = self(features)

        def at(available: Tensor) -> Tensor:
            has_room = torch.sigmoid(8 * (features.capacity + 1 - available))
            return price_at(weights, (available - 1).relu()) * has_room

        return at

    def summary(self, features: BatteryFeatures) -> Tensor:
        return torch.exp(-features.slots_left / features.slots_left.new_tensor([5.0, 20.0]))


def price_at(weights: Tensor, levels: Tensor) -> Tensor:
    """Of each ER's energy, (B, K2)."""
    return (weights * torch.exp(-levels[..., None] / levels.new_tensor(_REACHES))).sum(dim=2)


def value_at(weights: Tensor, levels: Tensor) -> Tensor:
    """The price's integral from 0, summed over the ERs, (B,)."""
    reaches = levels.new_tensor(_REACHES)
    return -(weights * reaches * torch.expm1(-levels[..., None] / reaches)).sum(dim=(1, 2))
