"""The outage task's adapter.

The agent also picks the gain that each subcarrier's code assumes. If today's gain is lower, the
code is lost. So the agent backs off: it assumes less than the expected gain. An entry a of the
action's last row assumes (1 + a)/(1 − a) times the expected gain.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.decoding.choices import (
    Choices,
    best_choices,
    decode_assignment,
    useful_powers,
)
from swipt_agents.network.features import Features
from swipt_agents.network.formulas import of_winner
from swipt_agents.network.slots import TINY, ScaledSlots
from swipt_agents.tasks.delayed import prediction
from swipt_agents.tasks.delayed.adapter import DelayedAdapter
from swipt_agents.tasks.delayed.prediction import StaleFeatures
from swipt_gym import InputError
from swipt_gym.internal import Core, baseline_acting, cores_under, map_threads, solve_hedged_rows

# Constants without a further reason were tuned, and trained weights depend on most of them.
_LABEL_DRAWS = 128  # of today's channels, for the hedged plan that is imitated
_LARGEST_ENTRY = 0.999  # keeps the assumed gain finite

# The back-offs that `expected_rates` tries, as z-scores of the amplitude, and the probability that
# a code made for each is decoded.
_TRIAL_Z_SCORES = (-2.0, -1.3, -0.7, 0.0)
_DECODING_PROBABILITIES = tuple(0.5 * math.erfc(z / math.sqrt(2)) for z in _TRIAL_Z_SCORES)

# The network's head picks a z-score of −1 + 3·tanh(head/8).
_CENTRAL_Z_SCORE, _Z_SCORE_RANGE, _HEAD_SCALE = -1.0, 3.0, 8.0
# In the first revision it picks the entry tanh(head/4 − 0.3), which starts 2.6 dB below the mean.
_FIRST_HEAD_SCALE, _FIRST_HEAD_OFFSET = 4.0, -0.3
_ROUNDING_MARGIN = 1 - 1e-4  # so that float32 cannot lose a code on channels that are known exactly

_OUTAGE_WIDTH = 0.06  # in ln(gain), of the smooth step from decoding to outage
_LEAST_DEVIATION = 1e-3  # of the mean amplitude, for draws that are all alike


def _with_assumed_gains(slots: ScaledSlots, entries: Tensor) -> ScaledSlots:
    entries = entries.clamp(-_LARGEST_ENTRY, _LARGEST_ENTRY)
    return slots._replace(h=slots.h * ((1 + entries) / (1 - entries)))


def _decoding_probability(today: Tensor, assumed: Tensor) -> Tensor:
    """A smooth stand-in for today ≥ assumed, which has no gradient. Both are amplitudes.

    If `today` has a first axis of several draws, it is the probability under a Gaussian that is
    fitted to them. With one draw, it is a sigmoid of a fixed width.
    """
    if today.ndim == 2 or len(today) == 1:
        log_gain_ratio = 2 * (today / assumed).log()
        return torch.sigmoid(log_gain_ratio / _OUTAGE_WIDTH)
    mean = today.mean(dim=0)
    z_score = (mean - assumed) / (today.std(dim=0) + _LEAST_DEVIATION * mean)
    probability: Tensor = torch.special.ndtr(z_score)
    return probability


class OutageAdapter(DelayedAdapter):
    task = "outage"
    n_heads = 1  # the back-off
    # The IR and α follow from the gain that the code assumes, so `power` mode loses nothing.
    env_defaults: Mapping[str, Any] = {"action_mode": "power", "repair": False}

    @torch.no_grad()
    def expected_rates(self, features: StaleFeatures, x: Tensor) -> Tensor:
        """A code's rate times the probability that it is decoded, at the best trial back-off."""
        nats = formulas.worst_case_nats(prediction.snrs_at(features, x, _TRIAL_Z_SCORES))
        delivered = nats * x.new_tensor(_DECODING_PROBABILITIES)[:, None, None, None]
        return formulas.weighted_bits(delivered.amax(dim=-4), features.expected.weights[..., None])

    def choose(self, features: Features, x: Tensor, heads: Tensor | None) -> Choices:
        """Serves the IR that can expect the most, with the back-off that the head picks."""
        assert isinstance(features, StaleFeatures)
        assert heads is not None
        slots = features.expected
        if features.amplitude_mean is None or features.amplitude_deviation is None:
            entries = (heads / _FIRST_HEAD_SCALE + _FIRST_HEAD_OFFSET).tanh()
            return best_choices(_with_assumed_gains(slots, entries), x, entries)
        power = useful_powers(x)
        winner = self.expected_rates(features, power).argmax(dim=1, keepdim=True)
        mean, deviation, expected, b = (
            of_winner(values, winner)
            for values in (features.amplitude_mean, features.amplitude_deviation, slots.h, slots.b)
        )
        z_score = _CENTRAL_Z_SCORE + _Z_SCORE_RANGE * (heads[:, 0] / _HEAD_SCALE).tanh()
        assumed = (mean + z_score * deviation).relu().square() * _ROUNDING_MARGIN
        entries = (assumed - expected) / (assumed + expected + TINY)
        an_share = formulas.an_share_at(assumed.detach(), b, power)
        return Choices(lambda: (winner, an_share), entries[:, None])

    def decoding_slots(self, features: Features, actions: Tensor) -> ScaledSlots:
        last_row = actions[:, None, -features.known.h.shape[2] :]
        return _with_assumed_gains(features.expected, last_row)

    def rates(
        self, features: Features, scored: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
    ) -> Tensor:
        assumed = self.decoding_slots(features, actions)
        assignment = decode_assignment(assumed, x, actions, action_mode)
        amplitudes = (
            (of_winner(slots.h, assignment.winner) + TINY).sqrt() for slots in (scored, assumed)
        )
        return assignment.rates(assumed, x) * _decoding_probability(*amplitudes)

    def expert_actions(self, env: VecEnv, **solve_options: Any) -> NDArray[Any]:
        """The hedged plan, as the oracle's codes rest on gains that no policy knows.

        A recording has no model to plan with, so there the expert is the `back-off` baseline.
        """
        return np.concatenate([_expert_actions(core) for core in cores_under(env)])


def _expert_actions(core: Core) -> NDArray[Any]:
    if not core.mode.plays_allocations:
        raise InputError(
            'On the outage task, no expert can act in action_mode="prices". Train by RL alone.'
        )
    if core.has_belief:
        return np.array([plan.action for plan in solve_hedged_rows(core, _LABEL_DRAWS)])
    return np.array(map_threads(baseline_acting("back-off", core), range(core.batch)))
