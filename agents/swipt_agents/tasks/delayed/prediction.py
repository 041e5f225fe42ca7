"""The distribution of today's channels, given stale or noisy ones.

With r the CSI correlation, today's gain has the mean r·known gain + (1 − r)·mean gain. A part
(1 − r)·scattered fraction·mean gain of that is new scattering, which nothing predicts. So today's
amplitude is Rician. Where it is strong enough to be used, that is close to a Gaussian.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import CONCENTRATION, Features, uniform_powers
from swipt_agents.network.inputs import LEAST_COVERAGE
from swipt_agents.network.slots import TINY, Context, ScaledSlots, slots_of_values, unsquash
from swipt_gym.internal import Layout

N_STALE_ER_FEATURES, N_STALE_SUBCARRIER_FEATURES = 2, 2
# Gauss–Hermite quadrature with four points, for a mean over the standard normal distribution.
_POINTS, _WEIGHTS = (-2.3344, -0.742, 0.742, 2.3344), (0.04588, 0.45412, 0.45412, 0.04588)


@dataclass(frozen=True, kw_only=True)
class StaleFeatures(Features):
    """The last two fields are set only for the network's second revision."""

    unfaded: ScaledSlots  # with each receiver's mean gain on all its subcarriers
    amplitude_mean: Tensor | None = None  # (B, K1, N): of √h today
    amplitude_deviation: Tensor | None = None  # (B, K1, N): its standard deviation


def _mean_over_expected(unfaded: ScaledSlots, expected: ScaledSlots) -> Tensor:
    """Each ER's long-run mean gain, over the mean of its expected gains today, (B, K2)."""
    return (unfaded.coverage + LEAST_COVERAGE) / (expected.coverage + LEAST_COVERAGE)


def read_stale(observations: Tensor, layout: Layout, context: Context) -> StaleFeatures:
    """From observations that end with each receiver's mean gain.

    The expected gains do not tell how uncertain they are. So each ER is also given its mean gain
    and r, and each subcarrier its rates at the known gains and at the mean gains.
    """
    n_receivers = layout.n_irs + layout.n_ers
    n_gains = n_receivers * layout.n_subcarriers
    values, means = unsquash(observations).split([layout.size, n_receivers], dim=1)
    stale, means = values[:, :n_gains], means.repeat_interleave(layout.n_subcarriers, dim=1)
    known, expected, unfaded = (
        slots_of_values(torch.cat([gains, values[:, n_gains:]], dim=1), layout, context)
        for gains in (stale, torch.lerp(means, stale, context.csi_correlation), means)
    )
    log_ratio = _mean_over_expected(unfaded, expected).log()
    of_ers = torch.stack([log_ratio, torch.zeros_like(log_ratio) + context.csi_correlation], dim=2)
    power = uniform_powers(known, CONCENTRATION)
    rates = torch.stack([formulas.best_rates(slots, power) for slots in (known, unfaded)], dim=2)
    largest_weight = known.weights.amax(dim=1)[:, None, None].clamp_min(TINY)
    return StaleFeatures(known, expected, of_ers, (rates / largest_weight).log1p(), unfaded=unfaded)


def ir_amplitudes(features: StaleFeatures, context: Context) -> tuple[Tensor, Tensor]:
    """The mean and the standard deviation of each IR's √h today, (B, K1, N).

    Half of the new scattering is in phase with the predicted channel, and moves its amplitude.
    """
    ones, expected = torch.ones_like(features.known.cap), features.expected.h
    new_fraction = (ones - context.csi_correlation) * context.ir_scattered
    variance = torch.minimum(new_fraction[..., None] * features.unfaded.h, expected) / 2
    return (expected - variance).sqrt(), variance.sqrt()


def er_deviations(features: StaleFeatures, context: Context) -> Tensor:
    """The standard deviation of each ER's gain today, in the units of `er_gains`, (B, K2, N).

    A Rician gain with the mean g, of which s is new scattering, has the variance s·(2g − s).
    """
    mean_gain = _mean_over_expected(features.unfaded, features.expected)
    new = mean_gain * (1 - context.csi_correlation) * context.er_scattered
    new = new.clamp(0.0, 1.0)[..., None]
    return (new * (2 * features.expected.er_gains - new)).relu().sqrt()


def snrs_at(features: StaleFeatures, x: Tensor, z_scores: tuple[float, ...]) -> Tensor:
    """h·x if today's amplitude lies so many deviations from its mean, (..., z_scores, B, K1, N)."""
    assert features.amplitude_mean is not None
    assert features.amplitude_deviation is not None
    offsets = x.new_tensor(z_scores)[:, None, None, None] * features.amplitude_deviation
    return (features.amplitude_mean + offsets).relu().square() * x[..., None, :, None, :]


@torch.no_grad()
def mean_rates(features: StaleFeatures, x: Tensor) -> Tensor:
    """Each IR's expected weighted rate, with the AN fraction for its expected gain, (B, K1, N)."""
    slots = features.expected
    an_share, bx = formulas.best_an_share(slots, x), slots.b * x.unsqueeze(-2)
    points_axis = -4
    nats = formulas.secrecy_nats(
        snrs_at(features, x, _POINTS), bx.unsqueeze(points_axis), an_share.unsqueeze(points_axis)
    )
    mean = (nats * x.new_tensor(_WEIGHTS)[:, None, None, None]).sum(dim=points_axis)
    return formulas.weighted_bits(mean, slots.weights[..., None])
