"""What the network reads of a slot, in units that suit every scenario."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import Features

_LEVELS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)  # of the reference power
N_LEVELS = len(_LEVELS)
N_INPUTS = 3 * N_LEVELS
N_SUMMARY = 3
AMPLE = 20.0  # a coverage beyond which a demand no longer matters


class Inputs(NamedTuple):
    subcarriers: Tensor  # (B, N, N_INPUTS)
    summary: Tensor  # (B, N_SUMMARY)
    er_gains: Tensor  # (B, K2, N)
    coverage: Tensor  # (B, K2)
    reference: Tensor  # (B, 1)
    cap: Tensor  # (B, 1)
    level: Tensor  # (B, K2)
    er_deviations: Tensor | None
    unit: Tensor  # (B, 1): the rate per power on a good subcarrier
    powers: Tensor  # (B, 1, N_LEVELS)
    rates: Tensor  # (B, N, N_LEVELS): at those, over the unit

    def log_met(self, x: Tensor) -> Tensor:
        """The logarithm of the fraction of each demand that x and the battery deliver, (B, K2)."""
        return (self.level + self.coverage * (self.er_gains @ x[..., None])[..., 0] + 1e-3).log()


@torch.no_grad()
def inputs_of(read: Features) -> Inputs:
    """Each subcarrier's rate at a few powers, around one at which a good subcarrier is used."""
    slots = read.expected
    (batch, _, size), rate_at = slots.h.shape, read.rate_at or partial(formulas.best_rates, slots)
    typical_snr = slots.h.amax(dim=1).mean(dim=1, keepdim=True).clamp_min(1e-20)
    reference = torch.minimum(slots.cap, (32 / typical_snr).clamp_min(8 / size))
    weight = slots.weights.amax(dim=1)[:, None, None].clamp_min(1e-20)
    levels = reference.new_tensor(_LEVELS)
    rate = rate_at(levels[:, None, None] * reference).permute(1, 2, 0) / weight
    gained = torch.diff(rate, dim=2, prepend=rate.new_zeros(batch, size, 1)).clamp_max(2.0)
    per_watt = rate / levels
    scale = per_watt.amax(dim=2).square().mean(dim=1).sqrt()[:, None] + 1e-3
    features = torch.cat([rate.log1p(), gained, per_watt / scale[..., None]], dim=2)
    summary = torch.cat([scale.log(), reference.log(), reference / slots.cap], dim=1)
    coverage = torch.where(slots.has_demand, slots.coverage, AMPLE).clamp(1e-3, AMPLE)
    return Inputs(
        subcarriers=features,
        summary=summary / 2,
        er_gains=slots.er_gains,
        coverage=coverage,
        reference=reference,
        cap=slots.cap,
        level=slots.level,
        er_deviations=read.er_deviations,
        unit=weight[:, 0] * scale / reference,
        powers=reference[..., None] * levels,
        rates=rate * (reference / scale)[..., None],
    )
