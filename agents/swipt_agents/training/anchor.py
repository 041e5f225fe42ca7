"""What keeps the shared-weight network's logits in hand while it trains.

A loss on the powers alone sharpens them without end, until each power sits at 0 or at the peak,
where it has no gradient and can never be corrected. An anchor holds them, and noise may stir them.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import huber_loss

from swipt_agents.network.features import Features
from swipt_agents.network.softmax import capped_softmax
from swipt_agents.network.subcarriers import Output
from swipt_agents.sb3.shared_weights import mean_actions, shared_actor

GUIDE_OPTIONS: dict[str, Any] = {"tolerance": 1e-3, "max_nodes": 8}  # a guide need not be exact
_SPREAD_WEIGHT, _GUIDE_WEIGHT = 0.008, 0.3
_IDLE_BELOW = 0.25  # of the mean power, weighted by power
_LARGEST_PULL = 2.0  # of one slot's gradient, over the batch's mean


def _spread(output: Output, cap: Tensor) -> Tensor:
    """How far the logits lie from those of the subcarriers that are in doubt."""
    x = output.x.detach()
    doubt = x * (1.02 - x / cap)
    centre = (output.logits * doubt).sum(dim=1, keepdim=True) / doubt.sum(dim=1, keepdim=True)
    return huber_loss(output.logits, centre.expand_as(x))


def _pull_towards(output: Output, powers: Tensor) -> Tensor:
    """The Fenchel–Young loss's gradient: each logit moves by the power that it lacks."""
    x = output.x.detach()
    wanted = powers * (x.sum(dim=1) / powers.sum(dim=1).clamp_min(1e-9))[:, None]
    return ((x - wanted) * output.logits).sum(dim=1).mean()


def _without_outliers(x: Tensor) -> Tensor:
    """Under repair, a slot whose demands can barely be met has a far larger gradient than most."""

    def clipped(gradient: Tensor) -> Tensor:
        sizes = (gradient * x.detach()).norm(dim=1, keepdim=True)
        return gradient * (_LARGEST_PULL * sizes.mean() / (sizes + 1e-20)).clamp_max(1.0)

    same = x.view_as(x)
    same.register_hook(clipped)
    return same


def _explored(output: Output, cap: Tensor, deviation: float) -> Tensor:
    """Powers with noise on the idle subcarriers' logits. A rate starts only at some power, so no
    gradient would tell that one of them is worth waking."""
    x = output.x.detach()
    idle = (1 - x / (_IDLE_BELOW * x.square().sum(dim=1, keepdim=True))).relu()
    return capped_softmax(output.logits + deviation * idle * torch.randn_like(x), cap)


def anchored_actions(
    model: Any,
    observations: Tensor,
    features: Features,
    guide: Tensor | None = None,
    exploration: float = 0.0,
) -> tuple[Tensor, Tensor | float]:
    """The actions, and the anchor's loss. `guide` holds an expert's powers, if there are any."""
    if (actor := shared_actor(model.policy)) is None:
        return mean_actions(model, observations, features), 0.0
    output, cap = actor.network(features), features.known.cap
    x = _explored(output, cap, exploration) if exploration else output.x
    actions = actor.actions_of(output._replace(x=_without_outliers(x)), features)
    if guide is None:
        return actions, _SPREAD_WEIGHT * _spread(output, cap)
    return actions, _GUIDE_WEIGHT * _pull_towards(output, guide)
