"""The delayed task's adapter. The agent sees stale channels, and is scored on today's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from swipt_agents.network.decoding.choices import Choices, useful_powers
from swipt_agents.network.features import (
    N_FADING_FEATURES,
    N_PENALTY_FEATURES,
    Features,
    FeatureSizes,
    fading_features,
)
from swipt_agents.network.formulas import an_share_at, of_winner
from swipt_agents.network.layers import log_feature
from swipt_agents.network.slots import TINY, Context, ScaledSlots, read_slots, squash
from swipt_agents.sb3.vec_env import SwiptVecEnv
from swipt_agents.tasks.base.adapter import BaseAdapter
from swipt_agents.tasks.delayed import prediction
from swipt_agents.tasks.delayed.prediction import (
    N_STALE_ER_FEATURES,
    N_STALE_SUBCARRIER_FEATURES,
    StaleFeatures,
)
from swipt_gym.internal import Layout, Options, core_under, observed_draws

_DRAWS = 16  # of today's channels, for each slot of a gradient step; tuned
_DRAWN_FIELDS = ("h", "b", "er_gains", "coverage", "received_uw")  # those that depend on the gains

_N_DEVIATION_ER_FEATURES, _N_DEVIATION_SUBCARRIER_FEATURES = 2, 1
_ER_DEVIATION_GAIN, _IR_DEVIATION_GAIN = 2.0, 3.0  # bring those features to a size near 1
_HEAD_SCALE = 4.0  # so that an untrained head leaves the gain nearly as expected
_LEAST_SNR = 1e-15  # keeps the gradient of 1/h within float32


class DelayedAdapter(BaseAdapter):
    task = "delayed"
    # Repair and the env's own choice of IR and α go by the stale channels, and would undo hedging.
    env_defaults: Mapping[str, Any] = {"action_mode": "full", "repair": False}
    why_reward_is_hidden = "stale channels imply none"
    needs_statistics = True
    exploration = 2.0  # tuned
    can_be_guided = False  # the oracle does not hedge, and a hedged plan takes too long

    def read(self, observations: Tensor, layout: Layout, context: Context) -> Features:
        return prediction.read_stale(observations, layout, context)

    def extend(self, features: Features, context: Context) -> Features:
        """Adds how uncertain today's gains are, and rates that are averaged over them."""
        stale: Any = super().extend(features, context)
        er_deviations = prediction.er_deviations(stale, context)
        mean_deviation = er_deviations.mean(dim=2, keepdim=True)
        of_ers = (
            stale.er_features,
            _ER_DEVIATION_GAIN * mean_deviation,
            log_feature(mean_deviation, floor=0.02, scale=2),
            fading_features(stale.known, context),
        )
        mean, deviation = prediction.ir_amplitudes(stale, context)
        relative_deviation = deviation.amax(dim=1) / (mean.amax(dim=1) + TINY)
        of_subcarriers = (
            stale.subcarrier_features,
            _IR_DEVIATION_GAIN * relative_deviation[..., None],
        )
        extended: StaleFeatures = replace(
            stale,
            er_features=torch.cat(of_ers, dim=2),
            subcarrier_features=torch.cat(of_subcarriers, dim=2),
            er_deviations=er_deviations,
            amplitude_mean=mean,
            amplitude_deviation=deviation,
        )
        return replace(extended, rate_at=lambda x: self.expected_rates(extended, x).amax(dim=-2))

    def feature_sizes(self, revision: int) -> FeatureSizes:
        per_er, per_subcarrier = N_STALE_ER_FEATURES, N_STALE_SUBCARRIER_FEATURES
        if revision == 1:
            return FeatureSizes(per_er, per_subcarrier, hedges=True, heads=self.n_heads)
        per_er += N_PENALTY_FEATURES + _N_DEVIATION_ER_FEATURES + N_FADING_FEATURES
        per_subcarrier += _N_DEVIATION_SUBCARRIER_FEATURES
        return FeatureSizes(per_er, per_subcarrier, hedges=True, heads=1)

    def expected_rates(self, features: StaleFeatures, x: Tensor) -> Tensor:
        """The weighted rate that each IR can expect on each subcarrier, (B, K1, N)."""
        return prediction.mean_rates(features, x)

    def choose(self, features: Features, x: Tensor, heads: Tensor | None) -> Choices:
        """Serves the IR that can expect the most.

        The AN fraction is the best one for a gain that the network's head picks, within a factor
        e of the expected gain. The first revision goes by the expected gains alone.
        """
        assert isinstance(features, StaleFeatures)
        if features.amplitude_mean is None or heads is None:
            return super().choose(features, x, heads)

        def irs_and_shares() -> tuple[Tensor, Tensor]:
            power, slots = useful_powers(x), features.expected
            winner = self.expected_rates(features, power).argmax(dim=1, keepdim=True)
            h, b = (of_winner(snr, winner).clamp_min(_LEAST_SNR) for snr in (slots.h, slots.b))
            assumed = h / (heads[:, 0] / _HEAD_SCALE).tanh().exp()
            return winner, an_share_at(assumed, b, power)

        return Choices(irs_and_shares, None)

    def scored_slots(self, env: SwiptVecEnv, known: ScaledSlots, context: Context) -> ScaledSlots:
        """Several draws of today's channels, as their mean has a steadier gradient than one."""
        core = core_under(env)
        draws = torch.as_tensor(observed_draws(core, _DRAWS), device=known.h.device)
        # `read_slots` takes the draws as one long batch.
        if isinstance(context.eavesdroppers, Tensor):
            context = context._replace(eavesdroppers=context.eavesdroppers.repeat(len(draws), 1))
        slots = read_slots(draws.flatten(0, 1), core.layout, context)
        return known._replace(
            **{name: getattr(slots, name).unflatten(0, draws.shape[:2]) for name in _DRAWN_FIELDS}
        )

    def extra_inputs(self, layout: Layout) -> dict[str, int]:
        return {"mean_gains": layout.n_irs + layout.n_ers}

    def observe_extra(
        self, inputs: Sequence[Tensor], units: Tensor, options: Options
    ) -> list[Tensor]:
        (mean_gains,) = inputs
        return [squash(mean_gains * units)]
