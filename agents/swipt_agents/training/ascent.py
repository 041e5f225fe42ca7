"""The parts of the loss by which an actor follows the gradient of the reward."""

from collections.abc import Callable

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import Features, rate_scale
from swipt_agents.network.slots import ScaledSlots
from swipt_agents.sb3.blueprint import Blueprint

# The weight of the reward without repair, so that a network also does well where there is none.
_UNREPAIRED_WEIGHT = 0.01
_LOWEST_ENTRY = -1 + 1e-6  # at −1 a power is 0, and so is its gradient
# Rewards are scaled to about this size, for which the learning rates and regularisers were tuned.
_SCALED_REWARD = 10.0
_TYPICAL_SHORTFALL = 0.05  # of a demand; it sets the scale in slots that have next to no rate
_LEAST_SCALE = 1e-6  # avoids dividing by 0


def training_rewards(
    features: Features,
    actions: Tensor,
    blueprint: Blueprint,
    scored: ScaledSlots | None = None,
    future_value: Callable[[Tensor], Tensor | float] = lambda _: 0.0,
) -> Tensor:
    """Each slot's reward plus the `future_value` of its powers, (B,).

    Under repair, it is mixed with a little of the same without repair.
    """
    # A clipped entry keeps its gradient, or it could never come back into the range.
    actions = actions + (actions.clamp(_LOWEST_ENTRY, 1) - actions).detach()
    reward, x = blueprint._replace(repair=False).play(features, actions, scored)
    unrepaired = reward + future_value(x)
    if not blueprint.repair:
        return unrepaired
    reward, x = blueprint.play(features, actions, scored)
    return _UNREPAIRED_WEIGHT * unrepaired + (1 - _UNREPAIRED_WEIGHT) * (reward + future_value(x))


@torch.no_grad()
def reward_scale(slots: ScaledSlots, rewards: Tensor, is_mixed: bool) -> Tensor:
    """What to divide the rewards by, so that one learning rate suits every scenario.

    In a batch that mixes scenarios, each slot has a scale of its own.
    """
    if is_mixed:
        return (rate_scale(slots) + _TYPICAL_SHORTFALL * slots.penalty.sum(dim=1)) / _SCALED_REWARD
    equal_powers = torch.full_like(slots.h[:, 0], 1 / slots.h.shape[2])
    equal_rate = formulas.best_rates(slots, equal_powers).sum(dim=1).mean()
    return (rewards.abs().mean() + equal_rate + _LEAST_SCALE) / _SCALED_REWARD
