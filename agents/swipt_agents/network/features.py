"""What a task's adapter hands to the network, and the features that several tasks share.

A feature is a number that describes one ER or one subcarrier. docs/network.md lists each task's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network.formulas import best_rates
from swipt_agents.network.harvesters import harvested_uw
from swipt_agents.network.layers import mean_over_ers
from swipt_agents.network.slots import TINY, Context, ScaledSlots

# A good allocation uses about one subcarrier in eight, and so gives each 8 times the equal power.
CONCENTRATION = 8
# In bit/s/Hz. It is added to a rate or a penalty, so that its logarithm or inverse stays finite.
NEGLIGIBLE_RATE = 1e-3

N_PENALTY_FEATURES = 2
# The logarithm of a penalty over the rate is clipped here, where one of the two no longer matters.
_LARGEST_LOG_RATIO = 4.0
# A harvester's slope is measured where it receives this fraction less than its demand needs.
_POWER_DEFICIT = 0.3
_SLOPE_GAIN = 4.0  # brings that feature to a size near 1

N_FADING_FEATURES = 6
# The gains are correlated with those N/32 and N/8 subcarriers further on.
_BAND_DIVISORS = (32, 8)
# Rayleigh fading gives the gains a variance of 1. The first limit is for flat fading, which gives
# them none, and the second for recordings with a few very strong subcarriers.
_LEAST_VARIANCE, _LARGEST_VARIANCE = 1e-3, 3.0


@dataclass(frozen=True)
class Features:
    """A batch of observations, as a task's adapter has read them."""

    known: ScaledSlots  # with the gains that the agent observes, which decoding and repair use
    expected: ScaledSlots  # with the expected gains of the slot that is scored
    er_features: Tensor | None = None  # (B, K2, ·)
    subcarrier_features: Tensor | None = None  # (B, N, ·)
    # Each subcarrier's expected rate at given powers. By default it is `best_rates` of `expected`.
    rate_at: Callable[[Tensor], Tensor] | None = None
    # (B, K2, N): the standard deviations of the scored ER gains, in the units of `expected`'s.
    er_deviations: Tensor | None = None


class FeatureSizes(NamedTuple):
    """The sizes of a task's features and outputs, which fix the shapes of the network's layers."""

    per_er: int = 0
    per_subcarrier: int = 0
    hedges: bool = False  # whether the gains are uncertain, so that rounds are told the risk
    heads: int = 0  # the number of outputs for each subcarrier, beside its power


def uniform_powers(slots: ScaledSlots, times_equal: float) -> Tensor:
    """The same power on each subcarrier, (B, N): so many times 1/N, or the peak if that is less."""
    size = slots.h.shape[2]
    return slots.cap.clamp_max(times_equal / size).expand(-1, size)


@torch.no_grad()
def rate_scale(slots: ScaledSlots) -> Tensor:
    """A rough estimate of the best weighted sum rate with no demands, (B,).

    It is the better of two allocations: equal powers, and higher powers on the best subcarriers.
    """
    spread_evenly = best_rates(slots, uniform_powers(slots, 1)).sum(dim=1)
    high = uniform_powers(slots, CONCENTRATION)
    rates = best_rates(slots, high)
    # A mean that is weighted by rate² stands for the best subcarriers' rate, and needs no sorting.
    of_best = rates.pow(3).sum(dim=1) / (rates.square().sum(dim=1) + NEGLIGIBLE_RATE**3)
    n_used = (1 / high[:, 0]).clamp_max(slots.h.shape[2])
    return torch.maximum(spread_evenly, of_best * n_used) + NEGLIGIBLE_RATE


@torch.no_grad()
def penalty_features(slots: ScaledSlots) -> Tensor:
    """What a missed demand costs, (B, K2, 2).

    The first feature is ln(penalty / the slot's rate). The second is 0 for a linear harvester, and
    positive for one whose output falls faster than its input just below the demand.
    """
    log_ratio = ((slots.penalty + NEGLIGIBLE_RATE) / rate_scale(slots)[:, None]).log()
    shortfall = torch.full_like(slots.penalty, _POWER_DEFICIT)
    if slots.curves:
        needed = slots.received_uw / slots.coverage.clamp_min(TINY)
        harvested = harvested_uw(slots.curves, (1 - _POWER_DEFICIT) * needed)
        shortfall = 1 - harvested / slots.demand_uw.clamp_min(TINY)
    steepness = _SLOPE_GAIN * (shortfall.clamp(0.0, 1.0) - _POWER_DEFICIT)
    return torch.stack([log_ratio.clamp(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO), steepness], dim=2)


@torch.no_grad()
def fading_features(known: ScaledSlots, context: Context) -> Tensor:
    """How the channels vary, (B, K2, 6). All ERs get the same values.

    Three come from the scenario: the correlation from slot to slot, and the IRs' and the ERs'
    scattered fractions. Three are measured on the ERs' gains: their variance across the
    subcarriers, and their autocorrelation at two distances.
    """
    centred, size = known.er_gains - 1, known.er_gains.shape[2]

    def autocovariance(distance: int) -> Tensor:
        products = centred[..., distance:] * centred[..., : size - distance]
        return mean_over_ers(products.mean(dim=2, keepdim=True))

    variance = autocovariance(0)
    distances = (min(max(size // divisor, 1), size - 1) for divisor in _BAND_DIVISORS)
    features = (
        context.fading_correlation,
        context.ir_scattered,
        context.er_scattered,
        variance.clamp_max(_LARGEST_VARIANCE),
        *(autocovariance(distance) / (variance + _LEAST_VARIANCE) for distance in distances),
    )
    for_each_er = torch.zeros_like(known.coverage)
    return torch.stack([for_each_er + feature for feature in features], dim=2)
