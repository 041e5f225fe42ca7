"""One small network for any number of subcarriers, IRs and ERs.

Each subcarrier and each ER has a state, updated by weights that they all share. Every round
proposes powers, tells each ER how much of its demand they deliver, and passes the ERs' answers
back to the subcarriers, much as prices would be.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from swipt_agents.network.features import Features, Notes
from swipt_agents.network.first_revision import FirstRound
from swipt_agents.network.hedging import KernelGuess, risk_of
from swipt_agents.network.inputs import N_INPUTS, inputs_of
from swipt_agents.network.margins import ValueFunction, margins_of
from swipt_agents.network.rounds import Proposal, Round, mlp
from swipt_agents.network.softmax import capped_softmax


class Output(NamedTuple):
    x: Tensor  # (B, N): powers that spend the budget as far as the peak allows
    logits: Tensor  # (B, N), which give those
    heads: Tensor | None  # (B, heads, N)


class SubcarrierNetwork(nn.Module):
    def __init__(
        self,
        width: int,
        rounds: int,
        notes: Notes,
        revision: int,
        value_function: ValueFunction | None,
    ) -> None:
        super().__init__()
        self.width, self.value_function = width, value_function if revision > 1 else None
        self.embed = nn.Sequential(
            nn.Linear(N_INPUTS + notes.on_subcarriers, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.logit = nn.Linear(width, 1)
        self.rounds = nn.ModuleList(
            Round(width, notes.hedges, value_function is not None)
            if revision > 1
            else FirstRound(width, notes.hedges)
            for _ in range(rounds)
        )
        if notes.on_ers:
            self.embed_ers = mlp(notes.on_ers, width, width)
        self.heads = nn.Linear(width, notes.heads) if notes.heads else None
        self.guess_kernel = KernelGuess() if notes.hedges and revision > 1 else None

    def forward(self, features: Features) -> Output:
        inputs, notes = inputs_of(features), features.subcarrier_notes
        rates = inputs.subcarriers
        state = self.embed(rates if notes is None else torch.cat([rates, notes], dim=2))
        logits = self.logit(state)[..., 0]
        batch, n_ers = inputs.coverage.shape
        ers = state.new_zeros(batch, n_ers, self.width)
        if features.er_notes is not None:
            ers = self.embed_ers(features.er_notes)
        context = state.new_zeros(batch, self.width)
        last = Proposal(capped_softmax(logits, inputs.cap), logits, state, ers, context)
        kernel = self.guess_kernel(inputs) if self.guess_kernel else None
        with torch.no_grad():
            prices_at = self.value_function.prices(features) if self.value_function else None
        slots = features.expected
        for step in self.rounds:
            risk = risk_of(slots, inputs, kernel, last.x) if kernel else None
            margins = margins_of(slots, inputs, prices_at, last.x) if prices_at else None
            last = step(inputs, last, risk, margins)
        heads = self.heads(last.subcarriers).mT if self.heads else None
        return Output(last.x, last.logits, heads)
