"""An expert that stores: the oracle, with the prices that the critic puts on stored energy."""

import torch
from torch import Tensor

from swipt_agents.tasks.battery.state import BatteryFeatures, next_levels
from swipt_agents.tasks.battery.value_function import price_at
from swipt_agents.training.regularisers import GUIDE_OPTIONS
from swipt_gym.internal import SlotBatch, Slots, StoredWorth, named_terms, solve_at

# The oracle needs a piecewise linear value. Its three pieces lie around the level that the actor
# reaches, as the best level is near that one. These tuned offsets from it, in slots of demand, say
# where each piece ends and where its slope is taken.
_PIECE_ENDS, _SLOPES_AT = (-0.12, 0.12, 1.5), (-0.25, 0.0, 0.3)


@torch.no_grad()
def storing_powers(slots: Slots, features: BatteryFeatures, x: Tensor, weights: Tensor) -> Tensor:
    """The powers that maximise the reward plus the value of what is stored, (B, N).

    x holds the actor's powers, and `weights` the output of a `StorageValue`.
    """
    reached = next_levels(features, x)
    ends = [(reached + offset).relu().minimum(features.capacity) for offset in _PIECE_ENDS]
    prices = [price_at(weights, (reached + offset).relu()) for offset in _SLOPES_AT]
    parts = features.known.battery, torch.stack(ends, dim=1), torch.stack(prices, dim=1)
    worth = StoredWorth._make(part.cpu().double().numpy() for part in parts)
    best = solve_at(SlotBatch(slots), energy=worth, **GUIDE_OPTIONS).outcomes.allocations
    return torch.as_tensor(best.power / named_terms(slots.terms).budget[:, None]).to(x)
