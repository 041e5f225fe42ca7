"""The network's inputs, in units that suit every scenario.

The network never sees an IR's gain. It sees the rate that each subcarrier would earn at five trial
powers, with the best IR and α. That is why no weight depends on the number of IRs.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import CONCENTRATION, NEGLIGIBLE_RATE, Features
from swipt_agents.network.layers import log_feature
from swipt_agents.network.slots import TINY, ScaledSlots

# The trial powers, as fractions of the reference power.
_TRIAL_FRACTIONS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)
N_TRIALS = len(_TRIAL_FRACTIONS)
N_RATE_FEATURES = 3 * N_TRIALS
N_GLOBAL_FEATURES = 3
# The reference power gives a typical subcarrier at least this SNR. The trial powers then reach
# down to an SNR of 2, near which a secrecy rate starts.
_REFERENCE_SNR = 32
# In bit/s/Hz. Doubling a power adds about 1 at most, so this clips only the first trial's rate.
_LARGEST_INCREMENT = 2.0
_GLOBAL_FEATURE_SCALE = 2.0  # brings those features to a size near 1
# Coverages are clipped to this range. Below it a demand is hopeless, and above it always met.
LEAST_COVERAGE, AMPLE_COVERAGE = 1e-3, 20.0


class Inputs(NamedTuple):
    """What every round reads. None of it depends on the powers that the network proposes."""

    rate_features: Tensor  # (B, N, N_RATE_FEATURES)
    global_features: Tensor  # (B, N_GLOBAL_FEATURES)
    er_gains: Tensor  # (B, K2, N), as in `ScaledSlots`
    er_deviations: Tensor | None  # (B, K2, N), as in `Features`
    coverage: Tensor  # (B, K2): at equal powers, clipped; ample for an ER with no demand
    battery: Tensor  # (B, K2), as in `ScaledSlots`
    cap: Tensor  # (B, 1): the peak power
    reference_power: Tensor  # (B, 1): about the most that a subcarrier in use would get
    price_unit: Tensor  # (B, 1): a typical rate per power, which is the unit of all prices
    trial_powers: Tensor  # (B, 1, N_TRIALS)
    trial_rates: Tensor  # (B, N, N_TRIALS): the weighted rates there, divided by `price_unit`

    def log_coverage_at(self, x: Tensor) -> Tensor:
        """ln of the fraction of each demand that x and the battery meet, (B, K2); 0 if just met."""
        harvest = self.coverage * formulas.relative_received(self.er_gains, x)
        return log_feature(self.battery + harvest, floor=LEAST_COVERAGE)


def reference_power(slots: ScaledSlots) -> Tensor:
    """A high power for one subcarrier, (B, 1). Weak channels need a higher one, up to the peak."""
    typical_snr = slots.h.amax(dim=1).mean(dim=1, keepdim=True).clamp_min(TINY)
    wanted = (_REFERENCE_SNR / typical_snr).clamp_min(CONCENTRATION / slots.h.shape[2])
    return torch.minimum(slots.cap, wanted)


@torch.no_grad()
def inputs_of(features: Features) -> Inputs:
    """Each trial power gives a subcarrier three features: the logarithm of its rate, the rate's
    increment over the trial before, and its rate per power against that of a typical subcarrier.
    """
    slots = features.expected
    batch, _, size = slots.h.shape
    rate_at = features.rate_at or partial(formulas.best_rates, slots)
    reference = reference_power(slots)
    fractions = reference.new_tensor(_TRIAL_FRACTIONS)
    # Dividing by the largest weight makes the inputs the same for any common factor of the weights.
    largest_weight = slots.weights.amax(dim=1)[:, None, None].clamp_min(TINY)
    rates = rate_at(fractions[:, None, None] * reference).permute(1, 2, 0) / largest_weight

    increments = torch.diff(rates, dim=2, prepend=rates.new_zeros(batch, size, 1))
    per_power = rates / fractions  # per reference power
    # The root mean square, over the subcarriers, of each one's best rate per power, (B, 1).
    typical = per_power.amax(dim=2).square().mean(dim=1).sqrt()[:, None] + NEGLIGIBLE_RATE
    of_rates = (
        rates.log1p(),
        increments.clamp_max(_LARGEST_INCREMENT),
        per_power / typical[..., None],
    )
    of_slot = typical.log(), reference.log(), reference / slots.cap
    coverage = torch.where(slots.has_demand, slots.coverage, AMPLE_COVERAGE)
    return Inputs(
        rate_features=torch.cat(of_rates, dim=2),
        global_features=torch.cat(of_slot, dim=1) / _GLOBAL_FEATURE_SCALE,
        er_gains=slots.er_gains,
        er_deviations=features.er_deviations,
        coverage=coverage.clamp(LEAST_COVERAGE, AMPLE_COVERAGE),
        battery=slots.battery,
        cap=slots.cap,
        reference_power=reference,
        price_unit=largest_weight[:, 0] * typical / reference,
        trial_powers=reference[..., None] * fractions,
        trial_rates=rates * (reference / typical)[..., None],
    )
