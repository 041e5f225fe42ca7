"""The round of the network's first revision, which saved agents have."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from swipt_agents.network.hedging import N_LAGS, waves_over
from swipt_agents.network.inputs import N_SUMMARY, Inputs
from swipt_agents.network.rounds import N_PRICES, Proposal, mean_over_ers, mlp, zeroed
from swipt_agents.network.softmax import capped_softmax, doubt_of
from swipt_gym.internal import Floats

_TAP_COUNTS = (4, 8, 16)
# States scale each other from round to round, so on a very unusual slot they could overflow.
_LARGEST_STATE = 1e6


@lru_cache(32)
def _wave_weights(size: int) -> Floats:
    """The weight of each of `waves_over`, for each number of taps."""
    lags, taps = np.arange(N_LAGS), np.array(_TAP_COUNTS)
    weights = (1 - lags[:, None] / taps).clip(0) / taps * np.where(2 * lags % size, 2, 1)[:, None]
    return np.vstack([weights, weights])


def _crowding(x: Tensor) -> Tensor:
    """The power that fades together with each subcarrier's, (B, N, ·), for a few numbers of taps.

    With L equal taps, the gains' correlation across subcarriers is the transform of (1 − |l|/L)/L.
    """
    waves, weights = (x.new_tensor(make(int(x.shape[1]))) for make in (waves_over, _wave_weights))
    return waves @ ((x @ waves)[..., None] * weights)


class FirstRound(nn.Module):
    def __init__(self, width: int, hedges: bool) -> None:
        super().__init__()
        self.hedges, n_crowds = hedges, hedges * len(_TAP_COUNTS)
        self.context = mlp(4 * width + N_SUMMARY, width, width)
        self.er = mlp(3 * width + 4 + n_crowds, 2 * width, width)
        self.prices = nn.Linear(width, N_PRICES)
        self.film = zeroed(2 * width, 2 * width)
        self.hear = nn.Linear(N_PRICES + 2 + n_crowds, width, bias=False)
        self.mix = nn.Linear(width, width)
        self.update = nn.Linear(width, width)
        self.logit = zeroed(width, 1)

    def forward(self, inputs: Inputs, last: Proposal, *_: None) -> Proposal:
        x, state, gains = last.x, last.subcarriers, inputs.er_gains
        use = (x / inputs.reference).clamp_max(4.0)
        doubt = doubt_of(x, inputs.cap)
        blend = 0.5 * (x + doubt)
        pooling = torch.cat([x[:, None], doubt[:, None], (gains - 1) * blend[:, None]], dim=1)
        pooled = pooling @ state
        seen = [pooled[:, 0], pooled[:, 1], mean_over_ers(last.ers), last.context]
        context = last.context + self.context(torch.cat([*seen, inputs.summary], dim=1))

        met = inputs.log_met(x)
        heard = torch.stack([met, (5 * met).tanh(), (30 * met).tanh(), inputs.coverage.log()], 2)
        if self.hedges:
            crowding = 4 * _crowding(x)
            heard = torch.cat([heard, (x[:, None] @ crowding).expand(-1, gains.shape[1], -1)], 2)
        everyone = context[:, None].expand(-1, gains.shape[1], -1)
        ers = last.ers + self.er(torch.cat([last.ers, everyone, pooled[:, 2:], heard], dim=2))
        prices = (gains - 1).mT @ nn.functional.softplus(self.prices(ers) - 1.0)

        scale, shift = self.film(torch.cat([context, mean_over_ers(ers)], 1))[:, None].chunk(2, 2)
        news = torch.cat([prices, use[..., None], (use[..., None] + 1e-3).log() / 4], dim=2)
        if self.hedges:
            news = torch.cat([news, crowding], dim=2)
        hidden = torch.addcmul(shift, self.mix(state) + self.hear(news), 1 + scale)
        state = (state + self.update(hidden.relu())).clamp(-_LARGEST_STATE, _LARGEST_STATE)
        logits = last.logits + self.logit(state)[..., 0]
        return Proposal(capped_softmax(logits, inputs.cap), logits, state, ers, context)
