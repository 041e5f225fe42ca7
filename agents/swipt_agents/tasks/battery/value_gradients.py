"""RL by value gradients, for the task with batteries.

The actor maximises the reward plus the value of the levels that it leaves. That value is learnt by
its slope, the price of stored energy. In hindsight, that price is the penalty if the energy meets a
shortfall, and 0 if it overflows or is left over.

Learning slopes, and not values, matters here. Full batteries go with near ERs and so with high
returns, and a fit of values would put those returns down to the batteries.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.slots import TINY
from swipt_agents.sb3.adapter import LossAt
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.shared_weights import blueprint_for, shared_actor
from swipt_agents.sb3.vec_env import (
    SwiptVecEnv,
    options_of,
    whole_episodes,
)
from swipt_agents.tasks.battery.guide import storing_powers
from swipt_agents.tasks.battery.memory import blank_memory, with_history
from swipt_agents.tasks.battery.state import BatteryFeatures, next_levels
from swipt_agents.tasks.battery.value_function import StorageValue, price_at, value_at
from swipt_agents.training.actions import regularised_actions
from swipt_agents.training.ascent import reward_scale, training_rewards
from swipt_gym.internal import Options, core_under

# These were all tuned.
_BATCHES_PER_ROLLOUT = 125
# Fewer where several groups of scenarios take turns, as each rollout then goes stale for longer.
_BATCHES_PER_MIXED_ROLLOUT = 42
_TRACE_DECAY = 0.5  # the λ of TD(λ)
# A demand that is met to within this fraction is just met. The price there lies between that of
# storing and the penalty, and the second constant says how far towards the penalty.
_JUST_MET, _PENALTY_WHEN_JUST_MET = 0.002, 0.35


class _Played(NamedTuple):
    """Slots that the model played."""

    observations: Tensor
    history: Tensor  # as in `BatteryFeatures`
    available: Tensor  # each ER's battery plus its harvest, as a fraction of its demand
    prices: Tensor  # of the levels that were left, as fractions of the penalty
    guide: Tensor  # an expert's powers, or with no guide the model's own


def hindsight_prices(available: Tensor, prices: Tensor, capacity: float) -> Tensor:
    """The TD(λ) targets for `prices`, from what became of the energy. The first axis is the slot.

    More energy after slot t − 1 would have saved the whole penalty, if slot t fell short. If slot
    t had a surplus, it would have been stored at that slot's price, or lost to a full battery.
    """
    targets = torch.zeros_like(prices)
    for t in range(len(prices) - 1, 0, -1):
        surplus = available[t] - 1
        if_stored = torch.lerp(prices[t], targets[t], _TRACE_DECAY) * (surplus < capacity)
        if_just_met = torch.lerp(prices[t], torch.ones_like(if_stored), _PENALTY_WHEN_JUST_MET)
        if_spent = if_just_met.where(surplus > -_JUST_MET, 1.0)
        targets[t - 1] = if_stored.where(surplus > _JUST_MET, if_spent)
    return targets


@torch.no_grad()
def _rollout(model: Any, env: SwiptVecEnv, value_function: StorageValue, guided: bool) -> _Played:
    """Plays one episode in each env, and labels its slots with the prices in hindsight."""
    options, slots = options_of(env), []
    actor: Any = shared_actor(model.policy)
    blueprint, observations = blueprint_for(model, options), env.reset()
    memory = blank_memory(blueprint.read(torch.as_tensor(observations, device=model.device)).known)
    for _ in range(options.scenario.episode_length):
        seen = torch.as_tensor(observations, device=model.device)
        read: Any = blueprint.read(seen)
        features, memory = with_history(read, memory)
        actions = actor.act(features)
        x, weights = blueprint.play(features, actions)[1], value_function(features)
        prices = price_at(weights, next_levels(features, x)) / (features.known.penalty + TINY)
        guide = storing_powers(core_under(env).slots(), features, x, weights) if guided else x
        available = formulas.available(features.known, x)
        slots.append(_Played(seen, cast(Tensor, features.history), available, prices, guide))
        observations = env.step(actions.cpu().numpy())[0]
    played = _Played(*map(torch.stack, zip(*slots, strict=True)))
    capacity = options.task_settings["battery_slots"]
    played = played._replace(prices=hindsight_prices(played.available, played.prices, capacity))
    return _Played(*(part.flatten(0, 1) for part in played))


def _price_loss(features: BatteryFeatures, weights: Tensor, batch: _Played) -> Tensor:
    """The mean squared error of the prices, as fractions of the penalty."""
    levels_left = (batch.available - 1).relu().minimum(features.capacity)
    errors = price_at(weights, levels_left) / (features.known.penalty + TINY) - batch.prices
    return errors.square().sum(dim=1).mean()


def return_losses(
    model: Any, settings: list[Options], batch_size: int, seed: int, guided: bool
) -> LossAt:
    """The actor's loss, plus the squared error of the value function's prices."""
    # The actor and each critic hold a value function. The first is trained, and the rest copy it.
    value_function, *copies = (m for m in model.policy.modules() if isinstance(m, StorageValue))
    actor: Any = shared_actor(model.policy)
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
    trains_actor = actor.network.logit.weight.requires_grad  # and not where a plan has frozen it

    def loss_at(step: int) -> Tensor:
        for copy in copies:
            copy.load_state_dict(value_function.state_dict())
        batch, blueprint = next(sources[step % len(sources)]), blueprints[step % len(sources)]
        forgetful: Any = blueprint.read(batch.observations)
        features = replace(forgetful, history=batch.history)
        weights = value_function(features)
        loss = _price_loss(features, weights, batch)
        if not trains_actor:
            return loss
        # A caller need not hand the memory back, so the prices must also be right without it.
        loss = (loss + _price_loss(features, value_function(forgetful), batch)) / 2
        guide = batch.guide if guided else None
        actions, regulariser = regularised_actions(model, batch.observations, features, guide)
        returns = training_rewards(
            features,
            actions,
            blueprint,
            future_value=lambda x: value_at(weights.detach(), next_levels(features, x)),
        )
        returns = returns / reward_scale(features.known, returns, is_mixed)
        return loss - returns.mean() + regulariser

    return loss_at
