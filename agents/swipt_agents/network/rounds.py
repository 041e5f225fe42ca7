"""One round of the network: from proposed powers, through the ERs, to better powers."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, softplus

from swipt_agents.network.hedging import N_RISK_NEWS, N_RISK_NOTES, Risk, RiskPrices
from swipt_agents.network.inputs import N_SUMMARY, Inputs
from swipt_agents.network.margins import N_MARGIN_NEWS, N_MARGIN_NOTES, MarginPrices, Margins
from swipt_agents.network.softmax import capped_softmax
from swipt_agents.network.unrolled import solved

N_PRICES = 4
_LOGIT_GAIN = 3.0


class Proposal(NamedTuple):
    x: Tensor  # (B, N)
    logits: Tensor  # (B, N)
    subcarriers: Tensor  # (B, N, width)
    ers: Tensor  # (B, K2, width)
    context: Tensor  # (B, width)


def mlp(n_in: int, width: int, n_out: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(n_in, width), nn.SiLU(), nn.Linear(width, n_out))


def zeroed(n_in: int, n_out: int) -> nn.Linear:
    layer = nn.Linear(n_in, n_out)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def mean_over_ers(ers: Tensor) -> Tensor:
    return ers.sum(dim=1) / max(ers.shape[1], 1)


class Round(nn.Module):
    """The prices move by a Newton step towards the demands, which each ER damps and aims."""

    def __init__(self, width: int, hedges: bool, stores: bool) -> None:
        super().__init__()
        self.context = mlp(4 * width + N_SUMMARY, width, width)
        self.er = mlp(
            3 * width + 4 + hedges * N_RISK_NOTES + stores * N_MARGIN_NOTES, 2 * width, width
        )
        self.steer = zeroed(width, 3)
        self.recall = nn.Linear(2, width, bias=False)
        self.prices = nn.Linear(width, N_PRICES)
        self.risk_prices = RiskPrices(width) if hedges else None
        self.margin_prices = MarginPrices(width) if stores else None
        self.film = zeroed(2 * width, 2 * width)
        self.hear = nn.Linear(
            N_PRICES + 4 + hedges * N_RISK_NEWS + stores * N_MARGIN_NEWS, width, bias=False
        )
        self.mix = nn.Linear(width, width)
        self.update = nn.Linear(width, width)
        self.logit = zeroed(width, 1)

    def _newton_step(
        self, ers: Tensor, ripple: Tensor, sensitivity: Tensor, log_met: Tensor
    ) -> Tensor:
        """The change in each price, (B, K2, 1)."""
        damping, aim, trust = self.steer(ers).split(1, dim=2)
        curvature = (ripple * sensitivity) @ ripple.mT
        identity = torch.eye(ers.shape[1], dtype=ers.dtype, device=ers.device)
        # The relative part keeps the matrix regular in float32 when two ERs are alike.
        damped = curvature + identity * (1e-3 * curvature + (softplus(2 * damping - 3) + 0.02))
        return solved(damped, 0.1 * aim - trust.sigmoid() * (2 * log_met.clamp(-1.0, 1.0)))

    def forward(
        self, inputs: Inputs, last: Proposal, risk: Risk | None, margins: Margins | None
    ) -> Proposal:
        x, state, excess = last.x[:, None], last.subcarriers, inputs.er_gains - 1
        # How far each power follows its logit. Pooling by this, and by power, does not change as
        # unused subcarriers are added.
        sensitivity = x * (1.1 - x / inputs.cap[..., None])
        doubt = sensitivity / (sensitivity.sum(dim=2, keepdim=True) + 1e-12)
        overall = (torch.cat([x, doubt], dim=1) @ state).flatten(1)
        seen = torch.cat([overall, mean_over_ers(last.ers), last.context, inputs.summary], dim=1)
        context = layer_norm(last.context + self.context(seen), last.context.shape[1:])

        log_met = inputs.log_met(last.x)[..., None]
        heard = [log_met, (log_met * x.new_tensor([5.0, 30.0])).tanh()]
        heard += [
            inputs.coverage.log()[..., None],
            *(part.notes for part in (risk, margins) if part),
        ]
        pooled = (excess * (0.5 * (x + doubt))) @ state
        everyone = context[:, None].expand_as(last.ers)
        ers = last.ers + self.er(torch.cat([last.ers, everyone, pooled, *heard], dim=2))

        ripple = excess - excess @ doubt.mT
        step = self._newton_step(ers, ripple, sensitivity, log_met)
        ers = ers + self.recall(torch.cat([step, (3 * step).tanh()], dim=2))
        move, logits = ripple.mT @ step, last.logits[..., None]
        use = (last.x / inputs.reference).clamp_max(4.0)[..., None]
        news = [excess.mT @ softplus(self.prices(ers) - 1.0), move, use, (use + 1e-3).log() / 4]
        news.append(((logits - doubt @ logits) / 4).tanh())
        if risk and self.risk_prices:
            news.append(self.risk_prices(ers, risk))
        if margins and self.margin_prices:
            news.append(self.margin_prices(inputs, margins, last.x, ers, context))

        of_ers = layer_norm(mean_over_ers(ers), context.shape[1:])
        scale, shift = self.film(torch.cat([context, of_ers], dim=1))[:, None].chunk(2, dim=2)
        hidden = torch.addcmul(shift, self.mix(state) + self.hear(torch.cat(news, 2)), 1 + scale)
        # Unnormalised, the states would grow by a factor in each round, and training could diverge.
        state = layer_norm(state + self.update(hidden.relu()), context.shape[1:])
        logits = (logits + move + _LOGIT_GAIN * self.logit(state))[..., 0]
        return Proposal(capped_softmax(logits, inputs.cap), logits, state, ers, context)
