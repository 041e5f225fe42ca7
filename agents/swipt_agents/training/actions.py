"""The actions that a loss is taken on: with noise, a clipped gradient, and a regulariser."""

from typing import Any

import torch
from torch import Tensor

from swipt_agents.network.features import Features
from swipt_agents.network.softmax import capped_softmax
from swipt_agents.network.subcarriers import Output
from swipt_agents.sb3.shared_weights import mean_actions, shared_actor
from swipt_agents.training.regularisers import logit_regulariser

_IDLE_BELOW = 0.25  # of the mean power, weighted by power
_LARGEST_PULL = 2.0  # of one slot's gradient, over the batch's mean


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


def regularised_actions(
    model: Any,
    observations: Tensor,
    features: Features,
    guide: Tensor | None = None,
    exploration: float = 0.0,
) -> tuple[Tensor, Tensor | float]:
    """The actions, and the regulariser. `guide` holds an expert's powers, if there are any."""
    if (actor := shared_actor(model.policy)) is None:
        return mean_actions(model, observations, features), 0.0
    output, cap = actor.network(features), features.known.cap
    x = _explored(output, cap, exploration) if exploration else output.x
    actions = actor.actions_of(output._replace(x=_without_outliers(x)), features)
    return actions, logit_regulariser(output, cap, guide)
