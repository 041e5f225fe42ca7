"""The parts of the loss by which an actor follows the gradient of the reward."""

from collections.abc import Callable

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import Features, rate_scale
from swipt_agents.network.formulas import ScaledSlots
from swipt_agents.sb3.blueprint import Blueprint

_RAW_WEIGHT = 0.01  # of the reward before repair, so that the same weights also do well without it


def mixed_over_repair(
    features: Features,
    actions: Tensor,
    blueprint: Blueprint,
    scored: ScaledSlots | None = None,
    bonus: Callable[[Tensor], Tensor | float] = lambda _: 0.0,
) -> Tensor:
    """Each slot's reward plus the `bonus` for its powers; under repair, with a little without."""
    # A clipped entry keeps its gradient, or it could never come back.
    actions = actions + (actions.clamp(-1 + 1e-6, 1) - actions).detach()
    reward, x = blueprint._replace(repair=False).play(features, actions, scored)
    raw = reward + bonus(x)
    if not blueprint.repair:
        return raw
    reward, x = blueprint.play(features, actions, scored)
    return _RAW_WEIGHT * raw + (1 - _RAW_WEIGHT) * (reward + bonus(x))


@torch.no_grad()
def ascent_scale(slots: ScaledSlots, rewards: Tensor, is_mixed: bool) -> Tensor:
    """What to divide rewards by, so that one learning rate suits every scenario. In a batch that
    mixes scenarios, each slot has its own."""
    if is_mixed:
        return (rate_scale(slots) + 0.05 * slots.penalty.sum(dim=1)) / 10
    equal = torch.full_like(slots.h[:, 0], 1 / slots.h.shape[2])
    return (rewards.abs().mean() + formulas.best_rates(slots, equal).sum(dim=1).mean() + 1e-6) / 10
