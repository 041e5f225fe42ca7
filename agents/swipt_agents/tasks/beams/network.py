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
from swipt_agents.network.slots import TINY
from swipt_agents.network.softmax import capped_softmax
from swipt_agents.network.subcarriers import Output, SubcarrierNetwork
from swipt_agents.tasks.beams.channels import BeamFeatures, along, entries_of, unit

# All of these were picked by hand, and trained weights depend on them.
_ROUNDS, _POWER_STEPS, _WIDTH = 4, 3, 24
_FIRST_LOG_PRICE = -2.5  # of an ER, for a matched beam on a subcarrier of its mean gain
_LOG_PRICE_RANGE = (-8.0, 3.0)
_PRICE_STEP = 2.0  # by which ln θ falls for each unit of ln(coverage), before any learning
_LEAST_COST, _LEAST_OVERLAP = 0.1, 0.02  # these keep β away from 0 and from infinity
_TIE_BREAK = 1e-6  # gives a first beam to an IR whose channel is 0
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


def _iterate(features: BeamFeatures, beams: Tensor, prices: Tensor, pulls: Tensor) -> Candidates:
    """Power iteration. A beam's phase is free, so an IR needs only the first of its two rows."""
    n_irs = beams.shape[2]
    h, g = features.rows[:, :, :n_irs, 0], features.rows[:, :, n_irs:].flatten(2, 3)
    weights = (prices[..., None] * features.matched.er_gains).mT.repeat_interleave(2, dim=2)
    weighted, pulled = g * weights[..., None], h * pulls[..., None]
    for _ in range(_POWER_STEPS):
        beams = unit(beams @ g.mT @ weighted + pulled * (h * beams).sum(dim=3, keepdim=True))
    paid = ((beams @ g.mT).square() * weights[:, :, None]).sum(dim=3)
    return Candidates(beams, paid, (h * beams).sum(dim=3).square())


def _choose_irs(
    features: BeamFeatures, candidates: Candidates, power: Tensor
) -> tuple[Tensor, ...]:
    """A one-hot choice, (B, N, K1), and its merit, ln(w^e·SNR per cost), (B, N).

    A weight counts e = f/(s·f′) times as much as a gain, which is about ln(s/4) at high SNR.
    """
    slots = features.matched
    snr = slots.h.mT * candidates.overlap * power[..., None]
    typical = snr.detach().amax(dim=2).mean(dim=1)[:, None, None]
    exponent = ((typical / 4 + TINY).log() + 0.3).clamp_min(1.3)
    weights = slots.weights / slots.weights.amax(dim=1, keepdim=True).clamp_min(TINY)
    merits = (snr / candidates.cost + 1e-6).log() + exponent * (weights[:, None] + 1e-6).log()
    best, ir = merits.max(dim=2, keepdim=True)
    return (ir == torch.arange(merits.shape[2], device=ir.device)).to(best.dtype), best[..., 0]


class BeamRound(nn.Module):
    """Tries the beams with soft powers. Then the ERs revise their prices, and IRs their pulls."""

    def __init__(self) -> None:
        super().__init__()
        self.subcarrier_input = nn.Sequential(nn.Linear(_N_SUBCARRIER_FEATURES, _WIDTH), nn.SiLU())
        self.logit, self.pull = zeroed_linear(_WIDTH, 1), zeroed_linear(2 * _WIDTH, 1)
        self.er_input = nn.Sequential(nn.Linear(_N_ER_FEATURES + 3 * _WIDTH, _WIDTH), nn.SiLU())
        self.price_step = zeroed_linear(2 * _WIDTH, 2)

    def forward(
        self, features: BeamFeatures, candidates: Candidates, log_prices: Tensor, ers: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The new ln θ, (B, K2); each subcarrier's change in ln β, (B, N, 1); and ERs' states."""
        slots, n_irs = features.matched, candidates.paid.shape[2]
        power = reference_power(slots)
        chosen, merit = _choose_irs(features, candidates, power)
        paid, overlap = ((part * chosen).sum(dim=2) for part in candidates[1:])
        snr = (slots.h.mT * chosen).sum(dim=2) * overlap * power
        relative = merit - merit.logsumexp(dim=1, keepdim=True) - power.log()
        own = (
            paid.clamp_max(3.0),
            overlap,
            relative.clamp_min(-4.0),
            log_feature(snr, floor=1, scale=3),
        )
        shared = (
            power / slots.cap,
            (power * paid.shape[1]).log() / 2,
            paid.amax(dim=1, keepdim=True).tanh(),
        )
        states = self.subcarrier_input(torch.stack(torch.broadcast_tensors(*own, *shared), dim=2))
        x = capped_softmax(_SHARPNESS * merit + self.logit(states)[..., 0], slots.cap)

        beams = (candidates.beams * chosen[..., None]).sum(dim=2)
        fractions = (
            (features.rows[:, :, n_irs:] * beams[:, :, None, None]).sum(dim=4).square().sum(3)
        )
        received = slots.er_gains * fractions.mT  # (B, K2, N)
        coverage = torch.where(slots.has_demand, slots.coverage, AMPLE_COVERAGE)
        coverage = coverage.clamp(LEAST_COVERAGE, AMPLE_COVERAGE)
        log_met = log_feature(coverage * formulas.relative_received(received, x), floor=0.05)
        seen = torch.stack(
            [log_met, (4 * log_met).tanh(), log_prices / 2 + 1, coverage.log()], dim=2
        )
        pooled = (x[:, None] @ states).expand_as(ers), (received * x[:, None]) @ states
        ers = ers + self.er_input(torch.cat([seen, penalty_features(slots), ers, *pooled], dim=2))

        everyone = mean_over_ers(ers)[:, None]
        shift, gain = self.price_step(torch.cat([ers, everyone.expand_as(ers)], dim=2)).unbind(2)
        step = shift - _PRICE_STEP * 2 * gain.sigmoid() * (2 * log_met).tanh() / 2
        pulls = self.pull(torch.cat([states, everyone.expand_as(states)], dim=2))
        return (log_prices + step).clamp(*_LOG_PRICE_RANGE), pulls.clamp(-4.0, 4.0), ers


class Beamformer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.rounds = nn.ModuleList(BeamRound() for _ in range(_ROUNDS))

    def forward(self, features: BeamFeatures) -> Tensor:
        """Each subcarrier's data beam, (B, N, 1, 2M). It starts from matched beams."""
        slots, n_irs = features.matched, features.matched.h.shape[1]
        log_prices = torch.full_like(slots.coverage, _FIRST_LOG_PRICE)
        ers = slots.coverage.new_zeros(*slots.coverage.shape, _WIDTH)
        beams = features.rows[:, :, :n_irs, 0] + _TIE_BREAK
        pulls = torch.ones_like(beams[..., 0])
        candidates = _iterate(features, beams, log_prices.exp() * slots.has_demand, pulls)
        for revise in self.rounds:
            log_prices, change, ers = revise(features, candidates, log_prices, ers)
            # With this β and no change, the eigenvalue would be 1, which is the budget's price.
            pulls = candidates.cost / (candidates.overlap + _LEAST_OVERLAP) * change.exp()
            prices = log_prices.exp() * slots.has_demand
            candidates = _iterate(features, candidates.beams, prices, pulls)
        chosen = _choose_irs(features, candidates, reference_power(slots))[0]
        return (candidates.beams * chosen[..., None]).sum(dim=2, keepdim=True)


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
