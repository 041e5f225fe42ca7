"""RL by value gradients, for the task with batteries.

The actor climbs the reward plus the value of the levels that it leaves. The slope of that sum by
the levels that it found is what their energy was worth, and so the target for the price that the
slot before put on them. Learning slopes, and not values, matters here: full batteries go with
near ERs and so with high returns, which a fit of values would credit to the batteries.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.sb3.expert import record
from swipt_agents.sb3.shared_weights import acting, blueprint_for
from swipt_agents.sb3.vec_env import (
    SwiptVecEnv,
    core_under,
    derive_seed,
    options_of,
    whole_episodes,
)
from swipt_agents.tasks.battery.guide import storing_powers
from swipt_agents.tasks.battery.state import BatteryFeatures, next_levels
from swipt_agents.tasks.battery.value_function import StorageValue, price_at, value_at
from swipt_agents.training.anchor import anchored_actions
from swipt_agents.training.ascent import ascent_scale, mixed_over_repair
from swipt_gym.internal import Options

_BATCHES_PER_ROLLOUT = 125
_BATCHES_PER_MIXED_ROLLOUT = 42  # where several groups take turns, and so each rollout lasts longer


class _Batch(NamedTuple):
    observations: Tensor
    earlier: Tensor  # the observations one slot before
    has_earlier: Tensor
    guide: Tensor | None  # an expert's powers


def _batches(
    model: Any, env: SwiptVecEnv, batch_size: int, seed: int, guide: StorageValue | None
) -> Iterator[_Batch]:
    """Shuffled slots of episodes that the model has lately played."""
    steps = env.num_envs * options_of(env).scenario.episode_length
    blueprint, labels = blueprint_for(model, options_of(env)), list[Tensor]()
    own = acting(model, blueprint)

    def act(observations: Any) -> Any:
        actions = own(observations)
        if guide is not None:
            seen, taken = (torch.as_tensor(a, device=model.device) for a in (observations, actions))
            features: Any = blueprint.read(seen)
            labels.append(storing_powers(core_under(env).slots(), features, taken, guide))
        return actions

    for rollout in range(2**62):
        labels.clear()
        played = record(env, act, steps, derive_seed(seed, rollout))
        observations = torch.as_tensor(played.observations, device=model.device)
        powers = torch.cat(labels) if labels else None
        for rows in torch.randperm(steps)[: steps - steps % batch_size].split(batch_size):
            earlier = rows - env.num_envs
            has_earlier = (earlier >= 0).to(model.device)
            labelled = None if powers is None else powers[rows]
            yield _Batch(observations[rows], observations[earlier], has_earlier, labelled)


class ReturnLosses:
    """The loss at each step. Its backward pass leaves the prices' targets for the next step's."""

    def __init__(
        self, model: Any, settings: list[Options], batch_size: int, seed: int, guided: bool
    ) -> None:
        self._model = model
        self._value_function = next(
            m for m in model.policy.modules() if isinstance(m, StorageValue)
        )
        self._is_mixed = bool(settings[0].vary)
        batches = _BATCHES_PER_MIXED_ROLLOUT if self._is_mixed else _BATCHES_PER_ROLLOUT
        envs = [whole_episodes(options, batches * batch_size) for options in settings]
        guide = self._value_function if guided else None
        self._sources = [
            _batches(model, env, batch_size, derive_seed(seed, "ascent", index), guide)
            for index, env in enumerate(envs)
        ]
        self._blueprints = [blueprint_for(model, options) for options in settings]
        self._last: tuple[_Batch, Blueprint, Tensor, Tensor] | None = None

    def __call__(self, step: int) -> Tensor:
        price_loss = 0.0 if self._last is None else self._price_loss(*self._last)
        turn = step % len(self._sources)
        batch, blueprint = next(self._sources[turn]), self._blueprints[turn]
        seen = blueprint.read(batch.observations)
        assert isinstance(seen, BatteryFeatures)
        levels = seen.known.level.clone().requires_grad_()
        known = seen.known._replace(level=levels)
        features = replace(seen, known=known, expected=known)
        with torch.no_grad():
            weights = self._value_function(features)
        # At the best action, its own slope by the levels would add only noise.
        actions, anchor = anchored_actions(self._model, batch.observations, seen, batch.guide)
        gains = mixed_over_repair(
            features,
            actions,
            blueprint,
            bonus=lambda x: value_at(weights, next_levels(features, x)),
        )
        scale = ascent_scale(seen.known, gains, self._is_mixed) * len(gains)
        self._last = batch, blueprint, levels, scale
        return price_loss + anchor - (gains / scale).sum()

    def _price_loss(
        self, batch: _Batch, blueprint: Blueprint, levels: Tensor, scale: Tensor
    ) -> Tensor:
        assert levels.grad is not None
        earlier = blueprint.read(batch.earlier)
        penalty = earlier.known.penalty.clamp_min(1e-20)
        # Truly from 0 to 1, but under repair single samples stray.
        target = (-scale[..., None] * levels.grad / penalty).nan_to_num().clamp(-0.5, 1.5)
        errors = price_at(self._value_function(earlier), levels.detach()) / penalty - target
        return (errors.square().sum(dim=1) * batch.has_earlier).mean()
