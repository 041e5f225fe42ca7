"""The batteries as the network sees them. Levels and capacities are in slots of demand."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import (
    CONCENTRATION,
    N_FADING_FEATURES,
    N_PENALTY_FEATURES,
    Features,
    uniform_powers,
)
from swipt_agents.network.layers import log_feature, standardised
from swipt_agents.network.slots import ScaledSlots

_N_BATTERY_FEATURES, _N_TRADEOFF_FEATURES = 7, 6

# Trained weights depend on these constants, which were picked by hand.
_SURPLUS_SCALE = 2.0  # in slots: how far from the end of the episode a level starts to matter
_LARGEST_LOG_CAPACITY = 4.0  # a battery of more than about 50 slots never fills
_LOG_CAPACITY_SCALE = 2.0  # brings that feature to a size near 1
_LONG_HORIZON = 8.0  # in slots
_FOCUS = 4  # powers that go with gain⁴ stand for aiming all the power at one ER
_LOWER_POWER = 1 / 4  # the fraction of a high power at which the rates are tried again
_LOG_PEAK_RANGE = (-2.0, 4.0)  # of the peak over the equal power; beyond it there is no peak
# The sizes of the default scenario, and the largest that the features tell apart.
_USUAL_SUBCARRIERS, _MOST_SUBCARRIERS, _USUAL_ERS, _MOST_ERS = 64, 256, 4, 8
_LEAST_RATE, _LEAST_FOCUS = 1e-4, 1e-12  # these avoid dividing by 0


def n_er_features(revision: int) -> int:
    if revision == 1:
        return _N_BATTERY_FEATURES
    return _N_BATTERY_FEATURES + N_PENALTY_FEATURES + N_FADING_FEATURES + _N_TRADEOFF_FEATURES


@dataclass(frozen=True, kw_only=True)
class BatteryFeatures(Features):
    er_features: Tensor = field()  # no longer optional
    capacity: Tensor  # (B, 1)
    slots_left: Tensor  # (B, 1), this one included
    history: Tensor | None = None  # (B, K2, ·): of the earlier slots, if the agent remembers any


def with_batteries(
    slots: ScaledSlots, levels: Tensor, capacity: Tensor, slots_left: Tensor
) -> BatteryFeatures:
    slots = slots._replace(battery=levels)
    later_slots = (slots_left - 1).clamp_min(0.0)
    features = (
        levels.log1p(),
        torch.exp(-levels),  # near 1 if the battery is nearly empty
        torch.exp(levels - capacity),  # near 1 if it is nearly full
        torch.tanh((later_slots - levels) / _SURPLUS_SCALE),  # negative if it outlasts the episode
        capacity.log1p().clamp_max(_LARGEST_LOG_CAPACITY) / _LOG_CAPACITY_SCALE,
        torch.exp(-later_slots),  # near 1 in the last slot
        torch.exp(-later_slots / _LONG_HORIZON),  # rises slowly towards the end
    )
    stacked = torch.stack(torch.broadcast_tensors(*features), dim=2)
    return BatteryFeatures(
        slots, slots, er_features=stacked, capacity=capacity, slots_left=slots_left
    )


@torch.no_grad()
def tradeoff_features(slots: ScaledSlots) -> Tensor:
    """How much more energy each ER can be sent, and how much rate that would cost, (B, K2, 6)."""
    _, n_ers, size = slots.er_gains.shape
    focus = slots.er_gains.pow(_FOCUS) + _LEAST_FOCUS
    focused_gain = (focus * slots.er_gains).sum(dim=2) / focus.sum(dim=2)

    high = uniform_powers(slots, CONCENTRATION)
    both_powers = torch.stack([high, _LOWER_POWER * high])
    rates, lower_rates = formulas.best_rates(slots, both_powers) + _LEAST_RATE
    rate_kept = (lower_rates.sum(dim=1) / rates.sum(dim=1))[:, None]
    evenness = (rates.mean(dim=1).square() / rates.square().mean(dim=1))[:, None]  # Jain's index

    features = (
        standardised(log_feature(focused_gain, floor=0.1), centre=1),
        standardised((slots.cap * size).log().clamp(*_LOG_PEAK_RANGE), centre=2),
        torch.full_like(slots.cap, math.log(min(size, _MOST_SUBCARRIERS) / _USUAL_SUBCARRIERS)),
        torch.full_like(slots.cap, math.log(min(max(n_ers, 1), _MOST_ERS) / _USUAL_ERS)),
        standardised(rate_kept, centre=1 / 3, scale=1 / 3),
        standardised(evenness, centre=2 / 3, scale=1 / 3),
    )
    return torch.stack(torch.broadcast_tensors(*features), dim=2)


def next_levels(features: BatteryFeatures, x: Tensor) -> Tensor:
    """The levels that the powers x leave, (B, K2): what exceeds the demand, up to the capacity."""
    surplus = (formulas.available(features.known, x) - 1).clamp_min(0.0)
    return torch.minimum(surplus, features.capacity) * features.known.has_demand
