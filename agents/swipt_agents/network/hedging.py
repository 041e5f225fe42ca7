"""How far each ER's harvest may miss its mean, when the gains are not known exactly.

Two subcarriers' gains vary together by their deviations times a kernel of their distance. That
kernel has only low frequencies, as a channel has few taps, so applying it costs O(N).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from swipt_agents.network.formulas import ScaledSlots
from swipt_agents.network.inputs import AMPLE, Inputs
from swipt_gym.internal import Floats

N_LAGS = 16
N_RISK_NOTES, N_RISK_NEWS = 4, 6
_BANDS = (2, 4, 8)  # the kernel is split at these lags, and each band has a price


@lru_cache(32)
def waves_over(size: int) -> Floats:
    """A cosine for each lag and then a sine, (N, 2·lags). Lags that N cannot hold are 0."""
    lags = np.arange(N_LAGS)
    angles, is_held = 2 * np.pi * np.outer(np.arange(size), lags) / size, lags <= size // 2
    return np.hstack([np.cos(angles) * is_held, np.sin(angles) * is_held])


class Kernel(NamedTuple):
    waves: Tensor  # (N, 2·lags)
    weights: Tensor  # (B, 1, 2·lags)


class KernelGuess(nn.Module):
    """From the spectrum of the known gains. It starts at the kernel of eight equal taps."""

    def __init__(self) -> None:
        super().__init__()
        first, last, lags = nn.Linear(N_LAGS, 32), nn.Linear(32, N_LAGS), torch.arange(N_LAGS)
        self.read = nn.Sequential(first, nn.SiLU(), last)
        with torch.no_grad():
            last.weight.zero_()
            last.bias.copy_(((1 - lags / 8).clamp_min(0.01) * (1 + (lags > 0))).log())

    def forward(self, inputs: Inputs) -> Kernel:
        gains = inputs.er_gains
        waves = gains.new_tensor(waves_over(int(gains.shape[2])))
        power = (gains @ waves / gains.shape[2]).square().sum(dim=1) / max(gains.shape[1], 1)
        spectrum = (power[:, :N_LAGS] + power[:, N_LAGS:] + 1e-4).log() / 3 + 1.5
        weights = self.read(spectrum).softmax(dim=1)[:, None]
        return Kernel(waves, torch.cat([weights, weights], dim=2))


class Risk(NamedTuple):
    """If each harvest were Gaussian."""

    notes: Tensor  # (B, K2, ·)
    deviations: Tensor  # (B, K2, N), of the gains
    pull: Tensor  # (B, K2, 2·lags): with the above, the slope of the harvest's deviation
    waves: Tensor
    density: Tensor  # (B, K2, 1): the slope of the expected penalty by that deviation
    saving: Tensor  # (B, N, 1): what more power would save through the mean harvests


def risk_of(slots: ScaledSlots, inputs: Inputs, kernel: Kernel, x: Tensor) -> Risk:
    assert inputs.er_deviations is not None
    amplitudes = (inputs.er_deviations * x[:, None]) @ kernel.waves
    weighted = amplitudes * kernel.weights
    deviation = ((amplitudes * weighted).sum(dim=2, keepdim=True) + 1e-4).sqrt()
    margin = (inputs.er_gains @ x[..., None] - 1 / inputs.coverage[..., None]) / deviation
    missing, density = torch.sigmoid(-1.7 * margin), (-0.5 * margin.square()).exp()
    stakes = (slots.penalty * slots.coverage / inputs.unit).clamp_max(AMPLE)[..., None]
    return Risk(
        notes=torch.cat([(margin / 2).tanh(), missing, density, deviation.log() / 2 + 1], dim=2),
        deviations=inputs.er_deviations,
        pull=weighted / deviation,
        waves=kernel.waves,
        density=stakes * density / math.sqrt(2 * math.pi),
        saving=(inputs.er_gains - 1).mT @ (stakes * missing),
    )


class RiskPrices(nn.Module):
    """What each subcarrier hears of the risk that more power on it would add, (B, N, ·)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.price = nn.Linear(width, 1)

    def forward(self, ers: Tensor, risk: Risk) -> Tensor:
        slopes = risk.deviations * (risk.pull @ risk.waves.mT)
        priced = slopes.mT @ torch.cat([risk.density, softplus(self.price(ers))], dim=2)
        bands = np.searchsorted(_BANDS, np.tile(np.arange(N_LAGS), 2), side="right")
        in_band = ers.new_tensor(bands[:, None] == np.arange(1, len(_BANDS) + 1))
        crowding = risk.waves @ ((risk.density.mT @ risk.pull).mT * in_band)
        return torch.cat([risk.saving, priced, 4 * crowding], dim=2)
