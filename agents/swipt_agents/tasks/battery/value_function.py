"""A learnt value of the energy that a slot leaves in the batteries.

The price of an ER's energy at the level b is a sum of decaying exponentials, and the value is the
price's integral from 0:

    price(b) = Σ_i w[i]·exp(−b/scale[i]),        value(b) = Σ_i w[i]·scale[i]·(1 − exp(−b/scale[i]))

A small network gives the weights w ≥ 0, whose sum is less than the ER's penalty. So, like the true
value, this one is concave and rises no faster than the penalty.
"""

import torch
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.features import CONCENTRATION, NEGLIGIBLE_RATE, uniform_powers
from swipt_agents.network.inputs import AMPLE_COVERAGE
from swipt_agents.network.layers import mlp, standardised, zeroed_linear
from swipt_agents.network.margins import PricesAt, ValueFunction
from swipt_agents.network.slots import ScaledSlots
from swipt_agents.tasks.battery.memory import N_HISTORY_FEATURES
from swipt_agents.tasks.battery.state import BatteryFeatures, n_er_features, next_levels

# Trained weights depend on these constants. Those without a further reason were tuned.
_DECAY_SCALES = (0.25, 0.5, 1.0, 2.0, 4.0, 32.0)  # in slots of demand; the last is nearly flat
_WIDTH = 48
_N_SLOT_FEATURES = 3
_LEAST_COVERAGE = 1e-2  # below it, a demand is hopeless
_WEIGHT_OFFSET = -3.0  # so that an untrained price starts at about a quarter of the penalty
_FULL_STEEPNESS = 8.0  # per slot of demand: how sharply the price falls to 0 as a battery fills
_HORIZONS = (5.0, 20.0)  # in slots: the critic is told how near the end is, on these two scales


def _slot_features(slots: ScaledSlots) -> Tensor:
    """How easily each demand is met, the rate against its penalty, and the SNR, (B, K2, 3)."""
    mean_rate = formulas.best_rates(slots, uniform_powers(slots, CONCENTRATION)).mean(dim=1)
    sum_rate = slots.h.shape[2] / CONCENTRATION * mean_rate[:, None]
    rate_per_penalty = (sum_rate + NEGLIGIBLE_RATE) / (slots.penalty + NEGLIGIBLE_RATE)
    log_coverage = slots.coverage.clamp(_LEAST_COVERAGE, AMPLE_COVERAGE).log()
    features = (
        standardised(log_coverage, centre=0, scale=0.5),
        standardised(rate_per_penalty.log(), centre=-1),
        standardised(slots.h.mean(dim=(1, 2))[:, None].log1p(), centre=0, scale=4),
    )
    return torch.stack(torch.broadcast_tensors(*features), dim=2)


class HistoryHead(nn.Module):
    """Corrects the logits of w for what earlier slots showed. With no earlier slot it gives 0."""

    def __init__(self) -> None:
        super().__init__()
        self.slot_input = nn.Linear(2 * _WIDTH, _WIDTH)
        self.history_input = nn.Linear(N_HISTORY_FEATURES, _WIDTH, bias=False)
        self.hidden = nn.Sequential(nn.Linear(2 * _WIDTH, _WIDTH), nn.SiLU())
        self.correction = zeroed_linear(_WIDTH, len(_DECAY_SCALES))

    def forward(self, encoded: Tensor, history: Tensor) -> Tensor:
        own = nn.functional.silu(self.slot_input(encoded) + self.history_input(history))
        of_all_ers = own.mean(dim=1, keepdim=True).expand_as(own)
        correction: Tensor = self.correction(self.hidden(torch.cat([own, of_all_ers], dim=2)))
        confidence = history[..., :1]
        return correction * confidence.sqrt()


class StorageValue(ValueFunction):
    """Encodes each ER by itself, and finds its weights w from that and from the ERs' mean."""

    n_critic_features = len(_HORIZONS)

    def __init__(self, revision: int) -> None:
        super().__init__()
        n_features = n_er_features(revision) + _N_SLOT_FEATURES
        self.er_encoder = nn.Sequential(nn.Linear(n_features, _WIDTH), nn.SiLU())
        if revision > 1:
            self.er_encoder.extend([nn.Linear(_WIDTH, _WIDTH), nn.SiLU()])
        self.weight_head = mlp(2 * _WIDTH, _WIDTH, len(_DECAY_SCALES))
        self.history_head = HistoryHead() if revision > 2 else None

    def forward(self, features: BatteryFeatures) -> Tensor:
        """w, (B, K2, scales). It is 0 in the last slot, after which energy has no value."""
        slots = features.known
        seen = torch.cat([features.er_features.detach(), _slot_features(slots)], dim=2)
        encoded = self.er_encoder(seen)
        of_all_ers = encoded.mean(dim=1, keepdim=True).expand_as(encoded)
        encoded = torch.cat([encoded, of_all_ers], dim=2)
        logits = self.weight_head(encoded) + _WEIGHT_OFFSET
        if self.history_head is not None and features.history is not None:
            logits = logits + self.history_head(encoded, features.history)
        # A softmax with one more logit, which is then dropped, gives fractions that sum to below 1.
        fractions = nn.functional.pad(logits, (0, 1)).softmax(dim=2)[..., :-1]
        has_later_slots = features.slots_left > 1.5  # a whole number, but for rounding
        return fractions * (slots.penalty * slots.has_demand * has_later_slots)[..., None]

    def value(self, features: BatteryFeatures, x: Tensor) -> Tensor:
        return value_at(self(features), next_levels(features, x))

    def prices(self, features: BatteryFeatures) -> PricesAt:
        weights = self(features)

        def prices_at(available: Tensor) -> Tensor:
            surplus = available - 1
            has_room = torch.sigmoid(_FULL_STEEPNESS * (features.capacity - surplus))
            return price_at(weights, surplus.relu()) * has_room

        return prices_at

    def critic_features(self, features: BatteryFeatures) -> Tensor:
        return torch.exp(-features.slots_left / features.slots_left.new_tensor(_HORIZONS))


def price_at(weights: Tensor, levels: Tensor) -> Tensor:
    """The price of each ER's energy at these levels, (B, K2)."""
    return (weights * torch.exp(-levels[..., None] / levels.new_tensor(_DECAY_SCALES))).sum(dim=2)


def value_at(weights: Tensor, levels: Tensor) -> Tensor:
    """The value of these levels, summed over the ERs, (B,)."""
    scales = levels.new_tensor(_DECAY_SCALES)
    return -(weights * scales * torch.expm1(-levels[..., None] / scales)).sum(dim=(1, 2))
