"""An expert that stores: the oracle, with the prices that the critic puts on stored energy."""

import numpy as np
import torch
from torch import Tensor

from swipt_agents.tasks.battery.state import BatteryFeatures, next_levels
from swipt_agents.tasks.battery.value_function import price_at
from swipt_agents.training.regularisers import GUIDE_OPTIONS
from swipt_gym.internal import Slots, named_terms, read_request, solve_packed, storing_slots

# The value is cut into pieces around the levels that the actor reaches, as the best ones lie near.
_PIECE_ENDS, _PRICED_AT = (-0.12, 0.12, 1.5), (-0.25, 0.0, 0.3)


@torch.no_grad()
def storing_powers(slots: Slots, features: BatteryFeatures, x: Tensor, weights: Tensor) -> Tensor:
    """As fractions of the budget, (B, N), from the actor's x and a `StorageValue`'s weights."""
    reached = next_levels(features, x)
    marks = [(reached + end).relu().minimum(features.capacity) for end in _PIECE_ENDS]
    prices = [price_at(weights, (reached + at).relu()) for at in _PRICED_AT]
    parts = features.known.level, torch.stack(marks, dim=1), torch.stack(prices, dim=1)
    storing = storing_slots(slots, *(part.cpu().double().numpy() for part in parts))
    best = solve_packed(storing, read_request(objective="reward", **GUIDE_OPTIONS))
    budgets = named_terms(slots.terms).budget[:, np.newaxis]
    return torch.as_tensor(best.power_w / budgets).to(x)
