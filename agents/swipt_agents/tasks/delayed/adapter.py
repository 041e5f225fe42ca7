"""The delayed task's adapter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from swipt_agents.network.choices import Choices, useful_powers
from swipt_agents.network.features import N_SPREAD_NOTES, N_STAKES, Features, Notes, spread_notes
from swipt_agents.network.formulas import Prior, ScaledSlots, of_winner, read_slots, squash
from swipt_agents.sb3.vec_env import SwiptVecEnv
from swipt_agents.tasks.base.adapter import BaseAdapter
from swipt_agents.tasks.delayed import outlook
from swipt_agents.tasks.delayed.outlook import StaleFeatures
from swipt_gym.internal import SCORING, Layout, Options, core_under, observe_batch

_DRAWS = 16  # of today's channels, for each slot of a gradient step
_DRAWN_FIELDS = ("h", "b", "er_gains", "coverage", "received_uw")


class DelayedAdapter(BaseAdapter):
    task = "delayed"
    # Repair and the closed-form IR and α go by the stale channels, and would undo the hedging.
    env_defaults: ClassVar[dict[str, Any]] = {"action_mode": "full", "repair": False}
    why_reward_is_hidden = "stale channels imply none"
    needs_statistics = True
    exploration = 2.0
    can_be_guided = False  # the oracle does not hedge, and a hedged plan takes too long

    def read(self, observations: Tensor, layout: Layout, prior: Prior) -> Features:
        return outlook.with_mean_gains(observations, layout, prior)

    def extra_inputs(self, layout: Layout) -> dict[str, int]:
        return {"mean_gains": layout.n_irs + layout.n_ers}

    def observe_extra(
        self, inputs: Sequence[Tensor], units: Tensor, options: Options
    ) -> list[Tensor]:
        return [squash(inputs[0] * units)]

    def notes(self, revision: int) -> Notes:
        first = super().notes(1)._replace(on_ers=2, on_subcarriers=2, hedges=True)
        if revision == 1:
            return first
        return first._replace(on_ers=4 + N_STAKES + N_SPREAD_NOTES, on_subcarriers=3, heads=1)

    def enrich(self, features: Features, prior: Prior) -> Features:
        stale: Any = super().enrich(features, prior)
        amplitude, deviation = outlook.amplitudes(stale, prior)
        er_deviations = outlook.er_deviations(stale, prior)
        doubt = er_deviations.mean(dim=2)
        doubts = torch.stack([2 * doubt, (doubt + 0.02).log() / 2], dim=2)
        blur = (deviation.amax(dim=1) / (amplitude.amax(dim=1) + 1e-20))[..., None]
        enriched: StaleFeatures = replace(
            stale,
            er_notes=torch.cat([stale.er_notes, doubts, spread_notes(stale.known, prior)], dim=2),
            subcarrier_notes=torch.cat([stale.subcarrier_notes, 3 * blur], dim=2),
            er_deviations=er_deviations,
            amplitude=amplitude,
            deviation=deviation,
        )
        return replace(enriched, rate_at=lambda x: self.hoped_rates(enriched, x).amax(dim=-2))

    def hoped_rates(self, features: StaleFeatures, x: Tensor) -> Tensor:
        """What each IR can expect on each subcarrier, (B, K1, N)."""
        return outlook.mean_rates(features, x)

    def choose(self, features: Features, x: Tensor, heads: Tensor | None) -> Choices:
        """The IR that can expect most, and the AN fraction for a gain that the network picks."""
        assert isinstance(features, StaleFeatures)
        if features.amplitude is None or heads is None:
            return super().choose(features, x, heads)

        def choose() -> tuple[Tensor, Tensor]:
            power, slots = useful_powers(x), features.expected
            winner = self.hoped_rates(features, power).argmax(dim=1, keepdim=True)
            u, v = (
                of_winner(snr, winner).clamp_min(1e-15).reciprocal() for snr in (slots.h, slots.b)
            )
            return winner, (0.5 + (u * (heads[:, 0] / 4).tanh().exp() - v) / (2 * power)).clamp(
                0.0, 1.0
            )

        return Choices(choose, None)

    def scored_slots(self, env: SwiptVecEnv, known: ScaledSlots, prior: Prior) -> ScaledSlots:
        """Several draws of today's channels where there is a model, as that steadies the
        gradient."""
        core = core_under(env)
        gains, terms = core.slots()
        draws = gains[None]
        if core.has_belief:
            draws = core.belief()(core.t, slice(None), _DRAWS, SCORING).swapaxes(0, 1)
        today = np.empty((len(draws) * len(gains), core.layout.size), np.float32)
        observe_batch(np.concatenate(draws), np.tile(terms, (len(draws), 1)), today)
        if isinstance(prior.eavesdroppers, Tensor):
            prior = prior._replace(eavesdroppers=prior.eavesdroppers.repeat(len(draws), 1))
        slots = read_slots(torch.as_tensor(today, device=known.h.device), core.layout, prior)
        return known._replace(
            **{name: getattr(slots, name).unflatten(0, draws.shape[:2]) for name in _DRAWN_FIELDS}
        )
