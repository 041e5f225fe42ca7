"""RL by value gradients, for the task with batteries.

The actor climbs the reward plus the value of the levels that it leaves. That value is learnt by its
slope, the price: stored energy is worth the penalty if it meets a shortfall, and nothing if it
overflows or is left over. Learning slopes, and not values, matters here: full batteries go with
near ERs and so with high returns, which a fit of values would credit to the batteries.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.sb3.adapter import LossAt
from swipt_agents.sb3.shared_weights import blueprint_for, shared_actor
from swipt_agents.sb3.vec_env import (
    SwiptVecEnv,
    derive_seed,
    options_of,
    whole_episodes,
)
from swipt_agents.tasks.battery.guide import storing_powers
from swipt_agents.tasks.battery.state import next_levels
from swipt_agents.tasks.battery.value_function import StorageValue, price_at, value_at
from swipt_agents.training.actions import regularised_actions
from swipt_agents.training.ascent import ascent_scale, mixed_over_repair
from swipt_gym.internal import Options, core_under

_BATCHES_PER_ROLLOUT = 125
_BATCHES_PER_MIXED_ROLLOUT = 42  # where several groups take turns, and so each rollout lasts longer
_TRACE = 0.5  # the λ of TD(λ)
_JUST_MET = 0.002  # of a demand
_PENALTY_WHEN_JUST_MET = 0.35  # the price then lies between the stored value's and the penalty
_TINY = 1e-20


class _Played(NamedTuple):
    """Slots that the model played."""

    observations: Tensor
    available: Tensor  # the fraction of each demand that was at hand
    prices: Tensor  # of the levels that were left, over the penalty
    guide: Tensor  # an expert's powers, or with no guide the model's own


def hindsight_prices(available: Tensor, prices: Tensor, capacity: float) -> Tensor:
    """The targets for `prices` over whole episodes, (slots, ...), from what became of the
    energy."""
    targets = torch.zeros_like(prices)
    for t in range(len(prices) - 1, 0, -1):
        surplus = available[t] - 1
        kept = torch.lerp(prices[t], targets[t], _TRACE) * (surplus < capacity)
        spent = torch.lerp(prices[t], torch.ones_like(kept), _PENALTY_WHEN_JUST_MET)
        targets[t - 1] = kept.where(surplus > _JUST_MET, spent.where(surplus > -_JUST_MET, 1.0))
    return targets


@torch.no_grad()
def _rollout(model: Any, env: SwiptVecEnv, value_function: StorageValue, guided: bool) -> _Played:
    """One episode of each env, with the prices in hindsight."""
    options, slots = options_of(env), []
    actor: Any = shared_actor(model.policy)
    blueprint, observations = blueprint_for(model, options), env.reset()
    for _ in range(options.scenario.episode_length):
        seen = torch.as_tensor(observations, device=model.device)
        features: Any = blueprint.read(seen)
        actions = actor.act(features)
        x, weights = blueprint.play(features, actions)[1], value_function(features)
        prices = price_at(weights, next_levels(features, x)) / (features.known.penalty + _TINY)
        guide = storing_powers(core_under(env).slots(), features, x, weights) if guided else x
        slots.append(_Played(seen, formulas.available(features.known, x), prices, guide))
        observations = env.step(actions.cpu().numpy())[0]
    played = _Played(*map(torch.stack, zip(*slots, strict=True)))
    capacity = options.task_settings["battery_slots"]
    played = played._replace(prices=hindsight_prices(played.available, played.prices, capacity))
    return _Played(*(part.flatten(0, 1) for part in played))


def return_losses(
    model: Any, settings: list[Options], batch_size: int, seed: int, guided: bool
) -> LossAt:
    # The actor's, if it has one, is the first. The critics' follow it.
    value_function, *copies = (m for m in model.policy.modules() if isinstance(m, StorageValue))
    is_mixed = bool(settings[0].vary)
    slots = batch_size * (_BATCHES_PER_MIXED_ROLLOUT if is_mixed else _BATCHES_PER_ROLLOUT)

    def batches(index: int) -> Iterator[_Played]:
        env = whole_episodes(settings[index], slots)
        for rollout in itertools.count():
            env.seed(derive_seed(seed, "ascent", index, rollout))
            played = _rollout(model, env, value_function, guided)
            for rows in torch.randperm(len(played.prices)).split(batch_size):
                if len(rows) == batch_size:
                    yield _Played(*(part[rows] for part in played))

    sources = [batches(index) for index in range(len(settings))]
    blueprints = [blueprint_for(model, options) for options in settings]

    def loss_at(step: int) -> Tensor:
        for copy in copies:
            copy.load_state_dict(value_function.state_dict())
        batch, blueprint = next(sources[step % len(sources)]), blueprints[step % len(sources)]
        features: Any = blueprint.read(batch.observations)
        weights, guide = value_function(features), batch.guide if guided else None
        actions, regulariser = regularised_actions(model, batch.observations, features, guide)
        gains = mixed_over_repair(
            features,
            actions,
            blueprint,
            bonus=lambda x: value_at(weights.detach(), next_levels(features, x)),
        )
        left = (batch.available - 1).relu().minimum(features.capacity)
        errors = price_at(weights, left) / (features.known.penalty + _TINY) - batch.prices
        gains = gains / ascent_scale(features.known, gains, is_mixed)
        return (errors.square().sum(dim=1) - gains).mean() + regulariser

    return loss_at
