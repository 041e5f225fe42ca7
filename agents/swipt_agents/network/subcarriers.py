"""The shared-weight network: one small network for any number of subcarriers, IRs and ERs.

It passes messages on the graph that joins each subcarrier to each ER. Each of them has a state,
and all states of one kind are updated by the same weights. docs/network.md has a diagram.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from swipt_agents.network.features import Features, FeatureSizes
from swipt_agents.network.first_revision import FirstRound
from swipt_agents.network.hedging import CorrelationEstimator, risk_of
from swipt_agents.network.inputs import N_RATE_FEATURES, Inputs, inputs_of
from swipt_agents.network.layers import StoredModule, mlp
from swipt_agents.network.margins import ValueFunction, margins_of
from swipt_agents.network.rounds import Proposal, Round
from swipt_agents.network.softmax import capped_softmax


class Output(NamedTuple):
    x: Tensor  # (B, N): powers that spend the budget, as far as the peak allows
    logits: Tensor  # (B, N), whose capped softmax is x
    heads: Tensor | None  # (B, heads, N): further outputs, which the task's adapter interprets


class SubcarrierNetwork(StoredModule):
    """Proposes powers from the features alone, and then revises them in each of its rounds.

    Args:
        width: the size of each state.
        rounds: how many. Each has weights of its own.
        sizes: of the task's features and outputs.
        revision: 2, or 1 for the rounds that older saved agents have.
        value_function: values stored energy, if the task has any. The first revision ignores it.
    """

    def __init__(
        self,
        width: int,
        rounds: int,
        sizes: FeatureSizes,
        revision: int,
        value_function: ValueFunction | None,
    ) -> None:
        super().__init__()
        is_first_revision = revision == 1
        self.width = width
        self.value_function = None if is_first_revision else value_function
        n_features = N_RATE_FEATURES + sizes.per_subcarrier
        self.embed = nn.Sequential(nn.Linear(n_features, width), nn.ReLU(), nn.Linear(width, width))
        self.logit = nn.Linear(width, 1)
        self.rounds = nn.ModuleList(
            FirstRound(width, sizes.hedges)
            if is_first_revision
            else Round(width, sizes.hedges, stores=value_function is not None)
            for _ in range(rounds)
        )
        if sizes.per_er:
            self.embed_ers = mlp(sizes.per_er, width, width)
        self.heads = nn.Linear(width, sizes.heads) if sizes.heads else None
        estimates_risk = sizes.hedges and not is_first_revision
        self.correlation_estimator = CorrelationEstimator() if estimates_risk else None

    def forward(self, features: Features) -> Output:
        slots, inputs = features.expected, inputs_of(features)
        proposal = self._first_proposal(features, inputs)
        correlation = self.correlation_estimator(inputs) if self.correlation_estimator else None
        with torch.no_grad():  # the value function is trained by a loss of its own
            prices_at = self.value_function.prices(features) if self.value_function else None
        for revise in self.rounds:
            risk = risk_of(slots, inputs, correlation, proposal.x) if correlation else None
            margins = margins_of(slots, inputs, prices_at, proposal.x) if prices_at else None
            proposal = revise(inputs, proposal, risk, margins)
        heads = self.heads(proposal.subcarrier_states).mT if self.heads else None
        return Output(proposal.x, proposal.logits, heads)

    def _first_proposal(self, features: Features, inputs: Inputs) -> Proposal:
        """Embeds the features as states. The powers do not yet take the demands into account."""
        seen = inputs.rate_features
        if features.subcarrier_features is not None:
            seen = torch.cat([seen, features.subcarrier_features], dim=2)
        subcarriers = self.embed(seen)
        logits = self.logit(subcarriers)[..., 0]
        batch, n_ers = inputs.coverage.shape
        if features.er_features is None:
            ers = subcarriers.new_zeros(batch, n_ers, self.width)
        else:
            ers = self.embed_ers(features.er_features)
        global_state = subcarriers.new_zeros(batch, self.width)
        return Proposal(capped_softmax(logits, inputs.cap), logits, subcarriers, ers, global_state)
