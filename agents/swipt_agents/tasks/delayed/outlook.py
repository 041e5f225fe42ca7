"""What today's channels may be, as the network sees it.

Given a known gain, today's amplitude is Rician. Where it is strong enough to be used, that is
close to a Gaussian, so a few fixed points stand in for it.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import Features
from swipt_agents.network.formulas import Prior, ScaledSlots, unsquash
from swipt_gym.internal import Layout

# Gauss–Hermite's rule with four points.
_POINTS, _WEIGHTS = (-2.3344, -0.742, 0.742, 2.3344), (0.04588, 0.45412, 0.45412, 0.04588)


@dataclass(frozen=True, kw_only=True)
class StaleFeatures(Features):
    typical: ScaledSlots  # with the mean gains
    amplitude: Tensor | None = None  # (B, K1, N): the mean of √h today
    deviation: Tensor | None = None  # (B, K1, N): its standard deviation


def with_mean_gains(observations: Tensor, layout: Layout, prior: Prior) -> StaleFeatures:
    n_gains = (layout.n_irs + layout.n_ers) * layout.n_subcarriers
    values, means = unsquash(observations).split([layout.size, layout.n_irs + layout.n_ers], 1)
    stale, means = values[:, :n_gains], means.repeat_interleave(layout.n_subcarriers, dim=1)
    known, expected, typical = (
        formulas.slots_of_values(torch.cat([gains, values[:, n_gains:]], dim=1), layout, prior)
        for gains in (stale, torch.lerp(means, stale, prior.memory), means)
    )
    # Today's gains scatter in proportion to the mean gains, which the expected ones do not tell.
    of_mean = (typical.coverage + 1e-3) / (expected.coverage + 1e-3)
    er_notes = torch.stack([of_mean.log(), torch.zeros_like(of_mean) + prior.memory], dim=2)
    power = known.cap.clamp_max(8 / layout.n_subcarriers).expand(-1, layout.n_subcarriers)
    rates = torch.stack([formulas.best_rates(slots, power) for slots in (known, typical)], dim=2)
    weight = known.weights.amax(dim=1)[:, None, None].clamp_min(1e-20)
    return StaleFeatures(known, expected, er_notes, (rates / weight).log1p(), typical=typical)


def amplitudes(features: StaleFeatures, prior: Prior) -> tuple[Tensor, Tensor]:
    """The mean and the deviation of each IR's amplitude today."""
    fresh = (torch.ones_like(features.known.cap) - prior.memory) * prior.ir_scattered
    variance = torch.minimum(fresh[..., None] * features.typical.h, features.expected.h) / 2
    return (features.expected.h - variance).sqrt(), variance.sqrt()


def er_deviations(features: StaleFeatures, prior: Prior) -> Tensor:
    """The deviation of each ER's gain today, over its mean expected gain, (B, K2, N)."""
    of_mean = (features.typical.coverage + 1e-3) / (features.expected.coverage + 1e-3)
    fresh = (of_mean * (1 - prior.memory) * prior.er_scattered).clamp(0.0, 1.0)[..., None]
    return (fresh * (2 * features.expected.er_gains - fresh)).relu().sqrt()


def gains_at(features: StaleFeatures, points: tuple[float, ...]) -> Tensor:
    """Today's h at so many deviations from its mean amplitude, (points, B, K1, N)."""
    assert features.amplitude is not None
    assert features.deviation is not None
    offsets = features.amplitude.new_tensor(points)[:, None, None, None]
    return (features.amplitude + offsets * features.deviation).relu().square()


@torch.no_grad()
def mean_rates(features: StaleFeatures, x: Tensor) -> Tensor:
    """Each IR's expected weighted rate, with the AN fraction for its expected gain, (B, K1, N)."""
    slots = features.expected
    power, an_share = x[..., None, :, None, :], formulas.best_an_share(slots, x).unsqueeze(-4)
    nats = formulas.secrecy_nats(gains_at(features, _POINTS) * power, slots.b * power, an_share)
    mean = (nats * x.new_tensor(_WEIGHTS)[:, None, None, None]).sum(dim=-4)
    return mean * (slots.weights[..., None] / math.log(2.0))
