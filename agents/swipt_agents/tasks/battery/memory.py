"""What the agent remembers of an episode's earlier slots: each receiver's mean gain so far.

An observation shows one slot. From it the agent cannot tell a far ER from a near one in a fade,
though stored energy is worth much more to the first.
"""

from dataclasses import replace

import torch
from torch import Tensor

from swipt_agents.network.features import CONCENTRATION, NEGLIGIBLE_RATE
from swipt_agents.network.inputs import LEAST_COVERAGE
from swipt_agents.network.slots import ScaledSlots
from swipt_agents.tasks.battery.state import BatteryFeatures

N_HISTORY_FEATURES = 3
# Trained weights depend on these constants, which were picked by hand.
_HALF_CONFIDENCE = 8.0  # the number of earlier slots at which the confidence is 1/2
_RATIO_GAIN, _LARGEST_RATIO_FEATURE = 3.0, 4.0  # bring the ratios' logarithms to a size near 1


def _rate(features: BatteryFeatures, snrs: Tensor) -> Tensor:
    """A rough weighted rate of the best IR's subcarriers, (B, 1), from each IR's mean SNR."""
    power = CONCENTRATION / features.known.h.shape[2]
    rates = features.known.weights * (power * snrs).log1p()
    return rates.amax(dim=1, keepdim=True) + NEGLIGIBLE_RATE


def memory_size(n_irs: int, n_ers: int) -> int:
    return 2 + n_irs + n_ers


def blank_memory(slots: ScaledSlots) -> Tensor:
    n_envs, n_irs, _ = slots.h.shape
    return slots.h.new_zeros(n_envs, memory_size(n_irs, slots.coverage.shape[1]))


def with_history(features: BatteryFeatures, memory: Tensor) -> tuple[BatteryFeatures, Tensor]:
    """The features with their `history`, and the memory for the next slot.

    A row of the memory holds the slots that were left, the slots that were seen, and the sums over
    those of each IR's SNR and each ER's coverage. It starts anew unless this slot is the next one.

    The history is the confidence, which is 0 with no earlier slot, and then the logarithms of the
    usual coverage and the usual rate, each over this slot's.
    """
    slots = features.known
    now = torch.cat([torch.ones_like(slots.cap), slots.h.mean(dim=2), slots.coverage], dim=1)
    is_next = (memory[:, :1] - 1 - features.slots_left).abs() < 0.5
    sums = now + memory[:, 1:] * is_next
    count, snrs, coverages = sums.split([1, slots.h.shape[1], slots.coverage.shape[1]], dim=1)
    ratios = (
        (coverages / count + LEAST_COVERAGE) / (slots.coverage + LEAST_COVERAGE),
        _rate(features, snrs / count) / _rate(features, slots.h.mean(dim=2)),
    )
    limit = _LARGEST_RATIO_FEATURE
    logarithms = ((_RATIO_GAIN * ratio.log()).clamp(-limit, limit) for ratio in ratios)
    confidence = (count - 1) / (count - 1 + _HALF_CONFIDENCE)
    history = torch.stack(torch.broadcast_tensors(confidence, *logarithms), dim=2)
    return replace(features, history=history), torch.cat([features.slots_left, sums], dim=1)
