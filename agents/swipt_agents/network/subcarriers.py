"""One small network for any number of subcarriers, IRs and ERs.

Each subcarrier and each ER has a state, updated by weights that they all share. Every round
proposes powers, tells each ER how much of its demand they deliver, and passes the ERs' answers
back to the subcarriers, much as prices would be.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.features import Features, Notes
from swipt_gym.internal import Floats

_LEVELS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)  # of the reference power
_N_INPUTS = 3 * len(_LEVELS)
_N_SUMMARY = 3
_N_PRICES = 4
_TAP_COUNTS = (4, 8, 16)
_AMPLE = 20.0  # a coverage beyond which a demand no longer matters
_LOGIT_RANGE = 30.0
# States scale each other from round to round, so on a very unusual slot they could overflow.
_LARGEST_STATE = 1e6


class Inputs(NamedTuple):
    subcarriers: Tensor  # (B, N, _N_INPUTS)
    summary: Tensor  # (B, _N_SUMMARY)
    er_gains: Tensor  # (B, K2, N)
    coverage: Tensor  # (B, K2)
    reference: Tensor  # (B, 1)
    cap: Tensor  # (B, 1)
    level: Tensor  # (B, K2)
    er_doubt: Tensor | None


class Proposal(NamedTuple):
    x: Tensor  # (B, N)
    ers: Tensor  # (B, K2, width)
    context: Tensor  # (B, width)


@torch.no_grad()
def _inputs_of(read: Features) -> Inputs:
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
    coverage = torch.where(slots.has_demand, slots.coverage, _AMPLE).clamp(1e-3, _AMPLE)
    return Inputs(
        subcarriers=features,
        summary=summary / 2,
        er_gains=slots.er_gains,
        coverage=coverage,
        reference=reference,
        cap=slots.cap,
        level=slots.level,
        er_doubt=read.er_doubt,
    )


def capped_softmax(logits: Tensor, cap: Tensor) -> Tensor:
    """min(cap, t·exp(logits)), with t such that the sum is 1 if the cap allows."""
    shifted = logits - logits.amax(dim=1, keepdim=True).detach()
    q = shifted.clamp_min(-2 * _LOGIT_RANGE).exp()
    size = q.shape[1]
    most_capped = (
        size if formulas.is_traced() else min(size, math.ceil(1 / float(cap.min()) - 1e-4))
    )
    if most_capped <= 1:
        return q / q.sum(dim=1, keepdim=True)
    # With the k largest at the cap, t = (1 − k·cap) / the sum of the rest. The true k gives most.
    rest = q.sort(dim=1).values.cumsum(dim=1)[:, size - most_capped :]
    left = 1 - cap * torch.arange(most_capped - 1, -1, -1, device=q.device)
    log_t = left.clamp_min(1e-30).log().masked_fill(left <= 0, -math.inf) - rest.log()
    return torch.minimum(shifted + log_t.amax(dim=1, keepdim=True), cap.log()).exp()


@lru_cache(32)
def _low_frequencies(size: int) -> tuple[Floats, Floats]:
    """Cosines and sines over the subcarriers, and the weight of each for each number of taps."""
    lags, taps = np.arange(min(max(_TAP_COUNTS), size // 2 + 1)), np.array(_TAP_COUNTS)
    angles = 2 * np.pi * np.outer(np.arange(size), lags) / size
    weights = (1 - lags[:, None] / taps).clip(0) / taps * np.where(2 * lags % size, 2, 1)[:, None]
    return np.hstack([np.cos(angles), np.sin(angles)]), np.vstack([weights, weights])


def _crowding(x: Tensor) -> Tensor:
    """The power that fades together with each subcarrier's, (B, N, ·), for a few numbers of taps.

    With L equal taps, the gains' correlation across subcarriers is the transform of (1 − |l|/L)/L.
    """
    waves, weights = (x.new_tensor(array) for array in _low_frequencies(int(x.shape[1])))
    return waves @ ((x @ waves)[..., None] * weights)


def _mlp(n_in: int, width: int, n_out: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(n_in, width), nn.SiLU(), nn.Linear(width, n_out))


class _Round(nn.Module):
    def __init__(self, width: int, notes: Notes) -> None:
        super().__init__()
        self.hedges, n_crowds = notes.crowding, notes.crowding * len(_TAP_COUNTS)
        self.context = _mlp(4 * width + _N_SUMMARY, width, width)
        self.er = _mlp(3 * width + 4 + n_crowds * (1 + notes.margins), 2 * width, width)
        self.prices = nn.Linear(width, _N_PRICES)
        self.film = nn.Linear(2 * width, 2 * width)
        self.hear = nn.Linear(_N_PRICES + 2 + n_crowds, width, bias=False)
        self.mix = nn.Linear(width, width)
        self.update = nn.Linear(width, width)
        self.logit = nn.Linear(width, 1)
        for layer in (self.film, self.logit):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(
        self, inputs: Inputs, state: Tensor, logits: Tensor, last: Proposal
    ) -> tuple[Tensor, Tensor, Proposal]:
        x, gains = last.x, inputs.er_gains
        use = (x / inputs.reference).clamp_max(4.0)
        # Pooling by power, and by doubt, does not change as unused subcarriers are added.
        doubt = x * (1.02 - x / inputs.cap)
        doubt = doubt / (doubt.sum(dim=1, keepdim=True) + 1e-12)
        blend = 0.5 * (x + doubt)
        pooling = torch.cat([x[:, None], doubt[:, None], (gains - 1) * blend[:, None]], dim=1)
        pooled = pooling @ state
        n_ers = max(gains.shape[1], 1)
        seen = [pooled[:, 0], pooled[:, 1], last.ers.sum(dim=1) / n_ers, last.context]
        context = last.context + self.context(torch.cat([*seen, inputs.summary], dim=1))

        met = (inputs.level + inputs.coverage * (gains @ x[..., None])[..., 0] + 1e-3).log()
        heard = torch.stack([met, (5 * met).tanh(), (30 * met).tanh(), inputs.coverage.log()], 2)
        if self.hedges:
            crowding = 4 * _crowding(x)
            together = x[:, None] @ crowding
            heard = torch.cat([heard, together.expand(-1, gains.shape[1], -1)], 2)
            if inputs.er_doubt is not None:
                deviation = inputs.er_doubt[..., None] * (together.relu() + 1e-6).sqrt() + 0.01
                heard = torch.cat([heard, (met[..., None] / deviation).tanh()], 2)
        everyone = context[:, None].expand(-1, gains.shape[1], -1)
        ers = last.ers + self.er(torch.cat([last.ers, everyone, pooled[:, 2:], heard], dim=2))
        prices = (gains - 1).mT @ nn.functional.softplus(self.prices(ers) - 1.0)

        scale, shift = self.film(torch.cat([context, ers.sum(dim=1) / n_ers], 1))[:, None].chunk(
            2, 2
        )
        news = torch.cat([prices, use[..., None], (use[..., None] + 1e-3).log() / 4], dim=2)
        if self.hedges:
            news = torch.cat([news, crowding], dim=2)
        hidden = torch.addcmul(shift, self.mix(state) + self.hear(news), 1 + scale)
        state = (state + self.update(hidden.relu())).clamp(-_LARGEST_STATE, _LARGEST_STATE)
        logits = logits + self.logit(state)[..., 0]
        return state, logits, Proposal(capped_softmax(logits, inputs.cap), ers, context)


class SubcarrierNetwork(nn.Module):
    def __init__(self, width: int, rounds: int, notes: Notes) -> None:
        super().__init__()
        self.width = width
        self.embed = nn.Sequential(
            nn.Linear(_N_INPUTS + notes.on_subcarriers, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.logit = nn.Linear(width, 1)
        self.rounds = nn.ModuleList(_Round(width, notes) for _ in range(rounds))
        if notes.on_ers:
            self.embed_ers = _mlp(notes.on_ers, width, width)
        self.heads = nn.Linear(width, notes.heads) if notes.heads else None

    def forward(self, features: Features) -> tuple[Tensor, Tensor | None]:
        """Powers that spend the budget as far as the peak allows, (B, N), and any further rows."""
        inputs, notes = _inputs_of(features), features.subcarrier_notes
        rates = inputs.subcarriers
        state = self.embed(rates if notes is None else torch.cat([rates, notes], dim=2))
        logits = self.logit(state)[..., 0]
        batch, n_ers = inputs.coverage.shape
        ers = state.new_zeros(batch, n_ers, self.width)
        if features.er_notes is not None:
            ers = self.embed_ers(features.er_notes)
        context = state.new_zeros(batch, self.width)
        proposal = Proposal(capped_softmax(logits, inputs.cap), ers, context)
        for step in self.rounds:
            state, logits, proposal = step(inputs, state, logits, proposal)
        return proposal.x, None if self.heads is None else self.heads(state).mT
