"""The risk that an ER misses its demand, when the gains are not known exactly.

An ER receives Σ_n g[n]·x[n], which is taken to be Gaussian. If each gain has the standard
deviation σ[n], and two gains have the correlation ρ(n − m), then

    variance = Σ_n Σ_m σ[n]·x[n]·ρ(n − m)·σ[m]·x[m].

A channel has few taps, so ρ(d) = Σ_l w[l]·cos(2π·l·d/N) over a few lags l. That turns the double
sum into one over the lags, which costs O(N):

    variance = Σ_l w[l]·|Σ_n σ[n]·x[n]·exp(2πi·l·n/N)|².

So power on subcarriers that fade together is a risk, and power on distant ones is a hedge.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from swipt_agents.network.inputs import Inputs
from swipt_agents.network.layers import (
    StoredModule,
    log_feature,
    mean_over_ers,
    mlp,
    standardised,
)
from swipt_agents.network.slots import ScaledSlots
from swipt_gym.internal import Floats

N_LAGS = 16  # enough for a channel of 16 taps
N_RISK_FEATURES, N_RISK_MESSAGES = 4, 6

_ESTIMATOR_WIDTH = 32
_INITIAL_TAPS = 8  # an untrained estimator assumes this many equal taps, as the presets have
_LEAST_INITIAL_WEIGHT = 0.01  # of a lag beyond those taps, so that training can still raise it

_LEAST_VARIANCE = 1e-4  # keeps the z-score finite when the gains are known exactly
_LOGISTIC_SLOPE = 1.7  # sigmoid(1.7·z) is within 0.01 of the normal distribution function
_Z_SCORE_SCALE = 2.0  # beyond about two deviations, a demand is surely met or surely missed
_LARGEST_PENALTY_WEIGHT = 20.0  # in price units; a larger one would swamp the other messages

# The lags at which three bands start. Each band's part of the risk is a message of its own.
_BAND_STARTS = (2, 4, 8)
_BAND_GAIN = 4.0  # brings those messages to a size near 1


@lru_cache(32)
def fourier_basis(size: int) -> Floats:
    """cos(2π·l·n/N) for each lag l, and then the sines, (N, 2·lags).

    Lags above N/2 would repeat lower ones, so their columns are 0.
    """
    lags = np.arange(N_LAGS)
    angles, is_distinct = 2 * np.pi * np.outer(np.arange(size), lags) / size, lags <= size // 2
    return np.hstack([np.cos(angles) * is_distinct, np.sin(angles) * is_distinct])


class Correlation(NamedTuple):
    """The gains' correlation across subcarriers: ρ = basis·diag(weights)·basisᵀ."""

    basis: Tensor  # (N, 2·lags)
    weights: Tensor  # (B, 1, 2·lags): w, once for the cosines and once for the sines


class CorrelationEstimator(StoredModule):
    """Learns to estimate the lags' weights w from the power spectrum of the ERs' expected gains."""

    def __init__(self) -> None:
        super().__init__()
        self.weights_from_spectrum = mlp(N_LAGS, _ESTIMATOR_WIDTH, N_LAGS)
        # With L equal taps, w[l] goes with 1 − l/L. A lag above 0 also stands for −l.
        lags = torch.arange(N_LAGS)
        initial = (1 - lags / _INITIAL_TAPS).clamp_min(_LEAST_INITIAL_WEIGHT) * (1 + (lags > 0))
        weight, bias = self.weights_from_spectrum[-1].parameters()
        with torch.no_grad():
            weight.zero_()
            bias.copy_(initial.log())

    def forward(self, inputs: Inputs) -> Correlation:
        gains = inputs.er_gains
        basis = gains.new_tensor(fourier_basis(int(gains.shape[2])))
        squares = mean_over_ers((gains @ basis / gains.shape[2]).square())
        spectrum = squares[:, :N_LAGS] + squares[:, N_LAGS:]
        seen = standardised(log_feature(spectrum, floor=1e-4, scale=3), centre=-1.5)
        weights = self.weights_from_spectrum(seen).softmax(dim=1)[:, None]  # so that ρ(0) = 1
        return Correlation(basis, torch.cat([weights, weights], dim=2))


class Risk(NamedTuple):
    """The risk at the proposed powers. Slopes of the penalty are in `Inputs.price_unit`."""

    er_features: Tensor  # (B, K2, N_RISK_FEATURES)
    gain_deviations: Tensor  # (B, K2, N): σ
    basis: Tensor  # as in `Correlation`
    # (B, K2, 2·lags): the slope of an ER's deviation by x[n] is σ[n]·(basis[n] · these).
    slope_coefficients: Tensor
    deviation_price: Tensor  # (B, K2, 1): the slope of the expected penalty by that deviation
    mean_saving: Tensor  # (B, N, 1): the penalty that power here saves through the ERs' means


def risk_of(slots: ScaledSlots, inputs: Inputs, correlation: Correlation, x: Tensor) -> Risk:
    """With z = (mean − needed)/deviation for the power that an ER receives, its expected penalty
    has the slope −weight·Φ(−z) by the mean, and weight·φ(z) by the deviation.

    Φ and φ are the standard normal distribution and its density. The weight is the penalty per
    unit of missing power.
    """
    assert inputs.er_deviations is not None
    transform = (inputs.er_deviations * x[:, None]) @ correlation.basis
    weighted = transform * correlation.weights
    deviation = ((transform * weighted).sum(dim=2, keepdim=True) + _LEAST_VARIANCE).sqrt()
    mean, needed = inputs.er_gains @ x[..., None], 1 / inputs.coverage[..., None]
    z = (mean - needed) / deviation
    miss_probability = torch.sigmoid(-_LOGISTIC_SLOPE * z)
    bell = (-0.5 * z.square()).exp()  # √(2π)·φ(z)
    penalty_weight = slots.penalty * slots.coverage / inputs.price_unit
    penalty_weight = penalty_weight.clamp_max(_LARGEST_PENALTY_WEIGHT)[..., None]
    log_deviation = standardised(deviation.log(), centre=-2, scale=2)
    features = (z / _Z_SCORE_SCALE).tanh(), miss_probability, bell, log_deviation
    return Risk(
        er_features=torch.cat(features, dim=2),
        gain_deviations=inputs.er_deviations,
        basis=correlation.basis,
        slope_coefficients=weighted / deviation,
        deviation_price=penalty_weight * bell / math.sqrt(2 * math.pi),
        mean_saving=(inputs.er_gains - 1).mT @ (penalty_weight * miss_probability),
    )


class RiskPrices(nn.Module):
    """Tells each subcarrier how more power on it would change the expected penalty.

    Its six messages are the saving through the ERs' means; the cost through their deviations, at
    the Gaussian model's price and at a learnt one; and that cost's part in each band of lags,
    without the factor σ[n].
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.price = nn.Linear(width, 1)

    def forward(self, er_states: Tensor, risk: Risk) -> Tensor:
        deviation_slopes = risk.gain_deviations * (risk.slope_coefficients @ risk.basis.mT)
        prices = torch.cat([risk.deviation_price, softplus(self.price(er_states))], dim=2)
        costs = deviation_slopes.mT @ prices

        lag_of_column = np.tile(np.arange(N_LAGS), 2)
        band = np.searchsorted(_BAND_STARTS, lag_of_column, side="right")  # 0 below the first
        in_band = er_states.new_tensor(band[:, None] == np.arange(1, len(_BAND_STARTS) + 1))
        priced_coefficients = (risk.deviation_price.mT @ risk.slope_coefficients).mT
        by_band = risk.basis @ (priced_coefficients * in_band)
        return torch.cat([risk.mean_saving, costs, _BAND_GAIN * by_band], dim=2)
