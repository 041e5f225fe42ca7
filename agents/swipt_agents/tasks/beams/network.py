"""The network for several antennas: a beamformer, and then the usual network along its beams.

At the optimum, a subcarrier's data beam is the top eigenvector of

    G + β·h·hᴴ,        G = Σ_j θ_j·g_j·g_jᴴ,

where θ_j is ER j's price over that of the budget, and β is the pull of the subcarrier's IR. The
beamformer learns those numbers, and finds the eigenvectors by power iteration. Each round tries its
beams with soft powers, tells each ER its coverage, and lets it revise its price. No weight touches
an antenna, so none depends on their number.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.features import Features, FeatureSizes, penalty_features
from swipt_agents.network.inputs import AMPLE_COVERAGE, LEAST_COVERAGE, reference_power
from swipt_agents.network.layers import log_feature, mean_over_ers, zeroed_linear
from swipt_agents.network.margins import ValueFunction
from swipt_agents.network.slots import TINY, ScaledSlots
from swipt_agents.network.softmax import capped_softmax
from swipt_agents.network.subcarriers import Output, SubcarrierNetwork
from swipt_agents.tasks.beams.channels import BeamFeatures, along, entries_of, unit

# All of these were picked by hand, and trained weights depend on them.
_ROUNDS, _POWER_STEPS, _WIDTH = 4, 3, 24
_FIRST_LOG_PRICE = -1.8  # of an ER, for a matched beam on a subcarrier of its mean gain
_LOG_PRICE_RANGE = (-8.0, 3.0)
_PRICE_STEP = 2.0  # by which ln θ falls for each unit of ln(coverage), before any learning
_LEAST_COST, _LEAST_OVERLAP = 0.1, 0.02  # these keep β away from 0 and from infinity
_TIE_BREAK = 1e-6  # gives a first beam to an IR whose channel is 0
_LEAST_EXPONENT = 1.2
_SHARPNESS = 2.0  # of the soft powers, against the logarithm of a subcarrier's merit
_N_SUBCARRIER_FEATURES, _N_ER_FEATURES = 7, 6


class Candidates(NamedTuple):
    """For each subcarrier, a beam for each IR."""

    beams: Tensor  # (B, N, K1, 2M)
    paid: Tensor  # (B, N, K1): uᴴGu, the part of the power's price that the ERs pay
    overlap: Tensor  # (B, N, K1): the IR's gain, over that of a matched beam

    @property
    def cost(self) -> Tensor:
        """The net price of power, 1 − uᴴGu, as a fraction of the budget's price."""
        return (1 - self.paid).clamp_min(_LEAST_COST)

    def picked(self, chosen: Tensor) -> "Candidates":
        """Those of the chosen IRs, without the IRs' axis."""
        paid, overlap = ((part * chosen).sum(dim=2) for part in (self.paid, self.overlap))
        return Candidates((self.beams * chosen[..., None]).sum(dim=2), paid, overlap)


class Choice(NamedTuple):
    chosen: Tensor  # (B, N, K1): 1 for each subcarrier's IR, and else 0
    merit: Tensor  # (B, N): that IR's


class State(NamedTuple):
    """What one round hands to the next."""

    log_prices: Tensor  # (B, K2): ln θ
    pull_change: Tensor  # (B, N, 1): the learnt part of ln β
    ers: Tensor  # (B, K2, width)
    typical_snr: Tensor  # (B, 1): of the subcarriers in use


def _iterate(
    features: BeamFeatures, beams: Tensor, log_prices: Tensor, pulls: Tensor
) -> Candidates:
    """Power iteration. A beam's phase is free, so an IR needs only the first of its two rows."""
    n_irs, prices = beams.shape[2], log_prices.exp() * features.matched.has_demand
    h, g = features.rows[:, :, :n_irs, 0], features.rows[:, :, n_irs:].flatten(2, 3)
    weights = (prices[..., None] * features.matched.er_gains).mT.repeat_interleave(2, dim=2)
    weighted, pulled = g * weights[..., None], h * pulls[..., None]
    for _ in range(_POWER_STEPS):
        beams = unit(beams @ g.mT @ weighted + pulled * (h * beams).sum(dim=3, keepdim=True))
    paid = ((beams @ g.mT).square() * weights[:, :, None]).sum(dim=3)
    return Candidates(beams, paid, (h * beams).sum(dim=3).square())


def _choose_irs(features: BeamFeatures, candidates: Candidates, typical_snr: Tensor) -> Choice:
    """An IR's merit is ln(w^e·SNR per cost).

    In the surplus w·f(s) − μ·s, a weight counts e = f/(s·f′) times as much as a gain does. That is
    a little over 1 at the lowest SNR in use, and about ln(s/4) at a high one.
    """
    slots = features.matched
    snr = slots.h.mT * candidates.overlap * reference_power(slots)[..., None]
    exponent = (typical_snr[..., None] / 3 + TINY).log().clamp_min(_LEAST_EXPONENT)
    weights = slots.weights / slots.weights.amax(dim=1, keepdim=True).clamp_min(TINY)
    merits = (snr / candidates.cost + 1e-6).log() + exponent * (weights[:, None] + 1e-6).log()
    best, ir = merits.max(dim=2, keepdim=True)
    chosen = ir == torch.arange(merits.shape[2], device=ir.device)
    return Choice(chosen.to(best.dtype), best[..., 0])


def _subcarrier_features(
    slots: ScaledSlots, chosen: Candidates, merit: Tensor, snr: Tensor
) -> Tensor:
    """(B, N, ·), from each subcarrier's chosen beam, and its SNR at the whole budget."""
    power = reference_power(slots)
    relative_merit = merit - merit.logsumexp(dim=1, keepdim=True) - power.log()
    features = (
        chosen.paid.clamp_max(3.0),
        chosen.overlap,
        relative_merit.clamp_min(-4.0),
        log_feature(snr * power, floor=1, scale=3),
        power / slots.cap,
        log_feature(power * merit.shape[1], floor=0, scale=2),
        chosen.paid.amax(dim=1, keepdim=True).tanh(),
    )
    return torch.stack(torch.broadcast_tensors(*features), dim=2)


def _er_gains_along(features: BeamFeatures, beams: Tensor) -> Tensor:
    """(B, K2, N), over each ER's mean gain along matched beams."""
    rows = features.rows[:, :, features.matched.h.shape[1] :]
    fractions = (rows * beams[:, :, None, None]).sum(dim=4).square().sum(dim=3)
    return features.matched.er_gains * fractions.mT


class BeamRound(nn.Module):
    """Tries the beams with soft powers. Then the ERs revise their prices, and IRs their pulls."""

    def __init__(self) -> None:
        super().__init__()
        self.subcarrier_input = nn.Sequential(nn.Linear(_N_SUBCARRIER_FEATURES, _WIDTH), nn.SiLU())
        self.logit, self.pull = zeroed_linear(_WIDTH, 1), zeroed_linear(2 * _WIDTH, 1)
        self.er_input = nn.Sequential(nn.Linear(_N_ER_FEATURES + 3 * _WIDTH, _WIDTH), nn.SiLU())
        self.price_step = zeroed_linear(2 * _WIDTH, 2)

    def forward(self, features: BeamFeatures, candidates: Candidates, last: State) -> State:
        slots, choice = features.matched, _choose_irs(features, candidates, last.typical_snr)
        chosen = candidates.picked(choice.chosen)
        snr = (slots.h.mT * choice.chosen).sum(dim=2) * chosen.overlap
        states = self.subcarrier_input(_subcarrier_features(slots, chosen, choice.merit, snr))
        x = capped_softmax(_SHARPNESS * choice.merit + self.logit(states)[..., 0], slots.cap)

        gains = _er_gains_along(features, chosen.beams)
        matched = torch.where(slots.has_demand, slots.coverage, AMPLE_COVERAGE)
        matched = matched.clamp(LEAST_COVERAGE, AMPLE_COVERAGE)
        log_coverage = log_feature(matched * formulas.relative_received(gains, x), floor=0.05)
        own = log_coverage, (4 * log_coverage).tanh(), last.log_prices / 2 + 1, matched.log()
        pooled = (x[:, None] @ states).expand_as(last.ers), (gains * x[:, None]) @ states
        seen = torch.stack(own, dim=2), penalty_features(slots), last.ers, *pooled
        ers = last.ers + self.er_input(torch.cat(seen, dim=2))

        # ln θ ← ln θ + shift − gain·ln(coverage), where the last is softly clipped.
        everyone = mean_over_ers(ers)[:, None]
        shift, gain = self.price_step(torch.cat([ers, everyone.expand_as(ers)], dim=2)).unbind(2)
        step = shift - _PRICE_STEP * gain.sigmoid() * (2 * log_coverage).tanh()
        pull_change = self.pull(torch.cat([states, everyone.expand_as(states)], dim=2))
        return State(
            log_prices=(last.log_prices + step).clamp(*_LOG_PRICE_RANGE),
            pull_change=pull_change.clamp(-4.0, 4.0),
            ers=ers,
            typical_snr=(x.square() * snr).sum(dim=1, keepdim=True).detach(),
        )


class Beamformer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.rounds = nn.ModuleList(BeamRound() for _ in range(_ROUNDS))

    def forward(self, features: BeamFeatures) -> Tensor:
        """Each subcarrier's data beam, (B, N, 1, 2M). It starts from matched beams."""
        slots, n_irs = features.matched, features.matched.h.shape[1]
        beams = features.rows[:, :, :n_irs, 0] + _TIE_BREAK
        state = State(
            log_prices=torch.full_like(slots.coverage, _FIRST_LOG_PRICE),
            pull_change=torch.zeros_like(beams[:, :, :1, 0]),
            ers=slots.coverage.new_zeros(*slots.coverage.shape, _WIDTH),
            typical_snr=torch.zeros_like(slots.cap),
        )
        candidates = _iterate(features, beams, state.log_prices, torch.ones_like(beams[..., 0]))
        for revise in self.rounds:
            state = revise(features, candidates, state)
            # With this β and no change, the eigenvalue would be 1, which is the budget's price.
            pulls = candidates.cost / (candidates.overlap + _LEAST_OVERLAP)
            pulls = pulls * state.pull_change.exp()
            candidates = _iterate(features, candidates.beams, state.log_prices, pulls)
        chosen = _choose_irs(features, candidates, state.typical_snr).chosen
        return candidates.picked(chosen).beams[:, :, None]


class BeamNetwork(SubcarrierNetwork):
    """Its heads are the task's entries. It sends no energy beam, which gains little at large N."""

    def __init__(
        self,
        width: int,
        rounds: int,
        sizes: FeatureSizes,
        revision: int,
        value_function: ValueFunction | None,
    ) -> None:
        super().__init__(width, rounds, sizes, revision, value_function)
        self.beamformer, self._sees_penalties = Beamformer(), revision > 1

    def forward(self, features: Features) -> Output:
        assert isinstance(features, BeamFeatures)
        data = self.beamformer(features)
        steered = along(features, data.detach())
        if self._sees_penalties:
            steered = replace(steered, er_features=penalty_features(steered.expected))
        beams = torch.cat([data, torch.zeros_like(data)], dim=2)
        return super().forward(steered)._replace(heads=entries_of(beams))
