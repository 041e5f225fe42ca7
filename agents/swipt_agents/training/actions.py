"""The actions that a loss is taken on: with noise, a clipped gradient, and a regulariser."""

from typing import Any

import torch
from torch import Tensor

from swipt_agents.network.features import Features
from swipt_agents.network.slots import TINY
from swipt_agents.network.softmax import capped_softmax
from swipt_agents.network.subcarriers import Output
from swipt_agents.sb3.shared_weights import mean_actions, shared_actor
from swipt_agents.training.regularisers import logit_regulariser

# Both were tuned. A subcarrier is idle below this fraction of a typical power in use, Σ x².
_IDLE_BELOW = 0.25
# One slot's gradient is clipped to this many times the batch's mean.
_LARGEST_GRADIENT = 2.0


def _with_clipped_gradient(x: Tensor) -> Tensor:
    """The same powers, but each slot's gradient by ln x is clipped on its way back.

    Under repair, a slot whose demands can barely be met has a far larger gradient than most.
    """

    def clipped(gradient: Tensor) -> Tensor:
        sizes = (gradient * x.detach()).norm(dim=1, keepdim=True)
        return gradient * (_LARGEST_GRADIENT * sizes.mean() / (sizes + TINY)).clamp_max(1.0)

    if not x.requires_grad:  # the weights that give the powers are frozen
        return x
    same = x.view_as(x)
    same.register_hook(clipped)
    return same


def _explored(output: Output, cap: Tensor, deviation: float) -> Tensor:
    """The powers, with Gaussian noise on the idle subcarriers' logits.

    A secrecy rate is 0 below some power, so no gradient would show that an idle one should be used.
    """
    x = output.x.detach()
    idleness = (1 - x / (_IDLE_BELOW * x.square().sum(dim=1, keepdim=True))).relu()
    return capped_softmax(output.logits + deviation * idleness * torch.randn_like(x), cap)


def regularised_actions(
    model: Any,
    observations: Tensor,
    features: Features,
    guide: Tensor | None = None,
    exploration: float = 0.0,
) -> tuple[Tensor, Tensor | float]:
    """The model's actions, and the regulariser to add to their loss. A stock policy needs none.

    `guide` holds an expert's powers, if there are any, and `exploration` the noise's deviation.
    """
    if (actor := shared_actor(model.policy)) is None:
        return mean_actions(model, observations, features), 0.0
    output, cap = actor.network(features), features.known.cap
    x = _explored(output, cap, exploration) if exploration else output.x
    actions = actor.actions_of(output._replace(x=_with_clipped_gradient(x)), features)
    return actions, logit_regulariser(output, cap, guide)
