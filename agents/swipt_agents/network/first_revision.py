"""The round of the network's first revision, which older saved agents have.

It is `Round` of `rounds.py` without the Newton step and the layer norms: the ERs send only learnt
prices. What it computes must not change, as those agents' weights depend on it.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from swipt_agents.network.hedging import N_LAGS, fourier_basis
from swipt_agents.network.inputs import N_GLOBAL_FEATURES, Inputs
from swipt_agents.network.layers import StoredModule, mean_over_ers, mlp, zeroed_linear
from swipt_agents.network.rounds import (
    N_COVERAGE_FEATURES,
    N_POWER_FEATURES,
    N_PRICES,
    Proposal,
    coverage_features,
    power_features,
    price_messages,
)
from swipt_agents.network.softmax import capped_softmax, sensitivity_weights
from swipt_gym.internal import Floats

# The channel's number of taps is not known, so the correlated power is found for each of these.
_TAP_COUNTS = (4, 8, 16)
_CORRELATED_POWER_GAIN = 4.0  # brings that feature to a size near 1
# States scale each other from round to round, so on a very unusual slot they could overflow.
_LARGEST_STATE = 1e6


@lru_cache(32)
def _correlation_weights(size: int) -> Floats:
    """The weight of each column of `fourier_basis`, for each number of taps, (2·lags, 3).

    With L equal taps, the gains' correlation across subcarriers is the Fourier transform of
    (1 − |l|/L)/L. A lag l also stands for −l, and so counts twice, unless it is 0 or N/2.
    """
    lags, taps = np.arange(N_LAGS), np.array(_TAP_COUNTS)
    weights = (1 - lags[:, None] / taps).clip(0) / taps * np.where(2 * lags % size, 2, 1)[:, None]
    return np.vstack([weights, weights])


def _correlated_power(x: Tensor) -> Tensor:
    """Σ_m ρ(n − m)·x[m]: the power that fades together with subcarrier n's, (B, N, 3)."""
    size = int(x.shape[1])
    basis, weights = x.new_tensor(fourier_basis(size)), x.new_tensor(_correlation_weights(size))
    return basis @ ((x @ basis)[..., None] * weights)


class FirstRound(StoredModule):
    """With `hedges`, ERs and subcarriers are also told how much of the power fades together."""

    def __init__(self, width: int, hedges: bool) -> None:
        super().__init__()
        self.hedges = hedges
        n_correlated = len(_TAP_COUNTS) if hedges else 0
        self.global_update = mlp(4 * width + N_GLOBAL_FEATURES, width, width)
        self.er_update = mlp(3 * width + N_COVERAGE_FEATURES + n_correlated, 2 * width, width)
        self.prices = nn.Linear(width, N_PRICES)
        self.film = zeroed_linear(2 * width, 2 * width)
        n_messages = N_PRICES + N_POWER_FEATURES + n_correlated
        self.message_input = nn.Linear(n_messages, width, bias=False)
        self.state_input = nn.Linear(width, width)
        self.update = nn.Linear(width, width)
        self.logit = zeroed_linear(width, 1)

    def forward(self, inputs: Inputs, last: Proposal, _risk: None, _margins: None) -> Proposal:
        x, excess_gains = last.x[:, None], inputs.er_gains - 1
        by_sensitivity = sensitivity_weights(last.x, inputs.cap)[:, None]
        correlated = _CORRELATED_POWER_GAIN * _correlated_power(last.x) if self.hedges else None

        # The subcarriers' states are pooled by power, by sensitivity, and once for each ER.
        pooling = torch.cat([x, by_sensitivity, excess_gains * (0.5 * (x + by_sensitivity))], dim=1)
        pooled = pooling @ last.subcarrier_states
        for_global_state, for_ers = pooled[:, :2].flatten(1), pooled[:, 2:]

        # 1. The global state sums up the subcarriers and the ERs.
        seen = [for_global_state, mean_over_ers(last.er_states), last.global_state]
        seen.append(inputs.global_features)
        global_state = last.global_state + self.global_update(torch.cat(seen, dim=1))

        # 2. Each ER learns how much of its demand the powers meet.
        seen = [last.er_states, global_state[:, None].expand_as(last.er_states), for_ers]
        seen.append(coverage_features(inputs, inputs.log_coverage_at(last.x)[..., None]))
        if correlated is not None:
            seen.append((x @ correlated).expand(-1, excess_gains.shape[1], -1))
        ers = last.er_states + self.er_update(torch.cat(seen, dim=2))

        # 3. Each subcarrier learns what the ERs would pay for its power.
        messages = [price_messages(excess_gains, self.prices(ers)), power_features(inputs, last.x)]
        if correlated is not None:
            messages.append(correlated)
        subcarriers = self._next_subcarrier_states(last, messages, ers, global_state)

        # 4. The logits move, and give the next powers.
        logits = last.logits + self.logit(subcarriers)[..., 0]
        return Proposal(capped_softmax(logits, inputs.cap), logits, subcarriers, ers, global_state)

    def _next_subcarrier_states(
        self, last: Proposal, messages: list[Tensor], ers: Tensor, global_state: Tensor
    ) -> Tensor:
        """A residual block, whose hidden layer the global state and the ERs scale and shift."""
        condition = torch.cat([global_state, mean_over_ers(ers)], dim=1)
        scale, shift = self.film(condition)[:, None].chunk(2, dim=2)
        states = last.subcarrier_states
        hidden = self.state_input(states) + self.message_input(torch.cat(messages, dim=2))
        states = states + self.update(torch.addcmul(shift, hidden, 1 + scale).relu())
        return states.clamp(-_LARGEST_STATE, _LARGEST_STATE)
